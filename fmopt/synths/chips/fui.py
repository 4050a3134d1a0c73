"""Furnace's instruments, in the fixed layout of versions before 127 and the later one of features.

Both are little-endian, and list the operators in the order of the registers.
"""

import contextlib
import struct
import zlib
from typing import NamedTuple

from fmopt.errors import InputError
from fmopt.file_kinds import describe_file
from fmopt.synths.chips.laws import OPERATORS, ChipName
from fmopt.synths.chips.stored import (
    NOT_OURS,
    Settings,
    packed_operator,
    stored_name,
    stored_voice,
)
from fmopt.synths.chips.voice import ChipVoice
from fmopt.synths.reading import MAX_MB, NamedVoice, Remark

NEW_MAGIC, OLD_MAGIC = b"FINS", b"-Furnace instr.-"
_CHIPS: dict[int, ChipName] = {1: "opn2", 33: "opm"}
# What each type of instrument is for, by its number.
_TYPES = (
    *("SN76489", "OPN", "Game Boy", "C64", "sample", "PC Engine", "AY-3-8910", "AY8930", "TIA"),
    *("SAA1099", "VIC", "PET", "VRC6", "OPLL", "OPL", "FDS", "Virtual Boy", "Namco 163", "SCC"),
    *("OPZ", "POKEY", "PC speaker", "WonderSwan", "Lynx", "VERA", "X1-010", "VRC6 saw", "ES5506"),
    *("MultiPCM", "SNES", "Sound Unit", "Namco WSG", "OPL drums", "OPM", "NES", "MSM6258"),
    *("MSM6295", "ADPCM-A", "ADPCM-B", "SegaPCM", "QSound", "YMZ280B", "RF5C68", "MSM5232"),
    *("T6W28", "K007232", "GA20", "Pokémon Mini", "SM8521", "PV-1000", "K053260", "", "TED"),
    *("C140", "C219", "ESFM", "PowerNoise", "PowerNoise", "Dave", "Nintendo DS", "GBA DMA"),
    *("GBA MinMod", "Bifurcator", "SID2", "Supervision", "uPD1771C", "SID3"),
)
_MACRO_FEATURES, END_OF_MACROS = (b"MA", b"O1", b"O2", b"O3", b"O4"), 255
_CHANNEL = ("algorithm", "feedback", "pitch_sensitivity", "amplitude_sensitivity")
_OLD_OPERATOR = (
    *("tremolo", "attack_rate", "decay_rate", "multiple", "release_rate", "sustain_level"),
    *("total_level", "second_detune", "key_scaling", "detune", "sustain_rate", "ssg"),
)
# The versions that added an operator's switch, and a fixed octave for the frequency registers.
SWITCH_VERSION, BLOCK_VERSION = 114, 224


class _FuiContents(NamedTuple):
    """What either form holds.

    Attributes:
        rows: The settings, as `stored_voice` takes them.
        has_macros: None if the file ends before it tells.
    """

    chip: ChipName
    name: str
    rows: list[Settings]
    has_macros: bool | None
    has_fixed_block: bool = False


class _Cursor:
    """Reads a file's fields in turn."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        self._data, self._at = data, at

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise InputError("it is cut short")
        self._at += count
        return self._data[self._at - count : self._at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def string(self) -> bytes:
        return self.take(len(self._data[self._at :].partition(b"\0")[0]) + 1)


def parse_fui(data: bytes, remarks: list[Remark]) -> NamedVoice[ChipVoice]:
    """Return the voice of an OPN or OPM instrument, whose name may be empty."""
    contents = _contents(_inflated(data))
    if contents.has_macros is None:
        remarks.append(Remark("the file is cut short after the voice, so any macros are unknown"))
    elif contents.has_macros:
        remarks.append(Remark("the macros are left out, so it sounds different in Furnace"))
    if contents.has_fixed_block:
        remarks.append(Remark("the fixed block is left out, so key scaling may differ in Furnace"))
    if contents.chip == "opn2" and any(row.get("second_detune") for row in contents.rows):
        remarks.append(Remark("DT2 is left out, since the instrument's type is OPN and not OPM"))
    return NamedVoice(contents.name, stored_voice(contents.chip, contents.rows, remarks))


def _inflated(data: bytes) -> bytes:
    """Furnace compresses only its songs, but other programs may compress an instrument too."""
    with contextlib.suppress(zlib.error):
        return zlib.decompressobj().decompress(data, MAX_MB * 2**20)
    return data


def _contents(data: bytes) -> _FuiContents:
    if data.startswith(NEW_MAGIC):
        return _from_features(_Cursor(data, len(NEW_MAGIC)))
    if not data.startswith(OLD_MAGIC):
        other = describe_file(data)
        raise InputError(f"it is {other}" if other else "it does not start as a FUI file does")
    version, _, start = struct.unpack("<HHI", _Cursor(data, len(OLD_MAGIC)).take(8))
    file = _Cursor(data, start)
    block, _ = file.take(4), file.number(4)  # Early versions leave the block's size at 0.
    if block == b"INS2":
        return _from_features(file)
    if block != b"INST":
        raise InputError("its header does not point to an instrument")
    return _from_fixed_layout(file, version)


def _chip(kind: int) -> ChipName:
    if kind not in _CHIPS:
        title = (kind < len(_TYPES) and _TYPES[kind]) or f"type {kind}"
        raise InputError(f"it is Furnace's {title} instrument, and {NOT_OURS}")
    return _CHIPS[kind]


def _from_features(file: _Cursor) -> _FuiContents:
    version, chip, features = file.number(2), _chip(file.number(2)), {}
    # Samples and wavetables may follow the end mark. Less than a feature's header is padding.
    while file.left >= 4 and (code := file.take(2)) != b"EN" and code.isalnum():
        features[code] = file.take(file.number(2))
    if b"FM" not in features:
        raise InputError("it has no FM settings")
    fm = _Cursor(features[b"FM"])
    switches, wiring, depths, _ = fm.take(4)
    block = fm.number(1) & 15 if version >= BLOCK_VERSION else 0
    if switches & 15 != OPERATORS:
        raise InputError(f"it has {switches & 15} operators, and the chips have {OPERATORS}")
    channel = wiring >> 4 & 7, wiring & 7, depths & 7, depths >> 3 & 3
    rows = [dict(zip(_CHANNEL, channel, strict=True))]
    for slot in range(OPERATORS):
        data = fm.take(8)
        own = {"second_detune": data[7] >> 3 & 3, "keyed": switches >> 4 + slot & 1}
        rows.append(packed_operator(data) | own)
    has_macros = any(_has_steps(features[code]) for code in _MACRO_FEATURES if code in features)
    name = stored_name(features.get(b"NA", b""))
    return _FuiContents(chip, name, rows, has_macros, chip == "opn2" and block > 0)


def _has_steps(feature: bytes) -> bool:
    """Whether any macro has steps. Until one does, their headers follow one another."""
    header_size = max(int.from_bytes(feature[:2], "little"), 2)
    for at in range(2, len(feature) - 1, header_size):
        if feature[at] == END_OF_MACROS:
            break
        if feature[at + 1]:
            return True
    return False


def _from_fixed_layout(file: _Cursor, version: int) -> _FuiContents:
    _, _, kind, _ = file.take(4)
    chip, name = _chip(kind), stored_name(file.string())
    rows = [dict(zip(_CHANNEL, file.take(8), strict=False))]
    for _ in range(OPERATORS):
        data = file.take(32)
        keyed = data[20] if version >= SWITCH_VERSION else 1
        rows.append(dict(zip(_OLD_OPERATOR, data, strict=False)) | {"keyed": keyed})
    try:
        return _FuiContents(chip, name, rows, _has_old_macros(file, version))
    except InputError:
        return _FuiContents(chip, name, rows, has_macros=None)


def _has_old_macros(file: _Cursor, version: int) -> bool:
    """Whether any macro has steps. Until one does, every table of lengths has a fixed place."""

    def any_length(count: int, *, skip: int) -> bool:
        return any(file.take(4 * count + skip)[: 4 * count])

    file.take(4 + 24 + 16)  # For the Game Boy, the C64 and samples.
    count = 8 if version >= 17 else 4
    # After the lengths come as many loop points, and then flags.
    if any_length(count, skip=4 * count + 4):
        return True
    if version >= 29 and (
        any_length(4, skip=4 * 4 + 12)
        or any(any_length(12, skip=4 * 12 + 12) for _ in range(OPERATORS))
    ):
        return True
    if version < 76:
        return False
    # Release points, the macros of other chips' operators, and the OPL's drums.
    file.take(4 * 12 * (1 + OPERATORS))
    if any(any_length(8, skip=2 * 4 * 8 + 8) for _ in range(OPERATORS)):
        return True
    file.take(8)
    file.take(720 * bool(file.number(1)) + 8)  # A map of samples if there is one; the Namco 163.
    return any_length(8, skip=0)
