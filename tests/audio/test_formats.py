"""Containers beyond libsndfile's, files that recorders leave unfinished, and microphone pairs."""

import csv
import io
import struct
import warnings

import av
import numpy as np
import pytest
import soundfile

import fmopt
from fmopt.audio.collection import AUDIO_SUFFIXES, list_notes
from fmopt.audio.read import read_recording
from tests.helpers import additive, reed, sine_amplitude

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")
RATE = 48000
NOTE = reed(rate=RATE, seconds=1)
# The suffix, FFmpeg's names for the container and the codec, and whether it is lossless.
ENCODINGS = [
    ("m4a", "ipod", "aac", False),
    ("m4a", "ipod", "alac", True),
    ("aac", "adts", "aac", False),
    ("webm", "webm", "libopus", False),
    ("mka", "matroska", "flac", True),
    ("oga", "ogg", "flac", True),
]
every_encoding = pytest.mark.parametrize(("suffix", "container", "codec", "lossless"), ENCODINGS)


def encode(path, container, codec, samples=NOTE, rate=RATE, tags=(), **options):
    with av.open(str(path), "w", container, options=options) as output:
        stream = output.add_stream(codec, rate, layout="mono")
        output.metadata.update(tags)
        stream.metadata.update(tags)
        frame = av.AudioFrame.from_ndarray(samples[None].astype("f4"), "flt", "mono")
        frame.sample_rate, frame.pts = rate, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def written(samples=NOTE, rate=RATE, **options):
    soundfile.write(file := io.BytesIO(), samples, rate, **options)
    return file.getvalue()


def read_bytes(folder, data, name="note.wav"):
    (folder / name).write_bytes(data)
    return read_recording(folder / name)


def assert_is_the_note(recording, *, lossless):
    assert (recording.sample_rate_hz, recording.warnings) == (RATE, ())
    if lossless:
        np.testing.assert_allclose(recording.samples, NOTE, atol=2e-3)
    assert 1 <= recording.seconds < 1.06
    levels = [sine_amplitude(recording.samples[:RATE], 220 * k, RATE) for k in (1, 2, 3)]
    np.testing.assert_allclose(levels, [0.25, 0.1, 0.18], atol=0.01)


@every_encoding
def test_containers(tmp_path, suffix, container, codec, lossless):
    path = encode(tmp_path / f"note.{suffix}", container, codec)
    assert_is_the_note(read_recording(path), lossless=lossless)
    assert [entry.path for entry in list_notes([tmp_path])] == [path]
    # The page stores an upload under whatever name it came with.
    assert_is_the_note(read_recording(path.rename(tmp_path / "upload")), lossless=lossless)


@pytest.mark.parametrize(("container", "codec"), [("ipod", "aac"), ("webm", "libopus")])
def test_tags_that_are_not_utf_8(tmp_path, container, codec):
    tags = {"title": "Cafe note", "handler_name": "Cafe note"}
    data = encode(tmp_path / "tagged", container, codec, tags=tags).read_bytes()
    assert data.count(b"Cafe") >= 2
    assert_is_the_note(read_bytes(tmp_path, data.replace(b"Cafe", b"Caf\xe9")), lossless=False)


def test_a_browser_s_recording_states_no_length(tmp_path):
    path = encode(tmp_path / "note.webm", "webm", "libopus", live="1")
    assert_is_the_note(read_recording(path), lossless=False)


@pytest.mark.parametrize(("container", "codec"), [("webm", "libopus"), ("ogg", "flac")])
def test_a_truncated_container_is_used_with_a_warning(tmp_path, container, codec):
    whole = encode(tmp_path / "whole", container, codec, reed(rate=RATE, seconds=3)).read_bytes()
    recording = read_bytes(tmp_path, whole[: int(0.8 * len(whole))])
    assert 0.9 < recording.seconds < 2.7
    assert "truncated" in recording.warnings[0]


@pytest.mark.parametrize(("container", "codec"), [("ipod", "alac"), ("matroska", "flac")])
def test_a_long_container_is_refused_from_its_header(tmp_path, monkeypatch, container, codec):
    note = reed(rate=8000)
    path = encode(tmp_path / "long", container, codec, np.pad(note, (130 * 8000, 8000)), 8000)
    excerpt = read_recording(path, start_s=130, seconds=0.6)
    np.testing.assert_allclose(excerpt.samples, note, atol=2e-3)
    monkeypatch.delattr("fmopt.audio.read._read_what_is_there")
    with pytest.raises(fmopt.InputError, match="limit is 120 s"):
        read_recording(path)


def test_a_long_stream_with_no_length_is_decoded_only_to_the_limit(tmp_path):
    samples = np.pad(reed(rate=8000), (0, 125 * 8000))
    path = encode(tmp_path / "long.mka", "matroska", "flac", samples, 8000, live="1")
    with pytest.raises(fmopt.InputError, match="limit is 120 s"):
        read_recording(path)


def test_bw64(tmp_path):
    data = written(format="RF64", subtype="PCM_24")
    assert_is_the_note(read_bytes(tmp_path, b"BW64" + data[4:]), lossless=True)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_a_wav_whose_sizes_were_never_filled_in(tmp_path, subtype):
    data = bytearray(written(format="WAV", subtype=subtype))
    size = data.index(b"data") + 4
    data[4:8] = data[size : size + 4] = bytes(4)
    assert_is_the_note(read_bytes(tmp_path, data), lossless=True)


def test_an_empty_wav_with_tags_is_still_empty(tmp_path):
    data = written(np.zeros(0), format="WAV") + b"LIST" + struct.pack("<I", 4000) + bytes(4000)
    with pytest.raises(fmopt.InputError, match="is empty"):
        read_bytes(tmp_path, data)


def test_ogg_inside_wav(tmp_path):
    ogg = written(format="OGG")
    form = struct.pack("<4sI2H2I2H", b"fmt ", 16, 0x674F, 1, RATE, 16000, 1, 16)
    body = b"WAVE" + form + b"data" + struct.pack("<I", len(ogg)) + ogg
    data = b"RIFF" + struct.pack("<I", len(body)) + body
    assert_is_the_note(read_bytes(tmp_path, data), lossless=False)


def test_a_variable_rate_mp3_with_no_length_header_is_whole(tmp_path):
    burst = 0.2 * np.random.default_rng(0).standard_normal(4000)
    data = written(np.r_[burst, NOTE], format="MP3", bitrate_mode="VARIABLE")
    # The first frame holds only the header.
    stripped = data[data.index(data[:2], data.index(b"LAME") + 36) :]
    assert soundfile.info(io.BytesIO(stripped)).frames < 0.7 * RATE
    recording = read_bytes(tmp_path, stripped, "note.mp3")
    assert 1.08 < recording.seconds < 1.15
    assert recording.warnings == ()
    assert sine_amplitude(recording.samples[36000:48000], 220, RATE) == pytest.approx(0.25, 0.05)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nnote.aac\n#EXT-X-ENDLIST\n"),
        ("list.m4a", "ffconcat version 1.0\nfile note.aac\n"),
    ],
)
def test_playlists_are_not_followed(tmp_path, name, text):
    encode(tmp_path / "note.aac", "adts", "aac")
    with pytest.raises(fmopt.InputError, match="not an audio file"):
        read_bytes(tmp_path, text.encode(), name)


@every_encoding
def test_damaged_containers_never_crash(tmp_path, suffix, container, codec, lossless):
    path = encode(tmp_path / f"note.{suffix}", container, codec, NOTE[:9000])
    whole, random, read = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(2), 0
    for trial in range(24):
        damaged = whole[: random.integers(len(whole)) + 1 if trial % 4 == 1 else None].copy()
        count = min(trial, 3)
        damaged[random.integers(-700, 300, count) % len(damaged)] = random.integers(0, 256, count)
        try:
            read += np.isfinite(read_bytes(tmp_path, damaged.tobytes()).samples).all()
        except fmopt.InputError:
            continue
    assert 0 < read < 24


def test_the_page_offers_every_suffix(root):
    page = (root / "fmopt" / "web" / "static" / "index.html").read_text()
    assert set(page.partition('accept="audio/*,')[2].partition('"')[0].split(",")) == AUDIO_SUFFIXES


@pytest.mark.parametrize("delay_s", [0.0011, -0.0034])
def test_two_microphones_keep_the_odd_harmonics(tmp_path, delay_s):
    note = additive(442, [0.3, 0.2, 0.15, 0.1, 0.05], rate=RATE)
    pair = np.c_[note, 0.9 * np.roll(note, round(delay_s * RATE))]
    recording = read_bytes(tmp_path, written(pair, format="WAV"))
    assert "delayed copy" in recording.warnings[0]
    np.testing.assert_allclose(recording.samples, note, atol=2e-3)


def test_a_wide_sound_is_still_averaged(tmp_path):
    left, right = (additive(hz, [0.3, 0.2, 0.15, 0.1], rate=RATE) for hz in (220, 223))
    recording = read_bytes(tmp_path, written(np.c_[left, right], format="WAV"))
    np.testing.assert_allclose(recording.samples, (left + right) / 2, atol=2e-3)


@pytest.mark.parametrize("partials", [[0.5], [0.4, 0.2, 0.13, 0.1, 0.08]])
@pytest.mark.parametrize("f0_hz", [16.35, 21.83])
def test_a_subsonic_fundamental_is_not_rumble(tmp_path, f0_hz, partials):
    note = additive(f0_hz, partials, seconds=2, rate=8000)
    samples = read_bytes(tmp_path, written(note + 0.05, 8000, format="WAV")).samples
    assert sine_amplitude(samples, f0_hz, 8000) == pytest.approx(partials[0], rel=0.02)
    assert abs(samples.mean()) < 0.005


def test_rumble_as_low_under_a_note_is_removed(tmp_path):
    rumble = 0.3 * np.sin(2 * np.pi * 17 * np.arange(RATE) / RATE)
    samples = read_bytes(tmp_path, written(NOTE + rumble, format="WAV", subtype="FLOAT")).samples
    assert sine_amplitude(samples, 17, RATE) < 0.005


def test_the_made_cases(data):
    folder = data.data_folder() / "cases"
    with (folder / "sounds.csv").open() as file:
        rows = list(csv.DictReader(file))
    kinds = ("Read", "Looped", "Frames", "The odd")
    chosen = [row for row in rows if row["right_result"].startswith(kinds)]
    assert len(chosen) == 10
    for row in chosen:
        with warnings.catch_warnings(action="ignore"):
            target = fmopt.analyze(folder / row["file"])
        assert target.f0_hz == pytest.approx(float(row["f0_hz"]), rel=2 ** (20 / 1200) - 1), row
        assert target.inharmonicity < 1e-5, row
        assert not (row["right_result"].startswith("Read") and target.warnings), row
        seconds = read_recording(folder / row["file"]).seconds
        assert seconds == pytest.approx(float(row["seconds"] or seconds), abs=0.05), row
