"""A file that is given as something else is named for what it is."""

import gzip
import io
import warnings
import zipfile

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import fmopt
from fmopt.audio.collection import list_notes
from fmopt.audio.midi import read_song
from fmopt.audio.read import read_recording
from fmopt.cli.main import main
from tests.fonts import Sound, font_bytes
from tests.helpers import RATE, reed

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, "text")
    return file.getvalue()


def midi(events):
    return b"MThd\0\0\0\6\0\0\0\1\1\xe0MTrk" + len(events).to_bytes(4) + events


soundfile.write(WAV := io.BytesIO(), reed(), RATE, format="WAV")
BANK = b"\xf0\x43\0\x09\x20\0" + bytes(4097) + b"\xf7"
SONG = midi(bytes.fromhex("00 90 39 64 60 80 39 00 00 ff 2f 00"))
FILES = {
    "DX7 voices": BANK,
    "system-exclusive": b"\xf0\x41\x10\x42\x12" + bytes(40) + b"\xf7",
    "a MIDI file": SONG,
    "a SoundFont": font_bytes([Sound("a", reed())], [[{"sample": 0}]]),
    "a packed SoundFont": bytes(26) + b"sfArk" + bytes(range(256)),
    "a sampler's instrument": b"RIFF\x20\0\0\0DLS colh" + bytes(24),
    "a sound file": WAV.getvalue(),
    "a spreadsheet": zipped("xl/workbook.xml"),
    "an archive": zipped("note.wav"),
    "an archive;": gzip.compress(bytes(range(256)), mtime=0),
    "a web page": b"<!DOCTYPE html>\n<html><body>Not found</body></html>",
    "a Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n",
    "a rich text": rb"{\rtf1\ansi <region> sample=a.wav}",
}
# Each reader, the suffix that leads to it, and the kinds that it reads.
READERS = [
    (read_recording, ".wav", ["a sound file"]),
    (read_song, ".mid", ["a MIDI file"]),
    (lambda path: list_notes([path]), ".sfz", ["a SoundFont"]),
    (lambda path: list_notes([path]), ".csv", ["a SoundFont"]),
]


@pytest.mark.parametrize(("read", "suffix", "own"), READERS, ids=[row[1] for row in READERS])
def test_a_file_is_named_by_its_contents(tmp_path, read, suffix, own):
    for number, kind in enumerate(sorted(FILES.keys() - own)):
        (path := tmp_path / f"{number}{suffix}").write_bytes(FILES[kind])
        with pytest.raises(
            fmopt.InputError, match=f"{path.name} is (not .*: it is )?[^;]*{kind}"
        ) as raised:
            read(path)
        assert "UTF-8" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "data", "kind"),
    [
        ("bare.syx", bytes(4096), "DX7 voices"),
        ("bank.mid", midi(b"\0\xf0\xa0\x07" + BANK[1:]), "DX7 voices"),
        ("voice.TFI", bytes(42), "four-operator chip"),
        ("notes.csv", b"file\na.wav\n", "a CSV manifest"),
        ("piano.nki", bytes(range(256)), "convert it to SF2 or SFZ"),
        ("cut.sfz", WAV.getvalue()[:20], "header is damaged"),
    ],
    ids=range(6),
)
def test_other_files_given_as_recordings(tmp_path, name, data, kind):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(fmopt.InputError, match=kind):
        read_recording(tmp_path / name)


def test_the_advice_runs(tmp_path, monkeypatch):
    warnings.simplefilter("ignore", fmopt.FmoptWarning)
    monkeypatch.chdir(tmp_path)
    fmopt.fit(None, "loss=horner", "budget.evaluations=600", out="run")
    (tmp_path / "my song.mid").write_bytes(SONG)
    (tmp_path / "voice.tfi").write_bytes(b"\7\0" + bytes([1, 3, 20, 0, 31, 0, 0, 15, 0, 0]) * 4)
    voice = [*[99] * 7, 0, *bytes(4), 56, 0, 90, 2, 0] * 6 + [
        *[99] * 4,
        *[50] * 4,
        31,
        *bytes(8),
        24,
    ]
    voices = bytes([*voice, *b"ORGAN     "]) * 32
    (tmp_path / "bank.syx").write_bytes(BANK[:6] + voices + bytes([-sum(voices) % 128, 0xF7]))
    for name, advice, words in [
        ("my song.mid", "given as midi=", ["run", "midi=my song.mid"]),
        ("voice.tfi", "render", ["voice.tfi"]),
        ("bank.syx", "render", ["bank.syx", "voice=1"]),
        ("run/patch.json", "render", ["run/patch.json"]),
    ]:
        with pytest.raises(fmopt.InputError, match=f"not a sound file: .*{advice}"):
            fmopt.fit(name)
        assert main(["render", *words, f"out={name}.wav"]) == 0
        assert np.abs(read_recording(tmp_path / f"{name}.wav").samples).max() > 0.001


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.integers(0, 2**32), st.integers(300, 5000), st.sampled_from([".sfz", ".csv"]))
def test_a_binary_file_is_never_told_to_become_text(tmp_path_factory, seed, size, suffix):
    path = tmp_path_factory.mktemp("binary") / f"file{suffix}"
    path.write_bytes(np.random.default_rng(seed).bytes(size))
    with pytest.raises(fmopt.InputError, match=r"is not an? [\w ]+: it is "):
        list_notes([path])


@pytest.mark.parametrize(
    "text", ["ID3,file\n1,a.wav\n", "file\na.wav\n\x1a", "MThd;file\n\x01;a.wav"]
)
def test_text_that_resembles_another_kind_is_read(tmp_path, text):
    (tmp_path / "notes.csv").write_text(text)
    assert [entry.path.name for entry in list_notes([tmp_path / "notes.csv"])] == ["a.wav"]
