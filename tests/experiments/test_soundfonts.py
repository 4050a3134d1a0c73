"""A SoundFont through every command that takes a collection."""

import json
import re
import shutil

import numpy as np
import pytest

import fmopt
from fmopt.cli.main import main
from fmopt.experiments.sweeps.compare import _worst, load_results
from tests.fonts import Sound, font_bytes
from tests.helpers import additive

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")
RATE, QUICK = 8000, ("loss=horner", "budget.evaluations=600", "model.carriers=2")
KEYS, PITCHES_HZ = [57, 69, 64, 52], [220, 440, 329.63, 164.81]
SOUNDS = [
    Sound(f"note {key}", additive(hz, partials, seconds=0.4, rate=RATE), key=key)
    for key, hz, partials in zip(
        KEYS, PITCHES_HZ, [[0.3, 0.2]] * 2 + [[0.3, 0, 0.2]] * 2, strict=True
    )
]
INSTRUMENTS = [
    [{"velocities": (1, 79), "sample": 0}, {"velocities": (80, 127), "sample": 1}],
    [{"sample": 2}, {"sample": 3}],
]
PRESETS = [("Reed", 0, 0, [{"instrument": 0}]), ("Pipe", 0, 1, [{"instrument": 1}])]


@pytest.fixture
def font(tmp_path):
    (tmp_path / "study").mkdir()
    (path := tmp_path / "study" / "font.sf2").write_bytes(font_bytes(SOUNDS, INSTRUMENTS, PRESETS))
    return path


def test_a_sweep_resumes_moves_and_is_compared(font, tmp_path):
    rows = fmopt.sweep(font, *QUICK, out=font.parent / "sweep").rows
    assert [row["f0_hz"] for row in rows] == pytest.approx(PITCHES_HZ, abs=0.5)
    assert [row["instrument"] for row in rows] == ["Reed", "Reed", "Pipe", "Pipe"]

    moved = font.parent.rename(tmp_path / "moved")
    job = moved / "sweep" / rows[1]["run_dir"]
    fmopt.fit(config=job / "config.yaml", out=tmp_path / "again")
    assert (tmp_path / "again" / "patch.json").read_bytes() == (job / "patch.json").read_bytes()
    assert fmopt.compare(moved / "sweep")[0]["notes"] == 4
    worst = _worst(load_results([moved / "sweep"])[0])
    assert [list(match["wavs"]) for match in worst] == [["Recording", "Patch"]] * 4

    edited = [Sound("note 57", SOUNDS[0].samples[:3000]), *SOUNDS[1:]]
    (moved / "font.sf2").write_bytes(font_bytes(edited, INSTRUMENTS, PRESETS))
    resumed = fmopt.sweep(moved / "font.sf2", *QUICK, out=moved / "sweep")
    assert (resumed.jobs, resumed.reused) == (4, 3)


def test_a_preset_is_an_instrument(font, tmp_path):
    first = fmopt.fit(font / "Reed", *QUICK, shared=True, out=font.parent / "run")
    moved = font.parent.rename(tmp_path / "moved")
    with pytest.warns(fmopt.FmoptWarning, match="is taken to be that input"):
        again = fmopt.fit(config=moved / "run" / "config.yaml")
    for result in (first, again):
        notes = [(each["note"], each["velocity"]) for each in result.metrics["notes"]]
        assert notes == [("A3", 40), ("A4", 104)]


def test_an_instrument_of_several_presets_says_how_to_choose(font, monkeypatch):
    with pytest.warns(fmopt.FmoptWarning, match="4 notes in 2 presets, which are mixed"):
        assert len(fmopt.fit(font, *QUICK, shared=True).metrics["notes"]) == 4
    monkeypatch.setattr("fmopt.experiments.instrument_notes.MAX_NOTES", 3)
    with pytest.raises(fmopt.InputError, match="give one preset") as raised:
        fmopt.fit(font, *QUICK, shared=True)
    advised = re.findall('"(.*?)"', str(raised.value))[0]
    assert len(fmopt.fit(advised, *QUICK, shared=True).metrics["notes"]) == 2


def test_an_instrument_does_without_a_sample_that_is_too_short(font):
    scrap = Sound("scrap", SOUNDS[1].samples[1000:1300], key=69)
    font.write_bytes(font_bytes([SOUNDS[0], scrap], INSTRUMENTS[:1]))
    with pytest.warns(fmopt.FmoptWarning, match="scrap is too short.* left out"):
        metrics = fmopt.fit(font, *QUICK, shared=True).metrics
    assert [note["input"] for note in metrics["notes"]] == ["note 57"]
    assert "left out" in metrics["warnings"][0]
    with pytest.raises(fmopt.InputError, match="scrap is too short"):
        fmopt.fit(font / "Reed" / "scrap", *QUICK, shared=True)


def test_tune_and_timbre(font, tmp_path):
    tuned = fmopt.tune(font, *QUICK, "optimizer=ga", "trials=2", out=tmp_path / "tuned")
    assert len(tuned["tuning"]["files"]) + len(tuned["held_out"]["files"]) == 4
    assert fmopt.timbre.model(font / "Pipe", level="ida").name == "Pipe"
    assert fmopt.timbre.model(font / "Reed" / "note 69").f0_hz == pytest.approx(440, abs=0.5)
    labelled = fmopt.timbre.classify(font)["notes"]
    assert [(row["label"], row["reason"]) for row in labelled] == [
        *[("Reed", "")] * 2,
        *[("Pipe", "")] * 2,
    ]


def test_a_sample_of_several_notes_is_split(font):
    scale = np.concatenate([np.pad(sound.samples, (0, 2000)) for sound in SOUNDS[:2]])
    font.write_bytes(font_bytes([Sound("scale", scale)], [[{"sample": 0}]]))
    rows = fmopt.sweep(font, *QUICK, split=True).rows
    assert [row["f0_hz"] for row in rows] == pytest.approx(PITCHES_HZ[:2], abs=0.5)


def test_the_command_line_fits_one_sample(font, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(font, "bank")  # A font is known by its contents.
    assert main(["fit", "bank/pipe/note 64", *QUICK, "out=one"]) == 0
    metrics = json.loads((tmp_path / "one" / "metrics.json").read_text())
    assert (metrics["input"], round(metrics["f0_hz"])) == ("note 64", 330)
