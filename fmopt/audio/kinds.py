"""Refusing a file that was given as a recording, a song or a collection, and is something else."""

import re
from pathlib import Path

from fmopt.errors import InputError
from fmopt.file_kinds import describe_file
from fmopt.files import decode_text, read_bytes

EXAMINED_BYTES = 4096
# What the readers want. Each is also how the description of such a file begins.
SOUND, MIDI, SFZ, MANIFEST = "a sound file", "a MIDI file", "an SFZ instrument", "a CSV manifest"

_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_OTHER_SAMPLER = "a sampler's instrument that fmopt does not read; convert it to SF2 or SFZ"
_PACKED_FONT = "a packed SoundFont; unpack it to SF2"
_SPREADSHEET = "a spreadsheet; export it as CSV"
# The kinds that lie among samples and their lists, beyond those that `describe_file` knows.
_SIGNATURES = {
    rb"MThd\0.*\xf0.{1,3}\x43[\x00-\x0f](\x09\x20\0|\0\x01\x1b)": (
        "a MIDI file that holds DX7 voices; render plays them"
    ),
    rb".{26}sfArk.*\0": _PACKED_FONT,
    rb"RIFF....DLS ": _OTHER_SAMPLER,
    rb"Extended Module:|IMPM.*\0|.{44}SCRM.*\0": "a tracker's song; export its samples as WAV",
    rb"PK\x03\x04.*(xl/|opendocument\.spreadsheet)": _SPREADSHEET,
    rb"\{\\rtf": "a rich text document; save it as plain text",
    rb'(\xef\xbb\xbf)?\s*\{\s*"': "JSON; if that is a patch, render plays it",
}
_SUFFIXES = {
    **dict.fromkeys((".sfark", ".sfpack"), _PACKED_FONT),
    **dict.fromkeys((".gig", ".nki", ".exs", ".dspreset"), _OTHER_SAMPLER),
    **dict.fromkeys((".xls", ".xlsx", ".ods", ".numbers"), _SPREADSHEET),
    **dict.fromkeys((".csv", ".tsv"), f"{MANIFEST}; fit it with shared=true, or sweep it"),
    ".sfz": f"{SFZ}; fit it with shared=true, or sweep it",
}


def wrong_kind(path: Path, data: bytes, wanted: str) -> str | None:
    """Say what a file that begins with `data` is, in place of the `wanted` kind, and what reads it.

    Returns None if its kind is not known, or if it is of the wanted kind and so is damaged.
    """
    found = _by_signature(data) or _SUFFIXES.get(path.suffix.lower()) or describe_file(b"", path)
    if found is None or found.startswith(wanted):
        return None
    return f"{path} is not {wanted}: it is {found}"


def read_text_bytes(path: Path, wanted: str, *, max_mb: float) -> bytes:
    """Return the bytes of a text file in any encoding, and refuse a file of another kind."""
    data = read_bytes(path, max_mb=max_mb)
    # Exports from databases leave a stray control character, or pad the file with zeros.
    text = (decode_text(data) or data.decode("latin-1")).rstrip("\0")[:EXAMINED_BYTES]
    is_binary = len(_CONTROLS.findall(text)) > 2 + len(text) / 50
    # Text in a code page may begin as a binary file does.
    if is_binary or (data[:8].isascii() and _by_signature(data)):
        unknown = f"{path} is not {wanted}: it is binary data"
        raise InputError(wrong_kind(path, data, wanted) or unknown)
    return data


def _by_signature(data: bytes) -> str | None:
    start = data[:EXAMINED_BYTES]
    found = (kind for pattern, kind in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL))
    return next(found, None) or describe_file(start)
