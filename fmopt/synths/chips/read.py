"""Reading the chips' voices from any of their files."""

from pathlib import Path

from fmopt.errors import InputError
from fmopt.file_kinds import describe_file, is_binary
from fmopt.files import read_bytes
from fmopt.synths.chips.fui import NEW_MAGIC, OLD_MAGIC, parse_fui
from fmopt.synths.chips.opm_text import OPM_MAGIC, parse_opm
from fmopt.synths.chips.presets import parse_dmp, parse_tfi, parse_vgi
from fmopt.synths.chips.stored import guessed_text, tidy_name
from fmopt.synths.chips.voice import ChipVoice
from fmopt.synths.chips.wopn import OPNI_MAGICS, WOPN_MAGICS, parse_opni, parse_wopn
from fmopt.synths.reading import MAX_MB, NamedVoice, Reading, Remark, warn_of

CHIP_SUFFIXES = (".tfi", ".vgi", ".dmp", ".fui", ".opni", ".wopn", ".opm")
_MAGICS = {
    ".fui": (NEW_MAGIC, OLD_MAGIC),
    ".opni": OPNI_MAGICS,
    ".wopn": WOPN_MAGICS,
    ".opm": (OPM_MAGIC,),
}
_PRESETS = {".tfi": parse_tfi, ".vgi": parse_vgi, ".dmp": parse_dmp}


def read_chip_voices(path: Path) -> list[NamedVoice[ChipVoice]]:
    """Return the named voices of a file, and warn of damage and of what is not played."""
    voices, remarks = parse_chip_file(path, read_bytes(path, max_mb=MAX_MB))
    warn_of(path, remarks)
    return voices


def signed_format(data: bytes) -> str | None:
    """Return the usual suffix of the format whose signature starts `data`, if any does."""
    return next((suffix for suffix, magics in _MAGICS.items() if data.startswith(magics)), None)


def parse_chip_file(path: Path, data: bytes) -> Reading[ChipVoice]:
    """Return what is in the file `path`. Its signature tells the format, or else its suffix."""
    signed, remarks = signed_format(data), list[Remark]()
    suffix = signed or path.suffix.lower()
    if suffix not in CHIP_SUFFIXES:
        other = describe_file(data, path)
        reason = f"it is {other}" if other else f"they are in {', '.join(CHIP_SUFFIXES)} files"
        raise InputError(f"{path} holds no voices for a four-operator chip: {reason}")
    try:
        voices = _parse(suffix, data, remarks)
    except InputError as error:
        other = None if signed else describe_file(data)
        raise InputError(f"{path} cannot be read: {f'it is {other}' if other else error}") from None
    stem = tidy_name(path.stem)
    named = [
        NamedVoice(name or stem + f" {number}" * (len(voices) > 1), voice)
        for number, (name, voice) in enumerate(voices, start=1)
    ]
    return Reading(named, remarks)


def _parse(suffix: str, data: bytes, remarks: list[Remark]) -> list[NamedVoice[ChipVoice]]:
    if suffix in _PRESETS:
        return [NamedVoice("", _PRESETS[suffix](data, remarks))]
    if suffix == ".wopn":
        return parse_wopn(data, remarks)
    if suffix != ".opm":
        return [(parse_fui if suffix == ".fui" else parse_opni)(data, remarks)]
    text = guessed_text(data)
    try:
        return parse_opm(text, remarks)
    except InputError:
        if is_binary(text):
            raise InputError("it is binary data, and an OPM bank is text") from None
        raise
