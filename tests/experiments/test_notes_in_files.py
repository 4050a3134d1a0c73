"""Splitting a file into notes, root keys, and SFZ instruments, through the commands."""

import csv
import struct
import warnings

import numpy as np
import pytest
import soundfile

import fmopt
from fmopt.analysis.split import find_notes, split_entry
from fmopt.audio.collection import list_notes
from fmopt.audio.read import read_recording
from fmopt.audio.recording import from_array
from tests.helpers import additive

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")
RATE, QUICK = 8000, ("budget.evaluations=600", "model.carriers=2")
SCALE_HZ = [220, 246.94, 277.18]


def note(f0_hz, seconds=0.5, **options):
    return additive(f0_hz, [0.3, 0.2, 0.1], seconds=seconds, rate=RATE, **options)


def scale(gap_s=0.25):
    return np.concatenate([np.pad(note(hz), (0, round(gap_s * RATE))) for hz in SCALE_HZ])


def save(path, samples, root_key=None):
    soundfile.write(path, samples, RATE)
    if root_key is not None:
        body = path.read_bytes()[8:] + b"smpl" + struct.pack("<I12xI20x", 36, root_key)
        path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def pitch_hz(patch, **playing):
    return fmopt.analyze(fmopt.render(patch, **playing), sample_rate_hz=patch.sample_rate_hz).f0_hz


T = np.arange(2 * RATE) / RATE
PLUCKS = sum(
    np.pad(note(hz, 2, fade_s=0.002) * np.exp(-3 * T), (n * RATE // 2, 0))[: len(T)]
    for n, hz in enumerate(SCALE_HZ)
)


@pytest.mark.parametrize(
    ("samples", "starts_s"),
    [
        (scale(), [0, 0.75, 1.5]),
        (scale() + 0.002 * np.random.default_rng(0).standard_normal(18000), [0, 0.75, 1.5]),
        (scale(0), [0, 0.5, 1]),
        (PLUCKS, [0, 0.5, 1]),
        (np.tile(np.pad(note(220), (0, 800)), 2), [0, 0.6]),
        (np.pad(note(220), RATE), [1]),
        (note(220, 2, cents=lambda t: 70 * np.sin(35 * t)) * (1 + 0.5 * np.sin(35 * T)), [0]),
        (note(220, 2) + note(221.5, 2), [0]),
    ],
    ids=["gaps", "hiss", "legato", "ringing", "repeated", "padded", "vibrato", "beating"],
)
def test_onsets(samples, starts_s):
    found = [start_s for start_s, _ in find_notes(from_array(samples, RATE))]
    assert found == pytest.approx(starts_s, abs=0.07)


def test_a_recorded_note_is_one_note(data):
    for each in data.pitched_notes():
        assert len(find_notes(read_recording(each.path))) == 1, each


def test_a_file_longer_than_a_recording_is_split_whole(tmp_path, monkeypatch):
    path = tmp_path / "long.flac"
    soundfile.write(path, np.pad(scale()[::4], (119 * 2000, 0)), 2000)
    (entry,) = list_notes([path])
    starts_s = [each.overrides["start"] for each in split_entry(entry, 0, None)]
    assert starts_s == pytest.approx([119, 119.75, 120.5], abs=0.07)
    monkeypatch.setattr("fmopt.analysis.split.MAX_FILE_S", 60)
    with pytest.raises(fmopt.InputError, match="too long to split"):
        split_entry(entry, 0, None)


def test_a_sweep_fits_each_note_and_each_job_can_be_repeated(tmp_path):
    (folder := tmp_path / "notes").mkdir()
    save(folder / "reed_A3.wav", scale(), root_key=69)
    (folder / "broken.wav").write_text("not a sound")
    out = tmp_path / "out"
    failed, *rows = fmopt.sweep(folder, *QUICK, split=True, out=out).rows
    assert "not an audio file" in failed["reason"]
    assert [row["f0_hz"] for row in rows] == pytest.approx(SCALE_HZ, abs=0.5)
    assert [(row["warnings"], row["note_mismatch"]) for row in rows] == [("", None)] * 3
    with (out / "results.csv").open(encoding="utf-8-sig") as file:
        assert float(list(csv.DictReader(file))[2]["start_s"]) == pytest.approx(0.75, abs=0.07)
    assert fmopt.sweep(folder, *QUICK, split=True, out=out, dry_run=True).reused == 3
    assert fmopt.sweep(folder, split="true,false", dry_run=True).jobs == 4 + 2
    again = fmopt.fit(config=out / rows[2]["run_dir"] / "config.yaml")
    assert again.metrics["f0_hz"] == pytest.approx(rows[2]["f0_hz"])


def test_a_scale_becomes_an_instrument(tmp_path):
    path = save(tmp_path / "scale.wav", scale())
    first = fmopt.fit(path, *QUICK, shared=True, split=True, out=tmp_path / "run")
    again = fmopt.fit(config=tmp_path / "run" / "config.yaml")
    array = fmopt.fit(scale(), *QUICK, shared=True, split=True, sample_rate_hz=RATE)
    for result in (first, again, array):
        assert [each["note"] for each in result.metrics["notes"]] == ["A3", "B3", "C#4"]


def test_a_command_for_one_note_takes_the_first():
    with pytest.warns(fmopt.FmoptWarning, match=r"first of 3 notes.* at 0\.7\d*, 1\.[45]"):
        target = fmopt.analyze(scale(), sample_rate_hz=RATE, split=True)
    assert target.f0_hz == pytest.approx(220, abs=0.5)


def test_a_header_s_key_plays_a_sub_octave_as_recorded(tmp_path):
    path = save(tmp_path / "bass.wav", note(130.81), root_key=60)
    with pytest.warns(fmopt.FmoptWarning, match="C4, the root key"):
        result = fmopt.fit(path, *QUICK, out=tmp_path / "run")
    assert result.metrics["f0_hz"] == pytest.approx(130.81, abs=0.2)
    patch = fmopt.load_patch(tmp_path / "run" / "patch.json")
    assert pitch_hz(patch, note="C4") == pytest.approx(130.81, abs=0.2)
    assert pitch_hz(patch, note="G4") == pytest.approx(196, abs=0.3)
    plain = fmopt.fit(path, *QUICK, root_key=None)
    assert plain.patch.f0_hz == pytest.approx(130.81, abs=0.2)
    np.testing.assert_allclose(plain.audio, result.audio, atol=1e-3)


def test_a_header_that_names_another_note_is_not_believed(tmp_path):
    path = save(tmp_path / "note.wav", note(220), root_key=65)
    result = fmopt.fit(path, *QUICK)
    assert result.patch.f0_hz == pytest.approx(220, abs=0.2)
    assert "root_key=65" in result.metrics["facts"]["Key"]
    with pytest.warns(fmopt.FmoptWarning, match="F4, the root key"):
        patch = fmopt.fit(path, *QUICK, root_key=65).patch
    assert pitch_hz(patch, note="F4") == pytest.approx(220, abs=0.2)


def test_the_made_root_key(data):
    path = data.data_folder() / "cases" / "root_key.wav"
    with warnings.catch_warnings(action="ignore"):
        result = fmopt.fit(path, *QUICK)
    # The file has partials at C3 and C4, and both must stay where they are.
    played, recorded = fmopt.render(result.patch, note="C4"), soundfile.read(path)[0]
    for hz in (130.81, 261.63):
        probe = np.hanning(len(played)) * np.exp(2j * np.pi * hz * np.arange(len(played)) / 44100)
        assert abs(played @ probe) == pytest.approx(abs(recorded @ probe), rel=0.25)
        assert abs(recorded @ probe) > 0.01 * len(played)


def test_an_sfz_keeps_its_keys_and_velocities(tmp_path):
    warnings.filterwarnings("ignore", ".*the root key")
    save(tmp_path / "all.wav", scale())
    (sfz := tmp_path / "reed.sfz").write_text(
        "<global> sample=all.wav\n"
        "<region> key=57 end=4999\n"
        "<region> key=71 offset=6000 end=10999 hivel=79\n"
        "<region> key=71 offset=12000 lovel=80\n"
    )
    first = fmopt.fit(sfz, *QUICK, shared=True, out=tmp_path / "run")
    for result in (first, fmopt.fit(config=tmp_path / "run" / "config.yaml")):
        notes = [(each["note"], each["velocity"]) for each in result.metrics["notes"]]
        assert notes[1:] == [("B4", 40), ("B4", 104)]
    assert pitch_hz(first.patch, note="B4", velocity=104) == pytest.approx(277.18, abs=0.5)
    rows = fmopt.sweep(sfz, *QUICK, out=tmp_path / "sweep").rows
    assert [row["f0_hz"] for row in rows] == pytest.approx(SCALE_HZ, abs=0.5)
    assert [row["note_mismatch"] for row in rows] == [False, True, True]
    patch = fmopt.load_patch(tmp_path / "sweep" / rows[1]["run_dir"] / "patch.json")
    assert patch.f0_hz == pytest.approx(493.88, abs=0.01)


def test_a_manifest_s_velocities_may_have_a_decimal_point(tmp_path):
    for name, hz in zip("ab", SCALE_HZ, strict=False):
        save(tmp_path / f"{name}.wav", note(hz))
    (tmp_path / "notes.csv").write_text("file,velocity\na.wav,40.0\nb.wav,110\n")
    notes = fmopt.fit(tmp_path / "notes.csv", *QUICK, shared=True).metrics["notes"]
    assert [each["velocity"] for each in notes] == [40, 110]


def test_tuning_holds_out_notes_of_one_file(tmp_path):
    path = save(tmp_path / "scale.wav", scale())
    summary = fmopt.tune(path, *QUICK, split=True, trials=1, repeats=1)
    parts = [part for part in summary.values() if isinstance(part, dict) and "files" in part]
    assert sorted(len(part["files"]) for part in parts) == [1, 2]
