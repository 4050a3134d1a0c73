"""Note names, in scientific pitch notation: C4 is middle C and A4 is 440 Hz."""

import math
import re

from fmopt.errors import InputError

_NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "s": 1, "b": -1, "♭": -1}


def key_hz(key: float) -> float:
    """Return the pitch of a MIDI note number."""
    return float(440 * 2 ** ((key - 69) / 12))


def key_of(hz: float) -> float:
    """Return the MIDI note number of `hz`, which need not be whole."""
    return 69 + 12 * math.log2(hz / 440)


def nearest_key(hz: float) -> int:
    """Return the MIDI note number nearest to `hz`."""
    return round(key_of(hz))


def note_to_hz(name: str) -> float:
    """Return the frequency of a name such as `A4`, `C#3`, `Cs3` or `Bb1`, from `C-1` up."""
    match = re.fullmatch(r"([A-Ga-g])([#♯sb♭]?)(-1|10|[0-9])", name.strip())
    if not match:
        raise InputError(f"note must be a name such as A4, C#3 or Bb1, not {name!r}")
    letter, accidental, octave = match.groups()
    midi = 12 * (int(octave) + 1) + _NAMES.index(letter.upper()) + _ACCIDENTALS[accidental]
    return key_hz(midi)


def nearest_note(hz: float) -> str:
    """Return the name of the equal-tempered note nearest to `hz`."""
    octave, step = divmod(nearest_key(hz), 12)
    return f"{_NAMES[step]}{octave - 1}"


def cents(hz: float, reference_hz: float) -> float:
    """Return how far `hz` lies above `reference_hz`."""
    return 1200 * math.log2(hz / reference_hz)


def describe_pitch(hz: float | None) -> str:
    """Return, for example, `442.0 Hz (A4 +8 cents)`."""
    if hz is None:
        return "no pitch"
    return f"{hz:.1f} Hz ({nearest_note(hz)} {round(cents(hz, key_hz(nearest_key(hz)))):+d} cents)"
