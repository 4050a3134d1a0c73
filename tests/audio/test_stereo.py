"""A warning says when a recording's stereo image is lost, and only then."""

import json

import numpy as np
import pytest
import soundfile

import fmopt
from fmopt.audio.collection import list_notes
from fmopt.audio.read import read_recording
from fmopt.audio.recording import from_array
from fmopt.cli.main import main
from tests.helpers import RATE, additive, reed

NOTE = reed(seconds=1)
T = np.arange(len(NOTE)) / RATE
HISS = np.random.default_rng(0).standard_normal((len(T), 2))
QUICK = ("loss=horner", "budget.evaluations=600")


def panned(angle_rad):
    return np.c_[NOTE * np.cos(angle_rad), NOTE * np.sin(angle_rad)]


def swaying(hz, depth_rad=np.pi / 4):
    return panned(np.pi / 4 + depth_rad * np.sin(2 * np.pi * hz * T))


IMAGES = {
    "autopan": (swaying(4), "moves"),
    "fast": (swaying(10), "moves"),
    "shallow": (swaying(1, 0.35), "moves"),
    "fly-by": (panned(np.pi / 2 * T), "moves"),
    "after silence": (np.pad(swaying(4), ((12 * RATE, 0), (0, 0))), "moves"),
    "detuned": (np.c_[NOTE, additive(223, [0.25, 0.1, 0.18], seconds=1)], "wide"),
    "unrelated": (0.1 * HISS, "wide"),
    "surround": (np.c_[0 * T, 0.1 * HISS, 0 * T], "wide"),
    "centre": (panned(np.pi / 4), None),
    "off centre": (panned(0.3), None),
    "one side": (panned(0), None),
    "own hiss": (panned(1) + 0.01 * HISS, None),
    "one sample late": (np.c_[NOTE, np.roll(NOTE, 1)], None),
    "own DC and rumble": (panned(1) + np.c_[0.3 + 0 * T, 0.3 * np.sin(2 * np.pi * 3 * T)], None),
}


@pytest.mark.parametrize(("channels", "word"), IMAGES.values(), ids=IMAGES)
def test_which_images_warn(channels, word):
    recording = from_array(channels, RATE)
    assert [word in each and "stereo is lost" in each for each in recording.warnings] == (
        [True] if word else []
    )
    mixed = from_array(channels.mean(axis=1), RATE)
    np.testing.assert_array_equal(recording.samples, mixed.samples)


def test_the_warning_reaches_the_summary_and_the_metrics(tmp_path, capsys):
    soundfile.write(tmp_path / "pan.wav", swaying(4), RATE)
    assert main(["fit", str(tmp_path / "pan.wav"), *QUICK, f"out={tmp_path / 'run'}"]) == 0
    assert "stereo is lost" in " ".join("".join(capsys.readouterr()).split())
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert "stereo is lost" in metrics["warnings"][0]


def test_an_analysis_cached_without_the_warning_gains_it(tmp_path, monkeypatch):
    soundfile.write(path := tmp_path / "pan.wav", swaying(4), RATE)
    with monkeypatch.context() as earlier:
        earlier.setattr("fmopt.audio.channels._stereo_warnings", lambda *_: [])
        fmopt.sweep(path, *QUICK, out=tmp_path / "sweep")
    rows = fmopt.sweep(path, *QUICK, "seed=0,1", out=tmp_path / "sweep").rows
    assert [row["warnings"].count("stereo is lost") for row in rows] == [0, 1]


def test_few_files_of_a_library_warn(data):
    entries = list_notes([data.data_folder() / "library"])
    warned = [e.path.stem for e in entries if "stereo" in str(read_recording(e.path).warnings)]
    assert 0 < len(warned) < len(entries) / 5
    assert not [name for name in warned if name.startswith("bd_")]
