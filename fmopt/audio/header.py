"""What a WAV or AIFF file's chunks say beyond its samples. A FLAC file may keep them too."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

MAX_CHUNKS = 1000
_HEAD_BYTES = 64
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">", b"FORM": ">"}
_FLAC_APPLICATION = 2


@dataclass(frozen=True)
class FileHeader:
    """The facts that soundfile does not give. None stands for one that is not stated.

    Attributes:
        root_key: The MIDI key that plays the sound as recorded, with its fine tuning.
        loop_samples: The length of the first loop.
        frame_samples: The length of each frame of a wavetable.
        ogg_bytes: Where the Ogg stream lies, in a WAV file that holds one.
        unfinished: Whether sound follows a `data` chunk whose size was never filled in.
        missing_bytes: How much of the `data` chunk lies past the end of the file.
        has_margins: Whether a looped cycle may have spare samples around it, as in a SoundFont.
    """

    root_key: float | None = None
    loop_samples: int | None = None
    frame_samples: int | None = None
    ogg_bytes: range | None = None
    unfinished: bool = False
    missing_bytes: int = 0
    has_margins: bool = False


@dataclass(frozen=True)
class Chunk:
    """Where a chunk's contents lie, and how they begin."""

    offset: int
    size: int
    head: bytes  # The bytes from `offset`, even past the chunk's end.

    def unpack(self, layout: str) -> tuple[int, ...] | None:
        """Return its first fields, or None if it is too short for them."""
        fits = struct.calcsize(layout) <= min(self.size, len(self.head))
        return struct.unpack_from(layout, self.head) if fits else None


def read_header(file: BinaryIO) -> FileHeader:
    """Read the chunks of an open file. Those that are damaged or unknown are passed over."""
    file.seek(0)
    magic = file.read(4)
    if magic in _BYTE_ORDERS:
        found = dict(chunks(file, _BYTE_ORDERS[magic]))
    else:
        found = dict(_flac_chunks(file)) if magic == b"fLaC" else {}
    data = found.get(b"data") if magic in _BYTE_ORDERS else None
    loop = found[b"smpl"].unpack("<28xI12x2I") if b"smpl" in found else None
    header = FileHeader(
        root_key=_root_key(found),
        loop_samples=loop[2] - loop[1] + 1 if loop and loop[0] else None,
        frame_samples=_frame_samples(found),
    )
    if data is None:
        return header
    file_end, data_end = file.seek(0, 2), data.offset + data.size
    if data.head.startswith(b"OggS"):
        end = min(data_end, file_end) if data.size else file_end
        return replace(header, ogg_bytes=range(data.offset, end))
    unfinished = data.size == 0 and _is_sound(data, file_end)
    return replace(header, unfinished=unfinished, missing_bytes=max(0, data_end - file_end))


def chunks(file: BinaryIO, order: str, position: int = 12) -> Iterator[tuple[bytes, Chunk]]:
    """Yield the name and place of each chunk from `position` on. `order` is `<` or `>`."""
    long_size = None
    for _ in range(MAX_CHUNKS):
        file.seek(position)
        if len(start := file.read(8 + _HEAD_BYTES)) < 8:
            return
        name, size = struct.unpack_from(f"{order}4sI", start)
        if name == b"data" and long_size is not None:
            size = min(long_size, 2**60)
        chunk = Chunk(position + 8, size, start[8:])
        if name == b"ds64" and (sizes := chunk.unpack("<2Q")):
            long_size = sizes[1]
        yield name, chunk
        position = chunk.offset + size
        if position >= file.seek(0, 2) or (size == 0 and name == b"data"):
            return
        file.seek(position)
        # A chunk of odd size should be padded with a zero, and some writers leave it out.
        position += size % 2 and not file.read(1).isalpha()


def _flac_chunks(file: BinaryIO) -> Iterator[tuple[bytes, Chunk]]:
    """Yield the chunks that `flac --keep-foreign-metadata` stores, one to a block."""
    position = 4
    for _ in range(MAX_CHUNKS):
        file.seek(position)
        if len(start := file.read(16 + _HEAD_BYTES)) < 16:
            return
        order = {b"riff": "<", b"aiff": ">"}.get(start[4:8])
        if start[0] & 0x7F == _FLAC_APPLICATION and order:
            name, size = struct.unpack_from(f"{order}4sI", start, 8)
            yield name, Chunk(position + 16, size, start[16:])
        if start[0] & 0x80:  # The last block.
            return
        position += 4 + int.from_bytes(start[1:4])


def _is_sound(data: Chunk, file_end: int) -> bool:
    """Whether samples follow an empty `data` chunk, and not another chunk or the file's end."""
    fits = data.offset + 8 + int.from_bytes(data.head[4:8], "little") <= file_end
    return len(data.head) >= 8 and not (fits and re.match(rb"[\w ]{4}", data.head))


def _root_key(found: dict[bytes, Chunk]) -> float | None:
    # `smpl` says how sharp the sound is. The others say how far to bend it when it is played.
    keys = []
    if b"smpl" in found and (unity := found[b"smpl"].unpack("<12x2I")):
        keys.append((unity[0], unity[1] / 2**32))
    for name in (b"inst", b"INST"):
        if name in found and (base := found[name].unpack("Bb")):
            keys.append((base[0], -base[1] / 100))
    # Editors write 0 where no key was chosen.
    return next((key + fraction for key, fraction in keys if 0 < key <= 127), None)


def _frame_samples(found: dict[bytes, Chunk]) -> int | None:
    if b"clm " in found and (serum := re.match(rb"<!>(\d{2,5})", found[b"clm "].head)):
        return int(serum[1])
    surge = found[b"srge"].unpack("<4xI") if b"srge" in found else None
    return surge[0] if surge else None
