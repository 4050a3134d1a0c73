"""The tables of a SoundFont 2 or 3 file, resolved into each preset's zones.

Section numbers are those of the SoundFont Technical Specification, version 2.04.
"""

import itertools
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from fmopt.audio.header import Chunk, chunks
from fmopt.errors import InputError

MAX_ZONES = 1_000_000
MAX_RECORDS = 2**17  # Twice what the format's 16-bit indices reach.
_BAG, _GENERATOR = "<H2x", "<Hh"
# Each table's record, without the fields that are not read (7.2 to 7.10).
_LAYOUTS = {
    **{b"phdr": "<20s3H12x", b"pbag": _BAG, b"pgen": _GENERATOR},
    **{b"inst": "<20sH", b"ibag": _BAG, b"igen": _GENERATOR},
    b"shdr": "<20s5IBb2H",
}

Amounts = dict[int, int]


class Generator(IntEnum):
    """The parameters of a zone that are read (8.1.2)."""

    START, END, START_COARSE, END_COARSE = 0, 1, 4, 12
    PAN, INSTRUMENT, KEYS, VELOCITIES, FIXED_KEY = 17, 41, 43, 44, 46
    COARSE_TUNE, FINE_TUNE, SAMPLE, CENTS_PER_KEY, ROOT_KEY = 51, 52, 53, 56, 58


_DEFAULTS: Amounts = {Generator.FIXED_KEY: -1, Generator.CENTS_PER_KEY: 100, Generator.ROOT_KEY: -1}
# A preset adds to these. It has no say in a sample's offsets or keys (8.5).
_RELATIVE = (Generator.PAN, Generator.COARSE_TUNE, Generator.FINE_TUNE, Generator.CENTS_PER_KEY)


class SampleType(IntFlag):
    """The bits of a sample's type. SF3 adds `COMPRESSED`."""

    RIGHT, LEFT, COMPRESSED, ROM = 2, 4, 0x10, 0x8000


class Sample(NamedTuple):
    """A sample's header (7.10).

    Attributes:
        start: With `end`, its place among the font's samples, or among their bytes if compressed.
        key: The key at which it was recorded. Over 127 means that it has no pitch.
        cents: How far to bend it when it is played.
        link: The number of the other half of a stereo pair.
    """

    number: int
    name: str
    start: int
    end: int
    loop_start: int
    loop_end: int
    rate_hz: int
    key: int
    cents: int
    link: int
    type: int


class Zone(NamedTuple):
    """A sample as a preset plays it, over `keys` and `velocities` that include both ends."""

    sample: Sample
    keys: tuple[int, int]
    velocities: tuple[int, int]
    amounts: Amounts

    def amount(self, generator: Generator) -> int:
        """Return a parameter's value, or its default."""
        return self.amounts.get(generator, _DEFAULTS.get(generator, 0))


class Preset(NamedTuple):
    """A program of a bank. Each of its `layers` names an instrument."""

    bank: int
    program: int
    name: str
    layers: list[Amounts]


@dataclass(frozen=True, eq=False)
class SoundFont:
    """A font's tables, and where its sound lies.

    Attributes:
        words: The file's bytes that hold the samples' upper 16 bits, or their Ogg streams.
        low_bytes: Those that hold the lowest 8 bits, in a 24-bit font.
    """

    path: Path
    presets: list[Preset]
    instruments: list[list[Amounts]]
    samples: list[Sample]
    words: range
    low_bytes: range | None

    def zones(self, preset: Preset) -> Iterator[Zone]:
        """Yield the zones that some key of `preset` reaches (9.4)."""
        for layer in preset.layers:
            for split in self.instruments[layer[Generator.INSTRUMENT]]:
                keys = _overlap(layer, split, Generator.KEYS)
                velocities = _overlap(layer, split, Generator.VELOCITIES)
                if keys[0] <= keys[1] and max(1, velocities[0]) <= velocities[1]:
                    own = _DEFAULTS | split
                    own |= {each: own.get(each, 0) + layer.get(each, 0) for each in _RELATIVE}
                    yield Zone(self.samples[split[Generator.SAMPLE]], keys, velocities, own)


class _DamagedError(Exception):
    """The bytes break the format. The message says how."""


def is_font(start: bytes) -> bool:
    """Whether a file that begins with these bytes is a SoundFont."""
    return start[:4] == b"RIFF" and start[8:12] == b"sfbk"


def read_font(path: Path) -> SoundFont:
    """Read a font's tables, but none of its sound. Its presets are in order of bank and program."""
    try:
        with path.open("rb") as file:
            font = _font(path, file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except _DamagedError as error:
        raise InputError(f"{path} is a damaged SoundFont ({error}); get a fresh copy") from None
    layers = (layer for preset in font.presets for layer in preset.layers)
    if sum(len(font.instruments[layer[Generator.INSTRUMENT]]) for layer in layers) > MAX_ZONES:
        raise InputError(f"{path} is over the limit of {MAX_ZONES:,} zones; split it")
    return font


def _font(path: Path, file: BinaryIO) -> SoundFont:
    found = dict(_listed_chunks(file))
    version = (found[b"ifil"].unpack("<2H") if b"ifil" in found else None) or (2, 1)
    if version < (2, 0):
        raise InputError(f"{path} is a SoundFont of version 1; convert it to SF2")
    tables = {name: _table(file, name, found.get(name)) for name in _LAYOUTS}
    # Each table ends with a record that only marks where the one before it ends.
    samples = [
        Sample(number, _name(name), *fields)
        for number, (name, *fields) in enumerate(tables[b"shdr"][:-1])
    ]
    instruments = _zones(
        tables[b"inst"], tables[b"ibag"], tables[b"igen"], Generator.SAMPLE, len(samples)
    )
    layers = _zones(
        tables[b"phdr"], tables[b"pbag"], tables[b"pgen"], Generator.INSTRUMENT, len(instruments)
    )
    presets = [
        Preset(bank, program, _name(name), own)
        for (name, program, bank, _), own in zip(tables[b"phdr"][:-1], layers, strict=True)
    ]
    presets.sort(key=lambda preset: (preset.bank, preset.program))
    words, low_bytes = (_span(file, found.get(name)) for name in (b"smpl", b"sm24"))
    has_24_bits = version >= (2, 4) and len(low_bytes) - len(words) // 2 in (0, 1)  # 6.2
    return SoundFont(path, presets, instruments, samples, words, low_bytes if has_24_bits else None)


def _listed_chunks(file: BinaryIO) -> Iterator[tuple[bytes, Chunk]]:
    """Yield the chunks inside the file's lists."""
    for name, outer in chunks(file, "<"):
        if name == b"LIST":
            for inner, chunk in chunks(file, "<", outer.offset + 4):
                if chunk.offset > outer.offset + outer.size:
                    break
                yield inner, chunk


def _span(file: BinaryIO, chunk: Chunk | None) -> range:
    """Return the bytes of a chunk that the file holds."""
    end = file.seek(0, 2)
    return range(chunk.offset, min(chunk.offset + chunk.size, end)) if chunk else range(0)


def _table(file: BinaryIO, name: bytes, chunk: Chunk | None) -> list[tuple[Any, ...]]:
    if chunk is None or len(_span(file, chunk)) < chunk.size:
        raise _DamagedError(f"it is cut short, or lacks the table {name.decode()}")
    count, left_over = divmod(chunk.size, struct.calcsize(_LAYOUTS[name]))
    if left_over or count > MAX_RECORDS:
        raise _DamagedError(f"its table {name.decode()} has an impossible size")
    file.seek(chunk.offset)
    return list(struct.iter_unpack(_LAYOUTS[name], file.read(chunk.size)))


def _zones(
    headers: Sequence[tuple[Any, ...]],
    bags: Sequence[tuple[Any, ...]],
    generators: Sequence[tuple[Any, ...]],
    target: Generator,
    count: int,
) -> list[list[Amounts]]:
    """Return each preset's or instrument's zones, with what they inherit from its global zone.

    A zone ends at the generator `target`, which names one of `count` instruments or samples.
    """
    known, first_generators = set(Generator), [first for (first,) in bags]
    zones = []
    for span in _slices(first_generators, len(generators)):
        zone: Amounts = {}
        for generator, amount in generators[span]:
            if generator == target:
                zone[target] = amount & 0xFFFF
                if zone[target] >= count:
                    raise _DamagedError(f"a zone's {target.name.lower()} is missing")
                break
            if generator in known:
                zone[generator] = amount
        zones.append(zone)
    resolved = []
    for span in _slices([header[-1] for header in headers], len(zones)):
        own = zones[span]
        shared = own[0] if own and target not in own[0] else {}
        resolved.append([shared | zone for zone in own if target in zone])
    return resolved


def _slices(firsts: Sequence[int], length: int) -> list[slice]:
    """Return each record's part of the next table, which runs to where the next one's begins."""
    if any(first > after for first, after in itertools.pairwise([*firsts, length])):
        raise _DamagedError("its zones are out of order")
    return [slice(*pair) for pair in itertools.pairwise(firsts)]


def _overlap(layer: Amounts, split: Amounts, generator: Generator) -> tuple[int, int]:
    """Return where two ranges meet. Each has its lowest value in its low byte."""
    ranges = [divmod(zone.get(generator, 127 << 8) & 0xFFFF, 256) for zone in (layer, split)]
    return max(low for _, low in ranges), min(127, *(high for high, _ in ranges))


def _name(field: bytes) -> str:
    """Names should be ASCII, but editors write their own encoding."""
    name = field.partition(b"\0")[0]
    try:
        return name.decode().strip()
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace").strip()
