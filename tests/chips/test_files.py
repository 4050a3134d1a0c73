"""The chips' file formats, against their specifications and other people's readers."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from deflemask_preset_viewer.dmp.dmp_parser import parse_dmp as their_dmp

import fmopt
from fmopt.cli.main import main
from fmopt.patch.banks import read_bank
from fmopt.patch.chip import ChipPatch
from fmopt.patch.file import from_json, to_json
from fmopt.synths.chips.description import ChipSynthesiser
from fmopt.synths.chips.laws import CHIPS
from fmopt.synths.chips.opm_text import parse_opm
from fmopt.synths.chips.voice import Channel, ChipLfo, ChipOperator, ChipVoice
from fmopt.synths.playing import Key
from tests.helpers import formant_spectra, sine_amplitude

RATE = 44_100
# Only the second operator is loud enough to hear, and the first modulates it with an index of pi/2.
PAIR = Channel(
    4, (ChipOperator(32, 1), ChipOperator(0, 5), ChipOperator(127, 7), ChipOperator(127, 2))
)
TEXT = """//MiOPMdrv sound bank Paramer Ver2002.04.22
@:0 Épée 1
LFO: 200 10 20 2 0
CH: 64 6 4 1 3 120 0
M1: 31 10 5 7 2 30 0 2 6 0 128
C1: 28 8 3 8 3 0 1 1 3 0 0
M2: 30 12 4 6 1 40 2 4 1 2 0
C2: 25 9 2 9 4 4 3 15 4 0 0
"""


def patch_of(voice, name="pair"):
    return ChipPatch(name, voice.chip, 220, RATE, RATE, voice, 57, 100, 0.05, 0.8, 1)


def random_voices(chip, channels=1):
    synth, random = ChipSynthesiser(CHIPS[chip], channels), np.random.default_rng(1)
    for _ in range(12):
        yield synth.voice(np.array([random.integers(p.low, p.high + 1) for p in synth.parameters]))


def written(tmp_path, voice, format):
    fmopt.export(patch_of(voice), out=tmp_path / f"a.{format}", overwrite=True)
    return tmp_path / f"a.{format}"


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
@pytest.mark.parametrize("chip", CHIPS)
def test_dmp_is_read_by_another_reader(tmp_path, chip):
    for voice in random_voices(chip):
        theirs, (ours,) = their_dmp(written(tmp_path, voice, "dmp")), voice.channels
        assert theirs.system_type == {"opn2": 2, "opm": 8}[chip]
        assert (theirs.algorithm, theirs.feedback) == (ours.algorithm, ours.feedback)
        if chip == "opm":  # Its tremolo is left to an effect: see test_furnace.py.
            ours = replace(ours, amplitude_sensitivity=0)
        assert (theirs.lfo_fms, theirs.lfo_ams) == (
            ours.pitch_sensitivity,
            ours.amplitude_sensitivity,
        )
        for a, o in zip(theirs.operators, ours.operators, strict=True):
            assert (a.mul, a.tl, a.ar, a.dr) == (
                o.multiple,
                o.total_level,
                o.attack_rate,
                o.decay_rate,
            )
            assert (a.sl, a.rr, a.am, a.rs) == (
                o.sustain_level,
                o.release_rate,
                o.tremolo,
                o.key_scaling,
            )
            assert (a.dt, a.d2r) == (16 * o.second_detune + o.detune + 3, o.sustain_rate)
        assert read_bank(tmp_path / "a.dmp")[0].voice.channels == (ours,)


def test_tfi_has_the_specifications_bytes(tmp_path):
    data = written(tmp_path, ChipVoice("opn2", (PAIR,)), "tfi").read_bytes()
    rest = [0, 31, 0, 0, 15, 0, 0]
    # In its algorithm 4, OP0 modulates OP2.
    rows = [1, 3, 32, *rest], [7, 3, 127, *rest], [5, 3, 0, *rest], [2, 3, 127, *rest]
    assert list(data) == [4, 0, *np.ravel(rows)]
    assert read_bank(tmp_path / "a.tfi")[0].voice.channels == (PAIR,)


def in_libgme(path):
    command = ["ffmpeg", "-v", "error", "-f", "libgme", "-i", path, "-ac", "1", "-f", "f32le", "-"]
    return np.frombuffer(subprocess.run(command, capture_output=True, check=True).stdout, "<f4")


@pytest.mark.parametrize("format", ["tfi", "dmp", "opm", "vgm"])
def test_each_format_plays_bessels_sidebands(tmp_path, format):
    if format == "vgm" and not shutil.which("ffmpeg"):
        pytest.skip("needs FFmpeg")
    path = written(tmp_path, ChipVoice("opn2", (PAIR,)), format)
    sound = in_libgme(path) if format == "vgm" else fmopt.render(path, note="A3")
    got = np.array([sine_amplitude(sound[8000:10000], 220 * k, RATE) for k in range(1, 10)])
    wanted = np.abs(formant_spectra([5], [np.pi / 2], 9)[:, 0])
    np.testing.assert_allclose(got / np.linalg.norm(got), wanted, atol=0.03)


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
def test_opm_text_holds_the_whole_voice(tmp_path):
    ((name, voice),) = parse_opm(TEXT)
    m1, c1, m2, c2 = voice.channels[0].operators
    assert name == "Épée 1" and voice.lfo == ChipLfo(200, "triangle", 20, 10)
    assert m1 == ChipOperator(30, 2, -2, 0, 31, 10, 2, 5, 7, 0, True)
    assert (c1.detune, m2.second_detune, c2.detune, c2.multiple) == (3, 2, 0, 15)
    for each in (voice, *random_voices("opm")):
        assert read_bank(written(tmp_path, each, "opm"))[0].voice == each


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", " \n\n", " // note\n")),
        *(TEXT.replace(" ", gap).encode() for gap in ("\t", "   ", "\xa0", "\u3000")),
        TEXT.replace("M1:", "m1 :").replace(" 120 ", " 15 ").replace("128", "1").encode(),
        TEXT.strip().encode() + b"\x1a",
    ],
)
def test_opm_text_as_people_save_it(tmp_path, data):
    (tmp_path / "a.OPM").write_bytes(data)
    (patch,) = read_bank(tmp_path / "a.OPM")
    assert (patch.name, patch.voice) == parse_opm(TEXT)[0]


def test_a_japanese_name_is_read(tmp_path):
    (tmp_path / "a.opm").write_bytes(TEXT.replace("Épée 1", "ピアノ").encode("cp932"))
    assert read_bank(tmp_path / "a.opm", "ピアノ")[0].voice == parse_opm(TEXT)[0][1]


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.opm", b"", "no line that starts a voice"),
        ("a.opm", TEXT[:-8].encode(), "line 8 needs 11"),
        ("a.opm", TEXT.replace("C2", "C1").encode(), "second C1"),
        ("a.opm", TEXT.replace("C2", "//").encode(), "C2: is missing"),
        ("a.opm", b"Piano", "line 1 should start with @:"),
        ("a.opm", b"<html>", "it is a web page"),
        ("a.opm", bytes(range(256)), "it is binary data"),
        ("a.opm", b"@:0\n" * 5000, "limit of 4096"),
        ("a.opm", bytes(5 * 2**20), "limit of 4 MB"),
        ("a.tfi", bytes(41), "42 bytes"),
        ("a.tfi", bytes(5000), "42 bytes"),
        ("a.tfi", b"These forty-two letters are not any voice.", "not those of a TFI"),
        ("a.vgi", bytes([4, 0, 0, *[1, 3, 0, 0, 31, 0, 0, 15, 0, 0] * 4])[:-1], "43 bytes"),
        ("a.dmp", bytes([11, 4, 0] + [0] * 48), "Game Boy, and not an FM instrument"),
        ("a.dmp", bytes([9, 0] + [0] * 48), "standard instrument"),
        ("a.dmp", bytes([11, 2, 1] + [0] * 30), "51 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files_name_the_fault(tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(fmopt.InputError, match=words):
        fmopt.render(tmp_path / name)


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
@pytest.mark.parametrize("format", ["tfi", "dmp", "opm"])
def test_any_changed_byte_is_played_or_refused(tmp_path, format):
    random, path = np.random.default_rng(0), written(tmp_path, parse_opm(TEXT)[0][1], format)
    whole, played = path.read_bytes(), 0
    for _ in range(100):
        data = bytearray(whole)
        data[random.integers(len(data))] = random.choice([0, 3, 9, 32, 55, 200])
        path.write_bytes(data)
        try:
            played += np.isfinite(read_bank(path)[0].keystroke(Key(60, 0.01), 500)).all()
        except fmopt.InputError as error:
            assert path.name in str(error)
    # Any byte of a TFI file is a setting, of which the chip takes the low bits.
    assert played == 100 if format == "tfi" else 10 < played < 100


def test_names_stay_text(tmp_path):
    patch = patch_of(ChipVoice("opm", (PAIR,)), "a\r\nM1: 0 //\0 @:7 é")
    with pytest.warns(fmopt.FmoptWarning, match="15 ASCII characters"):
        fmopt.export(patch, out=tmp_path / "a.opm")
    assert [each.voice for each in read_bank(tmp_path / "a.opm")] == [patch.voice]


@pytest.mark.parametrize(
    ("format", "words"), [("tfi", "LFO or second detune"), ("dmp", "LFO's rate")]
)
def test_what_a_format_cannot_hold_is_said(format, words):
    with pytest.warns(fmopt.FmoptWarning) as caught:
        fmopt.export(patch_of(parse_opm(TEXT)[0][1]), format=format)
    assert words in str(caught[0].message)


def test_an_opn2_voice_keeps_its_vibrato_on_the_opm():
    voice = ChipVoice(
        "opn2", (replace(PAIR, pitch_sensitivity=5),), ChipLfo(2, "triangle", 127, 127)
    )
    moved = voice.on("opm")
    assert moved.laws.lfo_hz[moved.lfo.rate] == pytest.approx(5.86, rel=0.03)
    assert moved.vibrato_cents(moved.channels[0]) == pytest.approx(20, abs=5)


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
def test_two_channels_are_two_instruments(tmp_path, capsys):
    patch = patch_of(next(random_voices("opn2", 2)))
    assert from_json(to_json(patch)).voice == patch.voice
    fmopt.save_patch(patch, tmp_path / "p.json")
    assert main(["export", str(tmp_path / "p.json"), f"out={tmp_path / 'a.dmp'}"]) == 0
    assert "and a-2.dmp" in capsys.readouterr().out
    channels = [read_bank(tmp_path / name)[0].voice.channels[0] for name in ("a.dmp", "a-2.dmp")]
    assert tuple(channels) == patch.voice.channels
    assert list(fmopt.export(patch, patch, format="tfi"))[-2:] == ["004-pair.tfi", "patches.csv"]
    with pytest.raises(fmopt.InputError, match="format=tfi"):
        fmopt.export(patch, format="csound")
