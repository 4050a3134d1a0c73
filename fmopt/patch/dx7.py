"""A DX7 voice as a patch."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fmopt.arrays import Floats
from fmopt.notes import key_hz, key_of
from fmopt.patch.base import Header
from fmopt.patch.fields import field, integer
from fmopt.patch.voice import BANK_KEY, BANK_SECONDS, SynthPatch, read_playing, read_settings
from fmopt.synths.dx7.controls import main_detune, note_seconds
from fmopt.synths.dx7.layout import NAME_LENGTH
from fmopt.synths.dx7.panel import panel
from fmopt.synths.dx7.render import render
from fmopt.synths.dx7.scales import ENGINE_RATE_HZ, base_hz
from fmopt.synths.dx7.voice import Lfo, Operator, PitchEnvelope, Voice
from fmopt.synths.panel import Panel
from fmopt.synths.playing import Key

# What version 2 of the file lacks.
_SCALING = ("rate_scaling", "break_point", "left_depth", "right_depth", "left_curve", "right_curve")
_LATER_OPERATOR = ("level4", "fixed", *_SCALING)
_EARLY_WAVES, _EARLY_PITCH_LEVELS = ("sine", "triangle"), range(18, 86)
# For a voice from a bank. It leaves room for six carriers in phase.
BANK_GAIN = 1 / 6


@dataclass(frozen=True, eq=False)
class VoicePatch(SynthPatch[Voice]):
    """A DX7 voice, and how to play it like the recording.

    Attributes:
        by_interval: Whether another pitch is reached by its interval from `f0_hz`, as on a
            keyboard. If not, the key is bent until a ratio of 1 on the strongest carrier has it.
    """

    kind: ClassVar[str] = "dx7"

    by_interval: bool = False

    @property
    def format_version(self) -> int:
        """The earliest version of the file that can hold it."""
        voice, plain = self.voice, Operator()
        later = {name: getattr(plain, name) for name in _LATER_OPERATOR}
        is_early = (
            all(o.level1 and o == replace(o, **later) for o in voice.operators)
            and voice.pitch_envelope == PitchEnvelope.flat(voice.pitch_level)
            and voice.pitch_level in _EARLY_PITCH_LEVELS
            and voice.lfo.wave in _EARLY_WAVES
            and voice.lfo.sync
            and voice.key_sync
        )
        return 2 if is_early and not self.by_interval else 3

    @property
    def size(self) -> int:
        """The voice's numbers, with the onset, the hold and the gain."""
        voice = self.document()["voice"]
        parts = [*voice.pop("operators"), *voice.values()]
        return sum(len(part) if isinstance(part, dict) else 1 for part in parts) + 3

    def keystroke(self, key: Key, n_samples: int) -> NDArray[np.float32]:
        return render(self.voice, key, n_samples, self.sample_rate_hz)

    def note_seconds(self, key: Key) -> float:
        return note_seconds(self.voice, key)

    def panels(self, times_s: Floats) -> list[Panel]:
        return [panel(self.voice, self.key, times_s)]

    def note_for(self, f0_hz: float) -> float:
        if self.by_interval:
            return super().note_for(f0_hz)
        note = key_of(f0_hz)
        return 2 * note - key_of(base_hz(self.voice, note, main_detune(self.voice)))

    def document(self) -> dict[str, Any]:
        """Return the keys of `patch.json` that follow the header."""
        voice = asdict(self.voice)
        voice["operators"] = list(voice.pop("operators"))
        if self.format_version > 2:
            return {**self.playing, "by_interval": self.by_interval, "voice": voice}
        del voice["key_sync"], voice["lfo"]["sync"]
        for operator in voice["operators"]:
            for name in _LATER_OPERATOR:
                del operator[name]
        voice["pitch_envelope"] = self.voice.pitch_level
        early = {"pitch_level" if key == "pitch_envelope" else key: v for key, v in voice.items()}
        return {**self.playing, "voice": early}

    @classmethod
    def from_document(cls, header: Header, document: Any) -> Self:
        """Undo `document`, or raise an `InputError` that says what is wrong."""
        voice = field(document, "voice", dict)
        is_early = document.get("format_version", 2) < 3
        optional = (*_LATER_OPERATOR, "sync", "key_sync") if is_early else ()
        operators = tuple(
            read_settings(Operator, operator, f"operator {position}", optional)
            for position, operator in enumerate(field(voice, "operators", list), start=1)
        )
        if is_early:
            pitch = PitchEnvelope.flat(integer(voice, "pitch_level", 0, 99))
        else:
            levels = field(voice, "pitch_envelope", dict)
            pitch = read_settings(PitchEnvelope, levels, "the pitch_envelope")
        lfo = read_settings(Lfo, field(voice, "lfo", dict), "the lfo", optional)
        parts = {"operators": operators, "pitch_envelope": pitch, "lfo": lfo}
        return cls(
            **header,
            **read_playing(document),
            voice=read_settings(Voice, voice | parts, "the voice", optional),
            by_interval=not is_early and field(document, "by_interval", bool),
        )


def dx7_patch(name: str, voice: Voice) -> VoicePatch:
    """Return a voice from a file, ready to play on middle C."""
    note, rate_hz = round(BANK_KEY.note), ENGINE_RATE_HZ
    kind, f0_hz, n_samples = VoicePatch.kind, key_hz(note), BANK_SECONDS * rate_hz
    playing = note, BANK_KEY.velocity, 0.0, BANK_KEY.hold_s, BANK_GAIN
    # A name of the display's full length is written to a bank exactly as it is.
    name = name.ljust(NAME_LENGTH)
    return VoicePatch(name, kind, f0_hz, rate_hz, n_samples, voice, *playing, by_interval=True)
