"""`fmopt.load_voices` on files and folders, and what text readers say of other files."""

import io
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import fmopt
from fmopt.cli.main import main
from fmopt.files import read_text
from fmopt.synths import library
from fmopt.synths.dx7.sysex import bank, single
from tests.chips.formats import CHANNEL, VOICE, new_fui, old_fui, vgi
from tests.dx7.voices import whole_voice

DX7_VOICES = [("E.Piano 1", whole_voice(0)), ("Bass/Gtr", whole_voice(1))]
BANK = bank([(name.ljust(10), voice) for name, voice in DX7_VOICES])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    files = {
        "b.VGI": vgi(CHANNEL),
        "a.fui": new_fui(CHANNEL, name="Slap"),
        "keys/c.fui": new_fui(CHANNEL, name=""),
        "keys/opl.fui": new_fui(CHANNEL, kind=14),
        "keys/one.syx": single("Tine 1    ", whole_voice(2)),
        "._a.fui": b"\0\5\x16\7",
        "__MACOSX/a.fui": b"\0\5\x16\7",
        "song.mid": b"MThd\0\0\0\6\0\0\0\0\0\x60",
        "notes.txt": b"Mine",
    }
    for name, data in files.items():
        (tmp_path / "voices" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "voices" / name).write_bytes(data)
    (tmp_path / "voices/keys/round").symlink_to(tmp_path / "voices")
    monkeypatch.chdir(tmp_path)
    return Path("voices")


@pytest.mark.parametrize("name", ["a.syx", "a.dmp", "a.bin"])
def test_a_bank_gives_names_and_voices_that_play_and_export(tmp_path, name):
    (tmp_path / name).write_bytes(BANK)
    voices = fmopt.load_voices(str(tmp_path / name))
    assert len(voices) == 32 and voices[:2] == DX7_VOICES
    assert (voices[1].name, voices[1].voice.algorithm) == ("Bass/Gtr", BANK[6 + 128 + 110] + 1)
    assert fmopt.export(*voices, format="dx7")["bank.syx"] == BANK
    sound = fmopt.render(tmp_path / name, voice="bass/gtr", seconds=0.1)
    assert sound.any() and np.array_equal(fmopt.render(voices[1], seconds=0.1), sound)


def test_a_folder_gives_its_voices_in_order(folder):
    with pytest.warns(fmopt.FmoptWarning, match=r"^1 file is left out: .*opl\.fui.* OPL"):
        voices = fmopt.load_voices(folder)
    assert voices == [("Slap", VOICE), ("b", VOICE), ("c", VOICE), ("Tine 1", whole_voice(2))]


def test_a_folder_exports_as_a_bank(folder, capsys):
    assert main(["export", "voices", "format=opm", "out=all.opm"]) == 0
    assert [name for name, _ in fmopt.load_voices("all.opm")] == ["Slap", "b", "c"]
    assert main(["export", "voices", "out=all.syx"]) == 0
    assert fmopt.load_voices("all.syx")[0] == ("Tine 1", whole_voice(2))
    assert "3 patches are not of model=dx7" in capsys.readouterr().err
    assert main(["render", "voices", "voice=slap", "seconds=0.1", "out=a.wav"]) == 0


@pytest.mark.parametrize("limit", ["MAX_FOLDER_ENTRIES", "MAX_FOLDER_VOICES"])
def test_a_folder_past_a_limit_is_refused(folder, monkeypatch, limit):
    monkeypatch.setattr(library, limit, 3)
    with pytest.raises(fmopt.InputError, match="limit of 3 "):
        fmopt.load_voices(folder)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("voices/notes.txt", r"they are in \.syx"),
        ("voices/__MACOSX", "metadata that macOS keeps"),
        ("voices/none.fui", "cannot read"),
        (None, "not a NoneType"),
    ],
)
def test_what_holds_no_voices_is_explained(folder, path, words):
    with pytest.raises(fmopt.InputError, match=words):
        fmopt.load_voices(path)


def sound_file(format):
    soundfile.write(saved := io.BytesIO(), np.zeros(99), 8000, format=format)
    return saved.getvalue()


def archive():
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as file:
        file.writestr("patch.json", "{}")
    return saved.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("bank.syx", BANK, "DX7 voices.*load_voices"),
        ("bank.json", BANK, "DX7 voices"),
        ("bare.syx", BANK[6:-2], "DX7 voices"),
        ("a.vgi", vgi(CHANNEL), "four-operator chip"),
        ("a.tfi", bytes(42), "four-operator chip"),
        ("a.json", old_fui(CHANNEL), "Furnace instrument"),
        ("a.opm", b"@:0 Piano", "OPM voices"),
        ("b.opm", "@:0 ピアノ".encode("cp932"), "OPM voices"),
        ("a.sfz", b"<region> sample=a.wav", "SFZ instrument"),
        *(
            (f"a.{format}", sound_file(format), "a sound file")
            for format in ("WAV", "AIFF", "FLAC")
        ),
        ("a.zip", archive(), "unpack it"),
        ("a.json", np.random.default_rng(0).bytes(999), "binary data"),
        ("a.json", '{"name": "flûte"}'.encode("cp1252"), "save it as UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_patch_is_named(tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(fmopt.InputError, match=words) as caught:
        fmopt.load_patch(tmp_path / name)
    assert ("UTF-8" in str(caught.value)) == ("UTF-8" in words)


def test_a_binary_config_is_named(tmp_path, capsys):
    (tmp_path / "a.wav").write_bytes(sound_file("WAV"))
    assert main(["fit", "--config", str(tmp_path / "a.wav")]) == 2
    assert "it is a sound file" in capsys.readouterr().err


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(
    st.text(st.characters(exclude_categories=["Cc", "Cs"], include_characters="\t\r\n")),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
)
def test_no_text_is_taken_for_binary(tmp_path_factory, text, encoding):
    path = tmp_path_factory.getbasetemp() / "text.syx"
    path.write_bytes(f"RIFF{text}".encode(encoding))
    assert read_text(path, max_mb=1) == f"RIFF{text}"


def shared(name):
    if not (path := Path(os.environ.get("FMOPT_DATA", "none"), name)).is_dir():
        pytest.skip(f"FMOPT_DATA does not name a folder that holds {name}")
    return path


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
def test_furnaces_own_instruments_load_play_and_export(tmp_path):
    voices = fmopt.load_voices(shared("chips"))
    assert [voice.chip for _, voice in voices].count("opm") == 3 and len(voices) == 13
    assert {"E. Bass 4b", "Muted Banjo", "Hard_Guitar"} < {name for name, _ in voices}
    for named in voices:
        sound = fmopt.render(named, seconds=0.5)
        assert sound.std() > 0.003
        fmopt.export(named, out=tmp_path / "a.dmp", overwrite=True)
        assert np.array_equal(fmopt.render(tmp_path / "a.dmp", seconds=0.5), sound)


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
def test_the_made_cases_hold_their_references_voices():
    cases = shared("cases/more")
    ((_, voice),) = fmopt.load_voices(cases / "reference.tfi")
    for name in ("newline.dmp", "version0.dmp", "high_bit.tfi", *cases.glob("voice.*")):
        assert fmopt.load_voices(cases / name)[0].voice == voice
    for name in ("bare_4960.syx", "bank.mid"):
        assert fmopt.load_voices(cases / name) == fmopt.load_voices(cases / "reference.syx")
