"""Reading sound files."""

import os
import re
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from fmopt.audio.recording import MAX_SECONDS, Recording, clean, excerpt_bounds
from fmopt.errors import InputError
from fmopt.files import file_sha256

MAX_VALUES = 2**28  # Samples times channels: 1 GB.
_BLOCK = 4096
# Streamed files leave their length unstated, which libsndfile reports as a huge number.
_UNSTATED_LENGTH = 2**36 - 1


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """Soundfile seeks after each read, which fails near a cut and makes MP3 decoding restart."""

    def seekable(self) -> bool:
        return False


def read_recording(path: Path, *, start_s: float = 0, seconds: float | None = None) -> Recording:
    """Read `path`, or the excerpt of it from `start_s`. Length is checked from the header."""
    name = printable(path.name)
    with _open(path) as file:
        rate_hz, stated = file.samplerate, file.frames < _UNSTATED_LENGTH
        if stated or seconds is not None:
            first, count = excerpt_bounds(name, file.frames, rate_hz, start_s, seconds)
        else:
            first, count = excerpt_bounds(name, file.frames, rate_hz, start_s, MAX_SECONDS)
            count += 1
        if count * file.channels > MAX_VALUES:
            raise InputError(f"{name} has too many samples; shorten it with seconds=")
        channels = _read_what_is_there(file, first, count)
        if len(channels) > MAX_SECONDS * rate_hz:
            excerpt_bounds(name, len(channels), rate_hz, 0, None)
        # MP3 headers only estimate the length.
        slack = 0.02 * count + 2304 if file.format == "MP3" else 0
        truncated = (stated and len(channels) < count - slack) or _log_shows_cut(file.extra_info)
    if truncated and len(channels) == 0:
        raise InputError(f"{name} is truncated or damaged: none of its sound can be read")
    warning = f"the file is truncated; the {len(channels) / rate_hz:.2f} s that were read are used"
    return clean(channels, rate_hz, name, file_sha256(path), *[warning] * truncated)


def printable(name: str) -> str:
    """Replace control characters, and bytes that are not text, so that a name is safe to show."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", name)


def _open(path: Path) -> _Stream:
    shown = printable(str(path))
    try:
        if path.is_dir():
            raise InputError(f"{shown} is a folder; give one sound file")
        if path.exists() and not path.is_file():
            raise InputError(f"{shown} is not an ordinary file; save the sound to one first")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{shown} is empty (0 bytes)")
        return _Stream(os.fsencode(path) if os.name == "posix" else path)
    except FileNotFoundError:
        raise InputError(f"{shown} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {shown}: {error.strerror}") from None
    except (soundfile.SoundFileError, TypeError):
        raise InputError(
            f"{shown} is not an audio file that can be read, or its header is damaged; "
            "use WAV, AIFF, FLAC, OGG or MP3"
        ) from None


def _read_what_is_there(file: _Stream, first: int, count: int) -> NDArray[np.float32]:
    blocks = [np.empty((0, file.channels), np.float32)]
    try:
        if first:
            file.seek(first)
        while count > 0 and len(block := file.read(min(count, _BLOCK), "float32", always_2d=True)):
            blocks.append(block)
            count -= len(block)
    except soundfile.SoundFileError:
        pass  # The caller sees that the result is short.
    return np.concatenate(blocks)


def _log_shows_cut(log: str) -> bool:
    """Libsndfile quietly shortens a WAV, AIFF or OGG file that was cut, and only logs it."""
    sizes = re.search(r"^\s*(?:data|SSND)\s*: (\d+) \(should be (\d+)\)", log, re.MULTILINE)
    if sizes:
        stated, actual = map(int, sizes.groups())
        return actual + 8 < stated < 0x7FFF0000  # Larger sizes are a streamed file's placeholder.
    return bool(re.search(r"end-of-stream|Junk after the last page", log, re.IGNORECASE))
