"""Reading `.syx` files as people have them, and writing the single voice's dump."""

import io
import struct
from itertools import pairwise

import mido
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import fmopt
from fmopt.cli.main import main
from fmopt.errors import FmoptWarning, InputError
from fmopt.synths.dx7.read import parse_voices, read_voices
from fmopt.synths.dx7.sysex import bank, single
from fmopt.synths.playing import Key
from tests.dx7.voices import in_dexed, spectral_gap, whole_voice

VOICES = [(f"Voice {seed:<4}", whole_voice(seed)) for seed in range(32)]
BANK, SINGLE = bank(VOICES), single(*VOICES[3])
OTHER = bytes.fromhex("f0 7e 7f 09 01 f7")
UNPACKED = [single(*named)[6:-2] for named in VOICES]


def saved_by_mido(*dumps):
    """A song with notes round the dumps, and a delay whose first byte is that of a dump."""
    track = mido.MidiTrack([mido.Message("note_on", note=0x43, time=0x70 << 7)])
    track += [mido.Message("sysex", data=dump[1:-1], time=300) for dump in dumps]
    saved = io.BytesIO()
    mido.MidiFile(tracks=[mido.MidiTrack(), track]).save(file=saved)
    return saved.getvalue()


def midi_file(*events):
    """Each event is a status and its data, of under 16,384 bytes."""
    track = b"".join(
        bytes([5, status, 0x80 | len(data) >> 7, len(data) & 0x7F]) + data
        for status, data in events
    )
    return struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, 96, b"MTrk", len(track)) + track


@pytest.mark.parametrize(
    ("data", "voices"),
    [
        (BANK, VOICES),
        (BANK[:2] + b"\x0b" + BANK[3:], VOICES),
        (BANK[:4] + b"\x10" + BANK[5:], VOICES),
        (BANK[:-1], VOICES),
        (BANK[6:-2], VOICES),
        (BANK[6:134], VOICES[:1]),
        (bytes(128) + BANK + b"\x1a" * 120, VOICES),
        (SINGLE, VOICES[3:4]),
        (SINGLE[6:-2], VOICES[3:4]),
        (SINGLE[6:-2] + b"\x3f", VOICES[3:4]),
        (OTHER + SINGLE + BANK + OTHER + BANK, VOICES[3:4] + 2 * VOICES),
        (b"".join(UNPACKED), VOICES),
        (b"".join(UNPACKED) + b"\r\n", VOICES),
        (b"".join(UNPACKED * 4), VOICES * 4),  # As long as 155 packed voices.
        (b"\x3f".join([*UNPACKED, b""]), VOICES),
        (BANK[6:], VOICES),
        (BANK[6:-2] + b"\n", VOICES),
        (BANK[:6] + bytes(byte | 0x80 for byte in BANK[6:-2]) + BANK[-2:], VOICES),
        (saved_by_mido(OTHER, BANK, SINGLE), VOICES + VOICES[3:4]),
        (midi_file((0xF0, BANK[1:99]), (0xF7, BANK[99:2000]), (0xF7, BANK[2000:])), VOICES),
        (midi_file((0xF7, BANK)), VOICES),
        (b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + saved_by_mido(BANK), VOICES),
    ],
    ids=range(22),
)
def test_sound_files_give_their_voices_without_complaint(data, voices):
    assert parse_voices(data) == (voices, [])


@pytest.mark.parametrize(
    ("data", "count", "fault"),
    [
        (BANK[:-2] + bytes([BANK[-2] ^ 1, 0xF7]), 32, "checksum"),
        (BANK[:1000], 7, "cut short"),
        (BANK[:1000] + b"\xf7" + OTHER * 30, 7, "cut short"),
    ],
    ids=range(3),
)
def test_damage_is_named_and_the_voices_are_kept(tmp_path, data, count, fault):
    (tmp_path / "a.syx").write_bytes(data)
    with pytest.warns(FmoptWarning, match=fault):
        assert read_voices(tmp_path / "a.syx") == VOICES[:count]


def test_a_value_out_of_range_is_read_as_the_highest():
    body = bytearray(BANK[6:134])
    body[14], body[117] = 127, 99
    ((_, voice),), faults = parse_voices(bytes(body))
    assert (voice.operators[5].output, voice.transpose) == (99, 24)
    assert faults[0].startswith("2 values are out of range")


@pytest.mark.parametrize(
    "data",
    [b"", OTHER, BANK[:50], b"RIFF" * 33, np.random.default_rng(0).bytes(4096)],
    ids=range(5),
)
def test_other_files_are_refused_with_the_cause(tmp_path, data):
    (tmp_path / "a.syx").write_bytes(data)
    with pytest.raises(InputError, match="holds no DX7 voices: it"):
        read_voices(tmp_path / "a.syx")


def test_any_damage_gives_voices_or_a_message():
    random = np.random.default_rng(0)
    for _ in range(30):
        data = np.frombuffer(SINGLE + BANK[:600], np.uint8)[: random.integers(1, 760)].copy()
        data[random.integers(len(data), size=20)] = random.integers(256, size=20)
        try:
            voices, _ = parse_voices(data.tobytes())
        except InputError:
            continue
        assert parse_voices(bank(voices))[0][: len(voices)] == voices


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.sets(st.integers(4, len(SINGLE) - 1), max_size=6))
def test_a_dump_may_be_split_into_packets_anywhere(cuts):
    ends = [1, *sorted(cuts), len(SINGLE)]
    events = [(0xF0 if a == 1 else 0xF7, SINGLE[a:b]) for a, b in pairwise(ends)]
    assert parse_voices(midi_file(*events)) == (VOICES[3:4], [])


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.mid", saved_by_mido(OTHER), "a MIDI file; render plays a song that is given as midi="),
        ("a.syx", bytes.fromhex("f0 43 00 04 20 00") + bytes(4097) + b"\xf7", "TX81Z"),
        ("a.tfi", bytes(42), "a voice for a four-operator chip"),
    ],
    ids=range(3),
)
def test_other_files_are_named(tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_voices(tmp_path / name)


def test_dexed_reads_the_single_dump_as_it_reads_the_bank():
    dexed = pytest.importorskip("dexed")
    assert (len(SINGLE), SINGLE[:6].hex(), sum(SINGLE[6:-1]) % 128) == (163, "f0430000011b", 0)
    for slot, named in enumerate(VOICES):
        theirs = dexed.Patch.from_packed(BANK[6 + 128 * slot :][:128]).to_sysex()
        assert single(*named)[6:-2] == bytes(theirs)[:155]


def test_a_bank_renders_and_exports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.SYX").write_bytes(BANK[6:-2])
    assert main(["render", "A.SYX", "voice=voice 1", "note=G3", "out=a.wav"]) == 0
    sound = soundfile.read("a.wav")[0]
    assert spectral_gap(in_dexed(VOICES[1][1], Key(55, 1.5, 100), len(sound)) / 6, sound) < 0.04
    assert np.array_equal(fmopt.render("A.SYX", voice=2, note=55), sound)

    assert main(["export", "A.SYX", "out=clean.syx"]) == 0
    assert (tmp_path / "clean.syx").read_bytes() == BANK
    assert "replaces all 32 voices" in capsys.readouterr().out
    assert fmopt.export("A.SYX", voice=4, format="dx7_single") == {"voice.syx": SINGLE}
    assert len(fmopt.export("A.SYX", format="dx7_single")) == 33
    assert "Voice 3" in fmopt.export("A.SYX", voice=4, format="csound")["patch.csd"]
    for words in ([], ["voice=33"], ["voice=tuba"]):
        assert main(["render", "A.SYX", *words]) == 2
        assert "1 to 32" in capsys.readouterr().err
