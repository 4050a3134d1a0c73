"""Refusing a file that was given as a recording, a song or a collection, and is something else."""

from pathlib import Path

from fmopt.errors import InputError
from fmopt.file_kinds import CONTROLS, describe_file
from fmopt.files import decode_text, read_bytes

EXAMINED_BYTES = 4096
# What the readers want. Each is also how the description of such a file begins.
SOUND, MIDI, SFZ, MANIFEST = "a sound file", "a MIDI file", "an SFZ instrument", "a CSV manifest"


def wrong_kind(path: Path, data: bytes, wanted: str) -> str | None:
    """Say what a file that begins with `data` is, in place of the `wanted` kind, and what reads it.

    Returns None if its kind is not known, or if it is of the wanted kind and so is damaged.
    """
    found = describe_file(data[:EXAMINED_BYTES], path)
    if found is None or found.startswith(wanted):
        return None
    return f"{path} is not {wanted}: it is {found}"


def read_text_bytes(path: Path, wanted: str, *, max_mb: float) -> bytes:
    """Return the bytes of a text file in any encoding, and refuse a file of another kind."""
    data = read_bytes(path, max_mb=max_mb)
    # Exports from databases leave a stray control character, or pad the file with zeros.
    text = (decode_text(data) or data.decode("latin-1")).rstrip("\0")[:EXAMINED_BYTES]
    is_binary = len(CONTROLS.findall(text)) > 2 + len(text) / 50
    # Text in a code page may begin as a binary file does.
    if is_binary or (data[:8].isascii() and describe_file(data[:EXAMINED_BYTES])):
        unknown = f"{path} is not {wanted}: it is binary data"
        raise InputError(wrong_kind(path, data, wanted) or unknown)
    return data
