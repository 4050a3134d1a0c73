import io
import warnings

import mido
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmopt import FmoptWarning, InputError
from fmopt.audio.midi import read_song
from fmopt.audio.midi_file import timed_messages
from tests.playing import control, off, on, song, tempo

TUNE = [mido.MetaMessage("key_signature", key="D"), on(60, 0), off(60, 250), on(62, 250, 80)]
TUNE += [tempo(0.25, 500), control(64, 127, 600), on(62, 700, 0), control(64, 0, 1000)]
NOTES = [(0, 0.25, 60, 100), (0.25, 0.5, 62, 80)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "song.mid"


def read_notes(path):
    return sorted(note for part in read_song(path) for note in part.notes)


def notes_in(path):
    return [tuple(np.round(note, 6).tolist()) for note in read_notes(path)]


def test_times_agree_with_midos_own_clock(path):
    random = np.random.default_rng(0)
    tempi = [tempo(random.uniform(0.2, 1), int(tick)) for tick in random.integers(0, 9000, 20)]
    keys = [on(key, int(random.integers(0, 9000))) for key in range(30, 90)]
    messages = list(mido.MidiFile(song(path, tempi, keys, ticks_per_beat=96)))
    times_s = np.cumsum([m.time for m in messages])[[m.type == "note_on" for m in messages]]
    assert [note.start_s for note in read_notes(path)] == pytest.approx(times_s)


@pytest.mark.parametrize(
    ("events", "holds_s"),
    [
        ([on(60, 0), on(60, 100), off(60, 200), off(60, 500)], [0.2, 0.4]),
        (
            [control(64, 64, 0), on(60, 0), off(60, 10), on(60, 300), control(64, 63, 900)],
            [0.3, 0.7],
        ),
        ([control(64, 127, 0, channel=1), on(60, 0), off(60, 100)], [0.1]),
        ([on(60, 0), off(60, 100), control(64, 127, 101), off(61, 200)], [0.1]),
        ([control(64, 127, 0), on(60, 0), control(123, 0, 100), control(121, 0, 400)], [0.4]),
        ([control(64, 127, 0), on(60, 0), control(120, 0, 100)], [0.1]),
        ([on(36, 0, channel=9), off(36, 0, channel=9)], [0]),
        ([on(60, 0), on(60, 200), off(60, 300), on(60, 500), off(60, 600)], [0.2, 0.1, 0.1]),
        ([on(60, 0), on(60, 100), on(60, 300), off(60, 300), off(60, 600)], [0.1, 0.2, 0.3]),
        (
            [on(60, 0), control(123, 0, 100), on(60, 200), on(60, 300), off(60, 450)],
            [0.1, 0.1, 0.15],
        ),
        *[([on(60, 0), control(mode, 0, 100)], [0.1]) for mode in range(124, 128)],
    ],
    ids=[
        *("overlap", "restruck", "channels", "late pedal", "reset", "sound off", "only drums"),
        *("no off", "no off, then on before off", "no off twice"),
        *("omni off", "omni on", "mono", "poly"),
    ],
)
def test_keys_and_pedal(path, events, holds_s):
    song(path, [*events, mido.MetaMessage("marker", time=1000)])
    assert [note[1] for note in notes_in(path)] == holds_s


def test_drums_are_left_out_with_a_warning(path):
    song(path, [*TUNE, on(36, 0, channel=9)])
    with pytest.warns(FmoptWarning, match="drums"):
        assert notes_in(path) == NOTES


@pytest.mark.parametrize(
    "event",
    [
        "ff 08 01 41",
        "ff 60 00",
        "f7 01 f8",
        "f0 02 43 10 00 f7 02 00 f7",
        "f0 02 ff f7",
        "f2 01 02",
    ],
    ids=["program name", "unknown meta", "escape", "divided sysex", "wide sysex", "song position"],
)
def test_an_event_that_is_not_played_keeps_its_delay(path, event):
    track = bytes.fromhex(f"64 {event} 00 90 45 64 32 {event} 32 45 00 00 ff 2f 00 00")
    path.write_bytes(b"MThd\0\0\0\6\0\0\0\1\1\xf4MTrk" + len(track).to_bytes(4) + track)
    assert notes_in(path) == [(0.1, 0.1, 69, 100)]


@pytest.mark.parametrize(
    "change",
    [
        lambda data: b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + data,
        lambda data: data[:14] + b"XFIH\0\0\0\2ab" + data[14:],
        lambda data: data + b"\x1a" * 100,
        lambda data: data.replace(b"\xff\x59\x02\x02\x00", b"\xff\x59\x02\x20\xff"),
    ],
    ids=["riff", "unknown chunk", "padding", "impossible key"],
)
def test_files_as_programs_write_them(path, change):
    data = song(path, TUNE).read_bytes()
    assert change(data) != data
    path.write_bytes(change(data))
    assert notes_in(path) == NOTES


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(st.integers(0x80, 0xEF), st.binary(min_size=2, max_size=2))))
def test_data_bytes_over_127_are_clipped_as_mido_clips_them(events):
    bodies = [body[: 1 if 0xC0 <= status < 0xE0 else 2] for status, body in events]
    track = b"".join(bytes([1, each[0]]) + body for each, body in zip(events, bodies, strict=True))
    data = b"MThd\0\0\0\6\0\0\0\1\1\xf4MTrk" + len(track).to_bytes(4) + track
    with warnings.catch_warnings(record=True, action="always") as caught:
        messages, _ = timed_messages(data)
    theirs = mido.MidiFile(file=io.BytesIO(data), clip=True).tracks[0]
    assert [message.bytes() for _, message in messages] == [message.bytes() for message in theirs]
    assert ["read as 127" in str(each.message) for each in caught] == (
        [] if b"".join(bodies).isascii() else [True]
    )


def test_smpte_time_ignores_the_tempo(path):
    song(path, TUNE, ticks_per_beat=-25 * 256 + 40)
    assert notes_in(path)[1] == (0.25, 0.75, 62, 80)


def test_files_that_cannot_be_played(path):
    endless = b"MThd\0\0\0\6\0\0\0\1\0\x60MTrk\0\x10\0\0" + b"\xff" * 2**20
    for make, cause in [
        (lambda: path.write_bytes(b""), "not a MIDI file"),
        (lambda: path.write_bytes(song(path, TUNE).read_bytes()[:-3]), "cut short"),
        (lambda: path.write_bytes(endless), "never ends"),
        (lambda: path.write_bytes(bytes(3 * 2**20)), "limit of 2 MB"),
        (lambda: song(path, [tempo(1, 0)]), "no notes"),
        (lambda: song(path, TUNE, TUNE, type=2), "type 2"),
        (lambda: song(path, TUNE, ticks_per_beat=0), "header"),
        (lambda: song(path, [on(60, 2**27)]), "60 minutes"),
    ]:
        make()
        with pytest.raises(InputError, match=cause):
            read_notes(path)


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
def test_any_damage_gives_sound_notes_or_a_message(path):
    extras = [mido.Message("sysex", data=[1, 2]), mido.MetaMessage("time_signature")]
    data = song(path, TUNE, [*extras, mido.MetaMessage("smpte_offset"), *TUNE]).read_bytes()
    random, refused = np.random.default_rng(0), 0
    for _ in range(2000):
        damaged = bytearray(data)
        for at in random.integers(0, len(data) - 4, random.integers(1, 4)):
            damaged[at : at + int(random.choice([1, 1, 1, 1, 0, 2]))] = random.bytes(1)
        path.write_bytes(damaged)
        try:
            notes = np.array(read_notes(path))
        except InputError as error:
            refused += "song.mid" in str(error)
        else:
            assert (notes >= [0, 0, 0, 1]).all() and (notes <= [3600, 3600, 127, 127]).all()
    assert 200 < refused < 1900
