"""Files as people save them give what a clean file gives, or a message that names the cause."""

import numpy as np
import pytest
import soundfile

import fmopt
from fmopt.audio.read import read_recording
from tests.helpers import RATE, reed

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")
CLEAN = [0.25, 0.1, 0.18, 0.06, 0.08, 0.02, 0.03, 0.01]


def assert_is_the_reed(target, gain=1.0, tolerance=0.004):
    assert target.f0_hz == pytest.approx(220, abs=0.1)
    middle = np.median(target.amplitudes[:8, target.audible], axis=1)
    np.testing.assert_allclose(middle / gain, CLEAN, atol=tolerance)


@pytest.mark.parametrize(
    ("suffix", "subtype", "rate", "channels"),
    [
        ("wav", "PCM_U8", 8000, 1),
        ("wav", "PCM_32", 192000, 2),
        ("wav", "DOUBLE", 11025, 6),
        ("WAV", "ULAW", 16000, 1),
        ("aiff", "PCM_24", 48000, 2),
        ("flac", "PCM_16", 96000, 3),
        ("ogg", "VORBIS", 44100, 2),
        ("ogg", "OPUS", 48000, 1),
        ("mp3", "MPEG_LAYER_III", 44100, 2),
    ],
)
def test_formats(tmp_path, suffix, subtype, rate, channels):
    path = tmp_path / f"note.{suffix}"
    soundfile.write(path, np.tile(reed(rate=rate)[:, None], channels), rate, subtype)
    assert_is_the_reed(fmopt.analyze(path), tolerance=0.015 if suffix in ("ogg", "mp3") else 0.004)


T = np.arange(len(reed())) / RATE


@pytest.mark.parametrize(
    ("samples", "gain"),
    [
        (reed() + 0.4, 1),
        (reed() + np.sin(2 * np.pi * 12 * T + 1), 1),
        (reed() + 0.1 * np.sin(2 * np.pi * 35 * T), 1),
        (reed() * 1e-6, 1e-6),
        (reed() * 1e-3 + 0.5, 1e-3),
        (reed() * 32768, 32768),
        (np.pad(reed(), 2 * RATE), 1),
    ],
    ids=["dc", "subsonic", "rumble", "quiet", "quiet on dc", "unscaled", "padded"],
)
def test_blemishes(tmp_path, samples, gain):
    soundfile.write(tmp_path / "note.wav", samples, RATE, "FLOAT")
    assert_is_the_reed(fmopt.analyze(tmp_path / "note.wav"), gain)


def test_channels_that_cancel(tmp_path):
    soundfile.write(tmp_path / "note.wav", np.c_[-0.9 * reed(), reed()], RATE)
    with pytest.warns(fmopt.FmoptWarning, match="channel 2 is used"):
        assert_is_the_reed(fmopt.analyze(tmp_path / "note.wav"))


def test_clipping_is_named_and_the_pitch_holds(tmp_path):
    soundfile.write(tmp_path / "note.wav", np.clip(4 * reed(), -1, 1), RATE)
    with pytest.warns(fmopt.FmoptWarning, match="clipped"):
        assert fmopt.analyze(tmp_path / "note.wav").f0_hz == pytest.approx(220, abs=0.1)


@pytest.mark.parametrize(
    "array",
    [
        reed().astype("f4"),
        (reed() * 2**15).astype("i2"),
        np.c_[reed(), reed()],
        np.array([reed()] * 2),
    ],
)
def test_arrays(array):
    assert_is_the_reed(fmopt.analyze(array, sample_rate_hz=RATE))


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "ogg", "mp3"])
def test_a_truncated_file_is_used_with_a_warning(tmp_path, suffix):
    path = tmp_path / f"note.{suffix}"
    noise = 0.003 * np.random.default_rng(0).standard_normal(4 * RATE)
    soundfile.write(path, reed(seconds=4) + noise, RATE)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    with pytest.warns(fmopt.FmoptWarning, match="truncated"):
        target = fmopt.analyze(path)
    assert 1.5 < target.times_s[-1] < 3
    assert_is_the_reed(target, tolerance=0.015)


def test_streamed_files_with_no_stated_length_are_whole(tmp_path):
    for suffix in ("wav", "flac"):
        path = tmp_path / f"note.{suffix}"
        soundfile.write(path, reed(), RATE)
        data = bytearray(path.read_bytes())
        if suffix == "wav":
            data[4:8] = data[40:44] = b"\xff" * 4
        else:
            data[22:26] = bytes(4)
        path.write_bytes(data)
        recording = read_recording(path)
        assert (len(recording.samples), recording.warnings) == (len(reed()), ())


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (None, "does not exist"),
        (b"", "is empty"),
        (b"these are not samples" * 20, "not an audio file"),
        (np.zeros(0), "is empty"),
        (np.zeros(RATE), "is silent"),
        (np.full(RATE, 0.3), "is silent"),
        (np.where(T[99] == T, np.nan, reed()), "NaN"),
        (np.where(T[99] == T, np.inf, reed()), "infinite"),
        (reed()[:300], "too short"),
    ],
)
def test_unusable_files(tmp_path, contents, cause):
    path = tmp_path / "note.wav"
    if isinstance(contents, bytes):
        path.write_bytes(contents)
    elif contents is not None:
        soundfile.write(path, contents, RATE, "FLOAT")
    with pytest.raises(fmopt.InputError, match=cause):
        fmopt.analyze(path)


def test_a_long_file_is_refused_from_its_header_but_an_excerpt_is_read(tmp_path, monkeypatch):
    path = tmp_path / "long.flac"
    soundfile.write(path, np.pad(reed(rate=8000), (200 * 8000, 8000)), 8000)
    assert_is_the_reed(fmopt.analyze(path, start=199.9, seconds=1))
    monkeypatch.delattr("fmopt.audio.read._read_what_is_there")
    with pytest.raises(fmopt.InputError, match=r"limit is 120 s.*start="):
        fmopt.analyze(path)
    with pytest.raises(fmopt.InputError, match="past the end"):
        fmopt.analyze(path, start=300)


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac"])
def test_damaged_headers_never_crash(tmp_path, suffix):
    path, random = tmp_path / f"note.{suffix}", np.random.default_rng(1)
    soundfile.write(path, reed(seconds=0.2), RATE)
    whole, outcomes = np.frombuffer(path.read_bytes(), np.uint8), set()
    for _ in range(60):
        damaged = whole.copy()
        damaged[random.integers(0, 56, 2)] = random.integers(0, 256, 2)
        path.write_bytes(damaged.tobytes())
        try:
            outcomes.add(bool(np.isfinite(read_recording(path).samples).all()))
        except fmopt.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
