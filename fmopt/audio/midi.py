"""The notes of a standard MIDI file, in seconds."""

import io
import itertools
import re
import struct
import warnings
from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mido

from fmopt.audio.read import printable
from fmopt.errors import FmoptWarning, InputError
from fmopt.files import read_bytes

MAX_MB, MAX_MINUTES, MAX_NOTES, MAX_NOTE_HOURS = 2, 60, 100_000, 24
DRUMS = 9
PEDAL, ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF = 64, 120, 121, 123
DEFAULT_BEAT_S = 0.5
# Mido would read such a run as one number, in a time that grows with the square of its length.
_ENDLESS_NUMBER = re.compile(rb"(?<![\x80-\xff])[\x80-\xff]{8192}")
# Mido has no error of its own for a bad file.
_UNREADABLE = (OSError, EOFError, ValueError, LookupError, TypeError, OverflowError, struct.error)


class Note(NamedTuple):
    """A key, struck at `start_s` and held, by the finger or the pedal, for `hold_s`."""

    start_s: float
    hold_s: float
    key: int
    velocity: int


def read_notes(path: Path) -> list[Note]:
    """Return a file's notes in order, after its tempo changes and its sustain pedal."""
    data, name = read_bytes(path, max_mb=MAX_MB), printable(str(path))
    channels: dict[int, _Channel] = defaultdict(_Channel)
    now_s = 0.0
    try:
        for now_s, message in _timed(_parsed(data)):
            if hasattr(message, "channel") and not message.is_meta:
                channels[message.channel].take(message, now_s)
    except InputError as error:
        raise InputError(f"{name} cannot be played: {error}") from None
    except _UNREADABLE as error:
        reason = str(error) if isinstance(error, OSError) else "an event is not valid"
        raise InputError(f"{name} is a damaged MIDI file ({reason}); export it again") from None
    for channel in channels.values():
        channel.silence(now_s)

    played = {number: channel for number, channel in channels.items() if channel.notes}
    if DRUMS in played and len(played) > 1:
        del played[DRUMS]
        warnings.warn("channel 10 holds drums, and is left out", FmoptWarning, stacklevel=3)
    if any(channel.bends for channel in played.values()):
        warnings.warn("pitch bends are not played", FmoptWarning, stacklevel=3)
    notes = sorted(note for channel in played.values() for note in channel.notes)
    _check_size(name, notes)
    return notes


def _check_size(name: str, notes: list[Note]) -> None:
    if not notes:
        raise InputError(f"{name} holds no notes")
    for amount, limit, unit in (
        (max(note.start_s + note.hold_s for note in notes) / 60, MAX_MINUTES, "minutes"),
        (len(notes), MAX_NOTES, "notes"),
        (sum(note.hold_s for note in notes) / 3600, MAX_NOTE_HOURS, "hours of held notes"),
    ):
        if amount > limit:
            raise InputError(f"{name} is over the limit of {limit:,} {unit}; split it")


def _parsed(data: bytes) -> Any:
    if data.startswith(b"RIFF") and data[8:12] == b"RMID":
        data = data[max(data.find(b"MThd"), 0) :]
    if not data.startswith(b"MThd"):
        raise InputError("it is not a MIDI file; export the song as a standard MIDI file (.mid)")
    data = b"".join(_known_chunks(data))
    if _ENDLESS_NUMBER.search(data):
        raise OSError("a number never ends")
    try:
        return mido.MidiFile(file=io.BytesIO(data))
    except mido.KeySignatureError:
        # Some programs write keys that do not exist. They change no note, so they are relabelled.
        try:
            return mido.MidiFile(file=io.BytesIO(data.replace(b"\xff\x59", b"\xff\x7f")))
        except mido.KeySignatureError as error:
            raise OSError(error) from None


def _known_chunks(data: bytes) -> Iterator[bytes]:
    """Yield the header and its tracks. The standard lets other chunks lie between them."""
    at, left = 0, 1 + int.from_bytes(data[10:12])
    while left:
        end = at + 8 + int.from_bytes(data[at + 4 : at + 8])
        if end > len(data):
            raise OSError("it is cut short")
        if at == 0 or data[at : at + 4] == b"MTrk":
            left -= 1
            yield data[at:end]
        at = end


def _timed(file: Any) -> Iterator[tuple[float, Any]]:
    """Yield each message with its time. Mido's own clock knows nothing of SMPTE files."""
    if file.type == 2 and len(file.tracks) > 1:
        raise InputError("it is of type 2, whose tracks are separate songs; save it as type 0 or 1")
    division = file.ticks_per_beat
    frames, per_frame = -(division >> 8), division & 0xFF
    ticks_per_unit = division if division >= 0 else {29: 29.97}.get(frames, frames) * per_frame
    if not ticks_per_unit or file.type not in (0, 1, 2):
        raise OSError("its header is not valid")
    events = [
        event
        for track in file.tracks
        for event in zip(itertools.accumulate(m.time for m in track), track, strict=True)
    ]
    unit_s, now_s, last_tick = DEFAULT_BEAT_S if division > 0 else 1, 0.0, 0
    for tick, message in sorted(events, key=lambda event: event[0]):
        now_s, last_tick = now_s + (tick - last_tick) * unit_s / ticks_per_unit, tick
        if message.type == "set_tempo" and division > 0:
            if not message.tempo:
                raise OSError("a tempo is zero")
            unit_s = message.tempo / 1e6
        yield now_s, message


class _Channel:
    """Follows one channel's keys and pedal, and collects the `notes` as they end."""

    def __init__(self) -> None:
        self.notes: list[Note] = []
        self.bends = self._pedal = False
        self._down: dict[int, deque[Note]] = defaultdict(deque)
        self._pedalled: dict[int, list[Note]] = defaultdict(list)

    def take(self, message: Any, now_s: float) -> None:
        control = getattr(message, "control", None)
        if message.type == "note_on" and message.velocity:
            self._damp([message.note], now_s)
            self._down[message.note].append(Note(now_s, 0, message.note, message.velocity))
        elif message.type in ("note_on", "note_off") and self._down[message.note]:
            self._pedalled[message.note].append(self._down[message.note].popleft())
        elif control in (PEDAL, RESET_CONTROLLERS):
            self._pedal = control == PEDAL and message.value >= 64
        elif control == ALL_NOTES_OFF:
            self._lift_all()
        elif control == ALL_SOUND_OFF:
            self.silence(now_s)
        elif message.type == "pitchwheel" and message.pitch:
            self.bends = True
        if not self._pedal:
            self._damp(list(self._pedalled), now_s)

    def silence(self, now_s: float) -> None:
        self._lift_all()
        self._damp(list(self._pedalled), now_s)

    def _lift_all(self) -> None:
        while self._down:
            key, notes = self._down.popitem()
            self._pedalled[key] += notes

    def _damp(self, keys: list[int], now_s: float) -> None:
        for key in keys:
            ended = self._pedalled.pop(key, [])
            self.notes += [note._replace(hold_s=now_s - note.start_s) for note in ended]
