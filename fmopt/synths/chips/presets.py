"""TFI, VGI and DMP files: one channel, a byte for each setting, operators in register order."""

from collections.abc import Sequence
from typing import NamedTuple

from fmopt.errors import InputError
from fmopt.synths.chips.laws import OPERATORS, QUIETEST, REGISTER_ORDER, ChipName
from fmopt.synths.chips.stored import (
    NO_DETUNE,
    NOT_OURS,
    Settings,
    count_stray_bits,
    sensitivities,
    stored_voice,
)
from fmopt.synths.chips.voice import Channel, ChipVoice
from fmopt.synths.reading import Remark

_TFI = (
    *("multiple", "detune", "total_level", "key_scaling", "attack_rate", "decay_rate"),
    *("sustain_rate", "release_rate", "sustain_level", "ssg"),
)
_DMP = (
    *("multiple", "total_level", "attack_rate", "decay_rate", "sustain_level", "release_rate"),
    *("tremolo", "key_scaling", "detune", "sustain_rate", "ssg"),
)
_DMP_CHANNEL = ("pitch_sensitivity", "feedback", "algorithm", "amplitude_sensitivity")
DMP_VERSION, FM_MODE, MEGA_DRIVE = 11, 1, 0x02
# The Neo Geo's chip has the Mega Drive's voices. 0x40 marks a mode of the third channel.
_SYSTEMS: dict[int, ChipName] = {MEGA_DRIVE: "opn2", 0x08: "opm", 0x09: "opn2"}
_OTHER_SYSTEMS = {
    **{0x01: "the YMU759", 0x03: "the Master System", 0x04: "the Game Boy"},
    **{0x05: "the PC Engine", 0x06: "the NES", 0x07: "the C64", 0x17: "the C64"},
}
# What editors and transfers add to a file. Old systems filled its last sector.
PADDING, MAX_EXTRA_BYTES = b"\0\r\n\x1a", 512
# These formats have no signature. In other data, some 35 of the values are out of range.
MAX_STRAY_VALUES = 16


def tfi(channel: Channel) -> bytes:
    """Return the file for an OPN2's channel. It has no place for the LFO."""
    return bytes([channel.algorithm, channel.feedback, *_operator_bytes(channel, _TFI)])


def dmp(channel: Channel, chip: ChipName) -> bytes:
    """Return DefleMask's preset. Of the LFO it holds only the channel's sensitivities."""
    system = next(code for code, name in _SYSTEMS.items() if name == chip)
    own = channel.pitch_sensitivity, channel.feedback, channel.algorithm
    header = [DMP_VERSION, system, FM_MODE, *own, channel.amplitude_sensitivity]
    return bytes([*header, *_operator_bytes(channel, _DMP)])


def _operator_bytes(channel: Channel, names: Sequence[str]) -> list[int]:
    values = []
    for operator in (channel.operators[index] for index in REGISTER_ORDER):
        own = vars(operator) | {"detune": operator.second_detune << 4 | operator.detune + NO_DETUNE}
        own["total_level"] = operator.total_level if operator.keyed else QUIETEST
        values += [int(own[name]) for name in names]
    return values


class _PresetLayout(NamedTuple):
    """Where a preset's settings start, the channel's in their order, and each operator's."""

    start: int
    channel: tuple[str, ...]
    operator: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.start + len(self.channel) + OPERATORS * len(self.operator)

    def unpacked(self, data: bytes) -> list[Settings]:
        """Return the channel's settings, and then each operator's."""
        values = iter(data[self.start :])
        rows = [self.channel, *[self.operator] * OPERATORS]
        channel, *operators = ({name: next(values) for name in row} for row in rows)
        if "sensitivities" in channel:
            channel |= sensitivities(channel.pop("sensitivities"))
        for own in operators:
            own["second_detune"], own["detune"] = divmod(own["detune"], 16)
            if self == _VGI_LAYOUT:
                own["tremolo"], own["decay_rate"] = divmod(own["decay_rate"], 128)
        return [channel, *operators]


_TFI_LAYOUT = _PresetLayout(0, ("algorithm", "feedback"), _TFI)
_VGI_LAYOUT = _PresetLayout(0, ("algorithm", "feedback", "sensitivities"), _TFI)


def parse_tfi(data: bytes, remarks: list[Remark]) -> ChipVoice:
    """Undo `tfi`. A VGI file under this name is read too."""
    return _parse(data, "TFI", "opn2", [_TFI_LAYOUT, _VGI_LAYOUT], remarks)


def parse_vgi(data: bytes, remarks: list[Remark]) -> ChipVoice:
    """Read VGM Music Maker's preset: TFI, with the sensitivities and switches for the LFO."""
    return _parse(data, "VGI", "opn2", [_VGI_LAYOUT], remarks)


def parse_dmp(data: bytes, remarks: list[Remark]) -> ChipVoice:
    """Undo `dmp`. Versions before 11 name no system, and are taken for the Mega Drive's."""
    if len(data) < 3 or data[0] > DMP_VERSION:
        raise InputError(f"it does not start with a DMP version from 0 to {DMP_VERSION}")
    version, chip = data[0], _SYSTEMS[MEGA_DRIVE]
    if version == DMP_VERSION:
        system = data[1] & ~0x40
        if system not in _SYSTEMS:
            other = _OTHER_SYSTEMS.get(system, f"system {system}")
            raise InputError(f"it is DefleMask's instrument for {other}, and {NOT_OURS}")
        chip = _SYSTEMS[system]
    if version > 1 and data[1 + (version == DMP_VERSION)] != FM_MODE:
        raise InputError(f"it is DefleMask's standard instrument of macros, and {NOT_OURS}")
    # Before version 10, a byte gives the number of operators. Not all writers keep to that.
    starts = (3,) if version == DMP_VERSION else (2, 3) if version == 10 else (3, 2)
    layouts = [_PresetLayout(start, _DMP_CHANNEL, _DMP) for start in starts]
    if version <= 1:  # These have no mode, and no sensitivity to vibrato.
        layouts.insert(0, _PresetLayout(2, _DMP_CHANNEL[1:], _DMP))
    return _parse(data, f"version {version} DMP", chip, layouts, remarks)


def _parse(
    data: bytes, format: str, chip: ChipName, layouts: list[_PresetLayout], remarks: list[Remark]
) -> ChipVoice:
    """Read by the layout that suits the bytes best, since the size alone can be ambiguous."""

    def misfit(layout: _PresetLayout) -> tuple[int, bool, int]:
        extra = data[layout.size :]
        stray = count_stray_bits(layout.unpacked(data))
        return stray, bool(extra.strip(PADDING)), len(extra.rstrip(b"\r\n\x1a"))

    wrong_size = f"a {format} file has {layouts[0].size} bytes, and it has {len(data)}"
    # The first layout is the usual one. Another must fit perfectly.
    possible = [
        each
        for each in layouts
        if each.size <= len(data) and (each == layouts[0] or not any(misfit(each)[:2]))
    ]
    if not possible:
        raise InputError(wrong_size)
    layout = min(possible, key=misfit)
    stray, has_extra, _ = misfit(layout)
    if len(data) > layout.size + MAX_EXTRA_BYTES or (stray and has_extra):
        raise InputError(wrong_size)
    if stray > MAX_STRAY_VALUES:
        raise InputError(f"its values are not those of a {format} file")
    if has_extra:
        remarks.append(Remark(f"{len(data) - layout.size} bytes after the voice are ignored"))
    return stored_voice(chip, layout.unpacked(data), remarks)
