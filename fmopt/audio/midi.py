"""The notes of a standard MIDI file, in seconds, with each channel's controls."""

import warnings
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fmopt.audio.kinds import MIDI, wrong_kind
from fmopt.audio.midi_controls import RESET_CONTROLLERS, Controls, follow_controls
from fmopt.audio.midi_file import DamagedMidiError, TimedMessage, is_midi, timed_messages
from fmopt.audio.read import printable
from fmopt.errors import FmoptWarning, InputError
from fmopt.files import read_bytes

MAX_MB, MAX_MINUTES, MAX_NOTES, MAX_NOTE_HOURS = 2, 60, 100_000, 24
DRUMS = 9
PEDAL, ALL_SOUND_OFF = 64, 120
# A change of mode (omni off and on, mono, poly) ends all notes too.
ALL_NOTES_OFF = (123, 124, 125, 126, 127)


class Note(NamedTuple):
    """A key, struck at `start_s` and held, by the finger or the pedal, for `hold_s`."""

    start_s: float
    hold_s: float
    key: int
    velocity: int


class Part(NamedTuple):
    """One channel's notes, in order, and its controls."""

    notes: list[Note]
    controls: Controls


def read_song(path: Path) -> list[Part]:
    """Return the channels that a file plays, after its tempo changes and its sustain pedal."""
    data, name = read_bytes(path, max_mb=MAX_MB), printable(str(path))
    if not is_midi(data) and (named := wrong_kind(Path(name), data, MIDI)):
        raise InputError(named)
    try:
        messages, end_s = timed_messages(data)
    except InputError as error:
        raise InputError(f"{name} cannot be played: {error}") from None
    except DamagedMidiError as error:
        raise InputError(f"{name} is a damaged MIDI file ({error}); export it again") from None
    channels: dict[int, list[TimedMessage]] = defaultdict(list)
    for now_s, message in messages:
        channels[message.channel].append((now_s, message))

    played = {number: notes for number in channels if (notes := _notes(channels[number], end_s))}
    if DRUMS in played and len(played) > 1:
        del played[DRUMS]
        warnings.warn("channel 10 holds drums, and is left out", FmoptWarning, stacklevel=3)
    _check_size(name, [note for notes in played.values() for note in notes])
    return [Part(played[number], follow_controls(channels[number])) for number in sorted(played)]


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


def _notes(messages: Sequence[TimedMessage], end_s: float) -> list[Note]:
    keyboard, unended = _Keyboard(), _unended(messages)
    for number, (now_s, message) in enumerate(messages):
        keyboard.take(message, now_s, ends=number not in unended)
    keyboard.silence(end_s)
    return sorted(keyboard.notes)


def _unended(messages: Sequence[TimedMessage]) -> set[int]:
    """Return the positions of the note-ons that are left over when each note-off takes the latest.

    Were they paired too, every later note of the key would end with the next one's note-off.
    """
    unended: set[int] = set()
    down: dict[int, list[int]] = defaultdict(list)
    for number, (_, message) in enumerate(messages):
        if message.type == "note_on" and message.velocity:
            down[message.note].append(number)
            unended.add(number)
        elif message.type in ("note_on", "note_off") and down[message.note]:
            unended.remove(down[message.note].pop())
        elif getattr(message, "control", None) in (ALL_SOUND_OFF, *ALL_NOTES_OFF):
            down.clear()
    return unended


class _Keyboard:
    """Follows one channel's keys and pedal, and collects the `notes` as they end."""

    def __init__(self) -> None:
        self.notes: list[Note] = []
        self._pedal = False
        self._down: dict[int, deque[Note]] = defaultdict(deque)
        self._pedalled: dict[int, list[Note]] = defaultdict(list)
        self._stuck: set[int] = set()

    def take(self, message: Any, now_s: float, *, ends: bool) -> None:
        """Follow a message. A note that no note-off `ends` lasts until its key is struck again."""
        control = getattr(message, "control", None)
        if message.type == "note_on" and message.velocity:
            if message.note in self._stuck:
                self._pedalled[message.note] += self._down.pop(message.note, ())
            (self._stuck.discard if ends else self._stuck.add)(message.note)
            self._damp([message.note], now_s)
            self._down[message.note].append(Note(now_s, 0, message.note, message.velocity))
        elif message.type in ("note_on", "note_off") and self._down[message.note]:
            self._pedalled[message.note].append(self._down[message.note].popleft())
        elif control in (PEDAL, RESET_CONTROLLERS):
            self._pedal = control == PEDAL and message.value >= 64
        elif control in ALL_NOTES_OFF:
            self._lift_all()
        elif control == ALL_SOUND_OFF:
            self.silence(now_s)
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
