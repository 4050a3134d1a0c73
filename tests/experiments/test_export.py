import csv
import errno
import json
import os
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fmopt
from fmopt.cli.main import main
from fmopt.experiments import export_files
from fmopt.experiments.export import export
from fmopt.experiments.sweeps.store import write_table
from fmopt.exporters import sfz
from fmopt.exporters.csound import csd
from fmopt.patch.dx7 import VoicePatch
from fmopt.synths.dx7.voice import Operator, Voice
from tests.helpers import RATE, sine_amplitude
from tests.playing import between, off, on, patch_of, song

SINE_VOICE = Voice(1, (Operator(output=99), *[Operator()] * 5))
VOICE = VoicePatch("sine", "dx7", 440, RATE, RATE, SINE_VOICE, 69, 100, 0, 0.5, 0.25)


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """33 voices, a patch of another model, and a job that failed."""
    monkeypatch.chdir(tmp_path)
    patches = [replace(VOICE, name=f"voice {n}") for n in range(33)]
    patches.insert(3, patch_of(name="../=up"))
    rows = [{"file": p.name, "status": "ok", "run_dir": f"jobs/{n}"} for n, p in enumerate(patches)]
    for row, patch in zip(rows, patches, strict=True):
        fmopt.save_patch(patch, tmp_path / "sweep" / row["run_dir"] / "patch.json")
    rows.append({"file": "bad", "status": "failed", "run_dir": ""})
    write_table(tmp_path / "sweep", rows, [{}] * len(rows))
    return tmp_path / "sweep"


def listing(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_fills_banks_as_its_listing_says(sweep, tmp_path, capsys):
    assert main(["export", "sweep", "format=dx7", "out=banks"]) == 0
    warned = capsys.readouterr().err
    assert "jobs failed" in warned and "not of model=dx7" in warned
    rows = listing(tmp_path / "banks/bank.csv")
    assert [row["file"] for row in rows] == [f"voice {n}" for n in range(33)]
    assert [(row["bank"], row["slot"]) for row in rows[31:]] == [
        ("bank.syx", "32"),
        ("bank-2.syx", "1"),
    ]
    for row in rows:
        data = (tmp_path / "banks" / row["bank"]).read_bytes()
        assert len(data) == 4104 and sum(data[6:-1]) % 128 == 0
        end = 6 + 128 * int(row["slot"])
        assert data[end - 10 : end].decode().strip() == row["voice"] == row["file"].upper()


def test_a_stored_sweep_becomes_a_csd_for_each_job(root, tmp_path):
    folder = root / "tests/samples/sweep_v1/run"
    files = export(folder, format="csound", out=tmp_path)
    rows = listing(tmp_path / "patches.csv")
    assert len(rows) == 2 and set(files) == {path.name for path in tmp_path.iterdir()}
    for row in rows:
        assert files[row["csd"]] == csd(fmopt.load_patch(folder / row["run_dir"] / "patch.json"))


def test_one_patch_is_one_file_and_is_not_overwritten_unasked(sweep, tmp_path, capsys):
    assert main(["export", "sweep/jobs/3", "out=a.csd"]) == 0
    assert (tmp_path / "a.csd").read_text() == csd(patch_of(name="../=up"))
    assert main(["export", "sweep/jobs/0/patch.json", "out=a.csd"]) == 2
    assert "already exists" in capsys.readouterr().err
    assert main(["export", "sweep/jobs/0/patch.json", "out=a.csd", "overwrite=true"]) == 0
    assert "voice 0" in (tmp_path / "a.csd").read_text()
    assert list(export(VOICE, format="dx7")) == ["bank.syx"]
    assert list(export(VOICE, "sweep/jobs/3", format="csound"))[:2] == [
        "001-sine.csd",
        "002-up.csd",
    ]
    assert {path.name for path in tmp_path.iterdir()} == {"sweep", "a.csd"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "needs a patch"),
        ("sweep/jobs/3", "format=csound, sfz, dx7"),
        ("sweep/jobs/3 format=sf2", "not 'sf2'"),
        ("sweep/jobs/3 format=sfz step=0", "1 to 24 semitones"),
        ("sweep/jobs/3 fromat=dx7", "did you mean format="),
        ("sweep/jobs/3 format=dx7", "again with model=dx7"),
        ("sweep/jobs/0 format=dx7 out=a.csd", ".syx"),
        ("sweep format=csound out=a.csd", "give a folder"),
        ("sweep/jobs format=csound", "cannot read"),
    ],
)
def test_what_cannot_be_done_is_explained(sweep, tmp_path, capsys, words, cause):
    assert main(["export", *words.split()]) == 2
    assert cause in capsys.readouterr().err and list(tmp_path.iterdir()) == [sweep]


@pytest.mark.parametrize("rows", [[], 3, [1], [{"cells": {"status": "ok", "run_dir": 1}}]])
def test_a_damaged_sweep_is_explained(tmp_path, rows):
    (tmp_path / "sweep.json").write_text(json.dumps({"format_version": 1, "rows": rows}))
    with pytest.raises(fmopt.InputError, match="run the sweep again"):
        export(tmp_path, format="dx7")


def test_a_voice_plays_notes_and_songs(tmp_path):
    sound = fmopt.render(VOICE, note="E5", seconds=2)
    assert len(sound) == 2 * RATE and np.abs(sound[-10:]).max() < 1e-3
    assert sine_amplitude(between(sound, 0.5, 1), 659.26, RATE) == pytest.approx(0.25, rel=0.05)
    sound = fmopt.render(VOICE, midi=song(tmp_path / "a.mid", [on(57, 500), off(57, 1500)]))
    assert not between(sound, 0, 0.499).any()
    assert sine_amplitude(between(sound, 1, 1.5), 220, RATE) == pytest.approx(0.25, rel=0.05)
    with pytest.raises(fmopt.InputError, match="LFO"):
        fmopt.render(VOICE, vibrato=2)


def test_a_name_loses_only_a_sound_files_suffix():
    names = ["E.Piano1", "Bass/Gtr", "oboe.A4.WAV"]
    files = export(*(replace(VOICE, name=name) for name in names), format="dx7_single")
    assert list(files)[:3] == ["001-E.Piano1.syx", "002-Bass_Gtr.syx", "003-oboe.A4.syx"]
    assert [data[-12:-2].strip() for data in list(files.values())[:3]] == [
        b"E.PIANO1",
        b"BASS/GTR",
        b"OBOE.A4",
    ]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("taken", "out", "cause"),
    [
        ("a.sfz", "a.sfz", "already exists"),
        ("a-samples/069-100.wav", "a.sfz", "already exists"),
        ("a-samples", "a.sfz", "not a folder"),
        ("file", "file/a.sfz", "not a folder"),
    ],
)
def test_out_is_checked_before_anything_is_rendered(tmp_path, monkeypatch, taken, out, cause):
    (tmp_path / taken).parent.mkdir(exist_ok=True)
    (tmp_path / taken).write_text("mine")
    monkeypatch.setattr(sfz, "NotePlayer", lambda *_: pytest.fail("a note was rendered"))
    with pytest.raises(fmopt.InputError, match=cause):
        export(VOICE, out=tmp_path / out)


@pytest.mark.parametrize("room", [0, 2, 5])
@pytest.mark.parametrize("is_there", [False, True])
def test_a_full_disk_leaves_the_folder_as_it_was(tmp_path, monkeypatch, room, is_there):
    if is_there:
        export(patch_of(), out=tmp_path / "a.sfz", step=12)
    before, write, writes = contents(tmp_path), Path.write_bytes, iter(range(room))

    def filling(path, data):
        if next(writes, None) is None:
            write(path, data[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", filling)
    with pytest.raises(fmopt.InputError, match="No space left"):
        export(patch_of(name="another"), out=tmp_path / "a.sfz", step=12, overwrite=True)
    assert contents(tmp_path) == before


def test_a_large_export_is_not_held_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(export_files, "MAX_KEPT_BYTES", 2**20)
    sound = np.sin(np.arange(100_000))
    monkeypatch.setattr(sfz, "_sample", lambda *_: sfz.ZoneSample(sound, None, 0.1))
    tracemalloc.start()
    try:
        files = export(VOICE, VOICE, format="sfz", out=tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < sum(map(len, files.values())) / 4
    assert files == export(VOICE, VOICE, format="sfz")
