"""The text banks of VOPM, which most OPM synthesisers and trackers read."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, get_args

from fmopt.errors import InputError
from fmopt.synths.chips.laws import FULL_DEPTH, Wave
from fmopt.synths.chips.registers import detune_code, detune_of, key_bits
from fmopt.synths.chips.stored import HIGHEST, MAX_VOICES, Settings, tidy_name
from fmopt.synths.chips.voice import Channel, ChipLfo, ChipOperator, ChipVoice
from fmopt.synths.reading import NamedVoice, Remark

BANK_VOICES, NAME_LENGTH = 128, 15
OPM_MAGIC = b"//MiOPMdrv"
# Readers know the format by the first line, with its spelling.
_HEADER = """\
//MiOPMdrv sound bank Paramer Ver2002.04.22
//LFO: LFRQ AMD PMD WF NFRQ
//@:[Num] [Name]
//CH: PAN FL CON AMS PMS SLOT NE
//[OPname]: AR D1R D2R RR D1L TL KS MUL DT1 DT2 AMS-EN
"""
_OPERATORS = ("M1", "C1", "M2", "C2")
_COLUMNS = (
    *("attack_rate", "decay_rate", "sustain_rate", "release_rate", "sustain_level"),
    *("total_level", "key_scaling", "multiple", "detune", "second_detune", "tremolo"),
)
# The numbers on each kind of line.
_FIELDS = {
    "LFO": ("rate", "amplitude_depth", "pitch_depth", "wave", "noise_rate"),
    "CH": (
        *("pan", "feedback", "algorithm", "amplitude_sensitivity", "pitch_sensitivity"),
        *("slots", "noisy"),
    ),
    **dict.fromkeys(_OPERATORS, _COLUMNS),
}
# The other numbers are switches, or are not used.
_HIGHEST = HIGHEST | {
    **{"rate": 255, "amplitude_depth": FULL_DEPTH, "pitch_depth": FULL_DEPTH},
    **{"wave": 3, "noise_rate": 31},
}
_CENTRE, _ON = 64, 128
_TITLE = re.compile(r"@\s*:?\s*\d*(.*)")
_NUMBER = re.compile(r"[-+]?[0-9]{1,9}(?=(\.0*)?$)")
# Other readers take this line for a comment.
_KEPT_AMS = re.compile(r"//\s*Tremolo: set AMS to ([1-3])\b")


class BankEntry(NamedTuple):
    """An instrument to be written.

    Attributes:
        comment: A line to follow it.
        kept_ams: A sensitivity to tremolo for a comment that only fmopt reads back, or 0.
    """

    name: str
    lfo: ChipLfo
    channel: Channel
    comment: str = ""
    kept_ams: int = 0


def opm_bank(entries: Sequence[BankEntry]) -> str:
    """Return a bank of these OPM channels. Names are cut to what VOPM holds."""
    lines = _HEADER.splitlines()
    for number, (name, lfo, channel, comment, kept_ams) in enumerate(entries):
        wave, noise = get_args(Wave).index(lfo.wave), channel.noise_rate
        depths = channel.amplitude_sensitivity, channel.pitch_sensitivity
        switches = key_bits(channel) << 3, _ON * (noise is not None)
        rows = {
            "LFO": [lfo.rate, lfo.amplitude_depth, lfo.pitch_depth, wave, noise or 0],
            "CH": [_CENTRE, channel.feedback, channel.algorithm, *depths, *switches],
        }
        for label, o in zip(_OPERATORS, channel.operators, strict=True):
            own = vars(o) | {"detune": detune_code(o.detune), "tremolo": _ON * o.tremolo}
            rows[label] = [own[column] for column in _COLUMNS]
        lines += ["", f"@:{number} {bank_name(name)}"]
        lines += [f"{label}:" + "".join(f" {n:3d}" for n in row) for label, row in rows.items()]
        lines += [f"//Tremolo: set AMS to {kept_ams}"] * bool(kept_ams)
        lines += [f"//{comment}"] * bool(comment)
    return "\r\n".join([*lines, ""])


def bank_name(name: str) -> str:
    """Return a name as VOPM holds it. A long one keeps its end, which often tells the note."""
    letters = unicodedata.normalize("NFKD", name.replace("♯", "#").replace("♭", "b"))
    words = tidy_name(letters.encode("ascii", "ignore").decode()) or "voice"
    short = words if len(words) <= NAME_LENGTH else words[: NAME_LENGTH - 5] + words[-5:]
    return re.sub("/+", "/", short)  # Two would start a comment.


@dataclass
class _VoiceLines:
    """A voice's lines as they are read: their numbers, what was mended, and what cannot be."""

    line: int
    name: str
    rows: dict[str, Settings] = field(default_factory=dict)
    kept_ams: int = 0
    mended: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def add(self, line: int, label: str, words: list[str]) -> None:
        names = _FIELDS[label]
        numbers = [int(found[0]) for found in map(_NUMBER.match, words[: len(names)]) if found]
        if label in self.rows:
            self.faults.append(f"line {line} is a second {label}: in one voice")
        elif len(numbers) < len(names):
            self.faults.append(f"line {line} needs {len(names)} whole numbers after {label}:")
        else:
            if len(words) > len(names):
                self.mended.append(f"line {line} is read up to its first {len(names)} numbers")
            pairs = zip(names, numbers, strict=True)
            self.rows[label] = {name: self._in_range(line, name, value) for name, value in pairs}

    def _in_range(self, line: int, name: str, value: int) -> int:
        """Take the nearest value. These were typed, so their low bits would mean nothing."""
        if name == "detune" and value < 0:
            nearest, code = max(value, -3), detune_code(max(value, -3))
        else:
            nearest = code = max(min(value, _HIGHEST.get(name, value)), 0)
        if nearest != value:
            self.mended.append(f"the {name} of {value} on line {line} is read as {nearest}")
        return code

    @property
    def fault(self) -> str | None:
        """Why it cannot be a voice, if it cannot."""
        missing = (label for label in _FIELDS if label not in self.rows and label != "LFO")
        absences = (f"in the voice at line {self.line}, {label}: is missing" for label in missing)
        return next(chain(self.faults, absences), None)


def parse_opm(text: str, remarks: list[Remark] | None = None) -> list[NamedVoice[ChipVoice]]:
    """Return a bank's named voices. `remarks` gains each line that was mended or left out.

    Raises:
        InputError: If no voice is whole. The message names the first line that is wrong.
    """
    remarks = [] if remarks is None else remarks
    entries, unknown = _entries(text)
    if not entries:
        reason = f"line {unknown[0][0]} should start with @: and a number" if unknown else ""
        raise InputError(reason or "it has no line that starts a voice, such as '@:0 Piano'")
    voices: list[NamedVoice[ChipVoice]] = []
    for entry in entries:
        if fault := entry.fault:
            remarks.append(Remark(f"{fault}, so {entry.name!r} is left out and not counted"))
        else:
            remarks += [Remark(mended, len(voices)) for mended in entry.mended]
            voices.append(NamedVoice(entry.name, _voice(entry)))
    if not voices:
        raise InputError(entries[0].fault)
    remarks += [Remark(f"line {line}, {start!r}, is ignored") for line, start in unknown]
    return voices


def _entries(text: str) -> tuple[list[_VoiceLines], list[tuple[int, str]]]:
    """Return each voice's lines, and the number and start of each line that belongs to none."""
    entries: list[_VoiceLines] = []
    unknown = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        line = line.replace("\ufeff", "").strip().strip("\x1a\0")
        if title := _TITLE.match(line):
            entries.append(_VoiceLines(number, tidy_name(title[1].partition("//")[0])))
            if len(entries) > MAX_VOICES:
                raise InputError(f"it has more than the limit of {MAX_VOICES} voices")
        elif entries and (kept := _KEPT_AMS.match(line)):
            entries[-1].kept_ams = int(kept[1])
        elif content := unicodedata.normalize("NFKC", line.partition("//")[0]).strip():
            label, _, rest = content.partition(":")
            if entries and (label := label.strip().upper()) in _FIELDS:
                entries[-1].add(number, label, rest.replace(",", " ").split())
            else:
                unknown.append((number, content[:20]))
    return entries, unknown


def _voice(entry: _VoiceLines) -> ChipVoice:
    lfo = entry.rows.get("LFO", dict.fromkeys(_FIELDS["LFO"], 0))
    _, feedback, algorithm, amplitude, pitch, slots, noisy = entry.rows["CH"].values()
    # Some editors write the four switches unshifted.
    slots = slots if slots & 7 and slots < 16 else slots >> 3
    operators = []
    for place, label in enumerate(_OPERATORS):
        own: dict[str, Any] = dict(entry.rows[label])
        own |= {"detune": detune_of(own["detune"]), "tremolo": bool(own["tremolo"])}
        operators.append(ChipOperator(**own, keyed=bool(slots >> place & 1)))
    amplitude, noise = amplitude or entry.kept_ams, lfo["noise_rate"] if noisy else None
    channel = Channel(algorithm, tuple(operators), feedback, pitch, amplitude, noise)
    depths = lfo["pitch_depth"], lfo["amplitude_depth"]
    return ChipVoice("opm", (channel,), ChipLfo(lfo["rate"], get_args(Wave)[lfo["wave"]], *depths))
