"""Reading sound files."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fmopt.audio.decoders import Block, Decoder, UnreadableError, open_decoder
from fmopt.audio.header import FileHeader, read_header
from fmopt.audio.kinds import EXAMINED_BYTES, SOUND, wrong_kind
from fmopt.audio.recording import (
    MAX_SECONDS,
    PastEndError,
    Recording,
    check_format,
    clean,
    excerpt_bounds,
    from_short,
    may_be_short,
)
from fmopt.audio.sf2 import find_note, font_of
from fmopt.audio.sf2_sound import FontDecoder, samples_sha256
from fmopt.errors import InputError
from fmopt.files import file_sha256

MAX_VALUES = 2**28  # Samples times channels: 1 GB.
FORMATS = "WAV, AIFF, FLAC, OGG, MP3, M4A or WebM"
_ENDLESS = 2**62


def read_recording(path: Path, *, start_s: float = 0, seconds: float | None = None) -> Recording:
    """Read `path`, or the excerpt of it from `start_s`. Length is checked from the header."""
    name, whole = printable(path.name), None
    with _open(path, start_s + MAX_SECONDS) as (decoder, header):
        rate_hz, length = decoder.rate_hz, decoder.length
        check_format(name, length, rate_hz)
        if length is not None and may_be_short(length, rate_hz, header):
            whole, truncated = _read(decoder, name, 0, None)
        else:
            channels, truncated = _read(decoder, name, start_s, seconds)
    sha256 = sound_sha256(path)
    if whole is not None:
        made = not truncated and from_short(whole, rate_hz, name, sha256, header, start_s, seconds)
        if made:
            return made
        first, count = excerpt_bounds(name, len(whole), rate_hz, start_s, seconds)
        channels = whole[first : first + count]
    warning = f"the file is truncated; the {len(channels) / rate_hz:.2f} s that were read are used"
    recording = clean(channels, rate_hz, name, sha256, *[warning] * truncated)
    return replace(recording, root_key=header.root_key)


def sample_rate_hz(path: Path) -> int:
    """Return a file's sample rate, without reading its sound."""
    with _open(path, 0) as (decoder, _):
        check_format(printable(path.name), decoder.length, decoder.rate_hz)
        return decoder.rate_hz


def is_stored(path: Path) -> bool:
    """Whether `path` is an ordinary file, or lies in a SoundFont."""
    return os.path.isfile(path) or font_of(path) is not None


def sound_sha256(path: Path) -> str:
    """Return the hash by which a recording is known: its file's, or a SoundFont sample's own."""
    if (file := font_of(path)) is None or file == path:
        return file_sha256(path)
    font, note = find_note(path, file)
    return samples_sha256(font, note.samples, note.root_key)


def printable(name: str) -> str:
    """Replace control characters, and bytes that are not text, so that a name is safe to show."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", name)


@contextlib.contextmanager
def _open(path: Path, until_s: float) -> Iterator[tuple[Decoder, FileHeader]]:
    shown = printable(str(path))
    try:
        if font_file := font_of(path):
            font, note = find_note(path, font_file)
            yield FontDecoder(font, note.samples), FileHeader(note.root_key, has_margins=True)
            return
        if path.is_dir():
            raise InputError(f"{shown} is a folder; give one sound file")
        if path.exists() and not path.is_file():
            raise InputError(f"{shown} is not an ordinary file; save the sound to one first")
        with path.open("rb") as file:
            if not (start := file.read(EXAMINED_BYTES)):
                raise InputError(f"{shown} is empty (0 bytes)")
            header = read_header(file)
            with open_decoder(path, file, header, until_s) as decoder:
                yield decoder, header
    except FileNotFoundError:
        raise InputError(f"{shown} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {shown}: {error.strerror}") from None
    except UnreadableError:
        unknown = "is not an audio file that can be read, or its header is damaged"
        named = wrong_kind(Path(shown), start, SOUND)
        raise InputError(named or f"{shown} {unknown}; use {FORMATS}") from None


def _read(decoder: Decoder, name: str, start_s: float, seconds: float | None) -> tuple[Block, bool]:
    """Return the excerpt `[sample, channel]`, and whether the file is truncated."""
    rate_hz, stated = decoder.rate_hz, decoder.length is not None
    if stated or seconds is not None:
        first, count = excerpt_bounds(name, decoder.length or _ENDLESS, rate_hz, start_s, seconds)
    else:
        first, count = excerpt_bounds(name, _ENDLESS, rate_hz, start_s, MAX_SECONDS)
        count += 1
    if count * decoder.channels > MAX_VALUES:
        raise InputError(f"{name} has too many samples; shorten it with seconds=")
    channels = _read_what_is_there(decoder, first, count)
    if len(channels) > MAX_SECONDS * rate_hz:
        excerpt_bounds(name, len(channels), rate_hz, 0, None)
    truncated = (stated and len(channels) < count - decoder.slack) or decoder.is_cut()
    if truncated and len(channels) == 0:
        raise InputError(f"{name} is truncated or damaged: none of its sound can be read")
    if first and count and len(channels) == 0:
        raise PastEndError(f"start={start_s:g} is past the end of {name}")
    return channels, truncated


def _read_what_is_there(decoder: Decoder, first: int, count: int) -> Block:
    blocks = [np.empty((0, decoder.channels), np.float32)]
    for block in decoder.blocks(first):
        blocks.append(block[:count])
        if (count := count - len(block)) <= 0:
            break
    return np.concatenate(blocks)
