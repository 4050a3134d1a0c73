"""A four-operator chip's voice as a patch."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fmopt.arrays import Floats
from fmopt.notes import key_hz
from fmopt.patch.base import Header
from fmopt.patch.fields import field, number, rounded
from fmopt.patch.voice import BANK_KEY, BANK_SECONDS, SynthPatch, read_playing, read_settings
from fmopt.synths.chips.panel import panel, release_seconds
from fmopt.synths.chips.render import render
from fmopt.synths.chips.voice import Channel, ChipLfo, ChipOperator, ChipVoice
from fmopt.synths.panel import Panel
from fmopt.synths.playing import Key

# For a voice from a file. The gain leaves room for four carriers in phase.
BANK_RATE_HZ, BANK_GAIN = 44_100, 1 / 4


@dataclass(frozen=True, eq=False)
class ChipPatch(SynthPatch[ChipVoice]):
    """A voice of the YM2612 or YM2151, whose key is `tuning_cents` above `midi_note`."""

    kind: ClassVar[str] = "chip"

    tuning_cents: float = 0

    @property
    def format_version(self) -> int:
        return 3

    @property
    def size(self) -> int:
        """The numbers of a DMP preset for each channel, the LFO's, and four for the keystroke."""
        return 48 * len(self.voice.channels) + len(vars(self.voice.lfo)) + 4

    @property
    def key(self) -> Key:
        return Key(self.midi_note + self.tuning_cents / 100, self.hold_seconds, self.velocity)

    @property
    def playing(self) -> dict[str, float]:
        return super().playing | {"tuning_cents": rounded(self.tuning_cents)}

    def keystroke(self, key: Key, n_samples: int) -> NDArray[np.float32]:
        return render(self.voice, key, n_samples, self.sample_rate_hz)

    def note_seconds(self, key: Key) -> float:
        return key.hold_s + release_seconds(self.voice, key.note)

    def panels(self, times_s: Floats) -> list[Panel]:
        return [panel(self.voice, channel, self.key, times_s) for channel in self.voice.channels]

    def document(self) -> dict[str, Any]:
        voice = asdict(self.voice)
        channels = [c | {"operators": list(c["operators"])} for c in voice.pop("channels")]
        return {**self.playing, "voice": voice | {"channels": channels}}

    @classmethod
    def from_document(cls, header: Header, document: Any) -> Self:
        voice = field(document, "voice", dict)
        parts = {
            "channels": tuple(map(_read_channel, field(voice, "channels", list))),
            "lfo": read_settings(ChipLfo, field(voice, "lfo", dict), "the lfo"),
        }
        return cls(
            **header,
            **read_playing(document),
            voice=read_settings(ChipVoice, voice | parts, "the voice"),
            tuning_cents=number(document, "tuning_cents", -100, 100),
        )


def _read_channel(channel: Any) -> Channel:
    operators = tuple(
        read_settings(ChipOperator, operator, f"operator {position}")
        for position, operator in enumerate(field(channel, "operators", list), start=1)
    )
    return read_settings(Channel, channel | {"operators": operators}, "a channel")


def chip_patch(name: str, voice: ChipVoice) -> ChipPatch:
    """Return a voice from a file, ready to play on middle C."""
    note = round(BANK_KEY.note)
    f0_hz, n_samples = key_hz(note), BANK_SECONDS * BANK_RATE_HZ
    playing = note, BANK_KEY.velocity, 0.0, BANK_KEY.hold_s, BANK_GAIN
    return ChipPatch(name, voice.chip, f0_hz, BANK_RATE_HZ, n_samples, voice, *playing)
