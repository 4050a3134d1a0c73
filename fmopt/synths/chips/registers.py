"""The register writes that play a voice. Both the audio and VGM files are made from them."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple, get_args

import numpy as np

from fmopt.errors import FmoptWarning
from fmopt.notes import key_hz, nearest_note
from fmopt.synths.chips.laws import QUIETEST, REGISTER_ORDER, Wave, velocity_steps
from fmopt.synths.chips.voice import Channel, ChipOperator, ChipVoice
from fmopt.synths.playing import Key

BOTH_SIDES = 0xC0
BEND_STEP_S = 0.002
Writes = Iterator[tuple[int, int]]


class Event(NamedTuple):
    """Registers and their values, to be written at one time."""

    time_s: float
    writes: list[tuple[int, int]]


def keystroke_events(voice: ChipVoice, key: Key, seconds: float) -> tuple[Event, list[Event]]:
    """Return the writes that load the voice, and those that play it from time 0 for `seconds`."""
    chip = voice.laws
    if not chip.notes[0] <= key.note <= chip.notes[1]:
        span = " to ".join(nearest_note(key_hz(int(note))) for note in chip.notes)
        message = f"the {chip.part} plays {span}, so a note beyond takes the nearest of those"
        warnings.warn(message, FmoptWarning, stacklevel=2)
    driver = (_Opn2Driver if voice.chip == "opn2" else _OpmDriver)(voice)
    times_s = np.arange(0, seconds, BEND_STEP_S) if key.bend else np.zeros(1)
    pitches = chip.pitch(key.note + (key.bend(times_s) / 100 if key.bend else times_s))[0]
    events = [
        Event(0, [*driver.start_lfo(), *driver.key(down=True)]),
        Event(key.hold_s, list(driver.key(down=False))),
    ]
    for at in 1 + np.flatnonzero(np.diff(pitches)):
        events.append(Event(float(times_s[at]), list(driver.tune(int(pitches[at])))))
    loading = [*driver.load(int(velocity_steps(key.velocity))), *driver.tune(int(pitches[0]))]
    return Event(0, loading), sorted(e for e in events if e.time_s < seconds)


def detune_code(detune: int) -> int:
    """Return the register's sign and size."""
    return 4 * (detune < 0) + abs(detune)


def detune_of(code: int) -> int:
    """Undo `detune_code`."""
    return 4 - code if code > 3 else code


def key_bits(channel: Channel) -> int:
    """Return a bit for each operator that a key starts."""
    return sum(operator.keyed << place for place, operator in enumerate(channel.operators))


def _operator_bytes(channel: Channel, softer: int) -> Iterator[tuple[ChipOperator, list[int]]]:
    """Yield the six registers that both chips have for each operator, in their order."""
    for index in REGISTER_ORDER:
        o = channel.operators[index]
        level = min(max(o.total_level + softer * channel.carriers[index], 0), QUIETEST)
        values = [
            detune_code(o.detune) << 4 | o.multiple,
            level,
            o.key_scaling << 6 | o.attack_rate,
            o.tremolo << 7 | o.decay_rate,
            o.second_detune << 6 | o.sustain_rate,
            o.sustain_level << 4 | o.release_rate,
        ]
        yield o, values


class _Opn2Driver:
    """Uses the first channels."""

    def __init__(self, voice: ChipVoice) -> None:
        self._lfo, self._channels = voice.lfo, list(enumerate(voice.channels))

    def load(self, softer: int) -> Writes:
        yield from ((0x22, 0), (0x27, 0), (0x2B, 0))  # No LFO yet, plain channels, and no samples.
        for number, channel in self._channels:
            for slot, (operator, values) in enumerate(_operator_bytes(channel, softer)):
                for row, value in enumerate([*values, operator.ssg]):
                    yield 0x30 + 0x10 * row + 4 * slot + number, value
            yield 0xB0 + number, channel.feedback << 3 | channel.algorithm
            depths = channel.amplitude_sensitivity << 4 | channel.pitch_sensitivity
            yield 0xB4 + number, BOTH_SIDES | (depths if self._lfo.pitch_depth else 0)

    def tune(self, pitch: int) -> Writes:
        for number, _ in self._channels:
            yield from ((0xA4 + number, pitch >> 8), (0xA0 + number, pitch & 0xFF))

    def start_lfo(self) -> Writes:
        yield 0x22, bool(self._lfo.pitch_depth) << 3 | self._lfo.rate

    def key(self, *, down: bool) -> Writes:
        for number, channel in self._channels:
            yield 0x28, down * key_bits(channel) << 4 | number


class _OpmDriver:
    """Uses the last channels, since only the very last can play noise."""

    def __init__(self, voice: ChipVoice) -> None:
        self._lfo, self._noise_rate = voice.lfo, voice.channels[0].noise_rate
        self._channels = list(zip((7, 6), voice.channels, strict=False))

    def load(self, softer: int) -> Writes:
        lfo = self._lfo
        yield 0x01, 2  # Holds the LFO at its start.
        yield 0x0F, 0 if self._noise_rate is None else 0x80 | self._noise_rate
        yield from ((0x18, lfo.rate), (0x1B, get_args(Wave).index(lfo.wave)))
        yield from ((0x19, lfo.amplitude_depth), (0x19, 0x80 | lfo.pitch_depth))
        for number, channel in self._channels:
            for slot, (_, values) in enumerate(_operator_bytes(channel, softer)):
                for row, value in enumerate(values):
                    yield 0x40 + 0x20 * row + 8 * slot + number, value
            yield 0x20 + number, BOTH_SIDES | channel.feedback << 3 | channel.algorithm
            yield 0x38 + number, channel.pitch_sensitivity << 4 | channel.amplitude_sensitivity

    def tune(self, pitch: int) -> Writes:
        for number, _ in self._channels:
            yield from ((0x28 + number, pitch >> 6), (0x30 + number, pitch % 64 << 2))

    def start_lfo(self) -> Writes:
        yield 0x01, 0

    def key(self, *, down: bool) -> Writes:
        for number, channel in self._channels:
            yield 0x08, down * key_bits(channel) << 3 | number
