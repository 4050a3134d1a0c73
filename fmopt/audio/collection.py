"""Listing the notes in folders, globs, manifests, SFZ instruments and SoundFonts."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fmopt.audio.manifest import read_manifest
from fmopt.audio.naming import read_name
from fmopt.audio.read import printable
from fmopt.audio.sf2 import font_of, read_sf2
from fmopt.audio.sfz import read_sfz
from fmopt.errors import InputError
from fmopt.files import PathName

AUDIO_SUFFIXES = {
    *(".wav", ".wave", ".bwf", ".rf64", ".bw64", ".w64", ".aif", ".aiff", ".aifc", ".caf"),
    *(".flac", ".ogg", ".oga", ".opus", ".mp3", ".m4a", ".aac", ".webm", ".weba", ".mka"),
}
MANIFEST_SUFFIXES = {".csv", ".tsv", ".txt"}


@dataclass(frozen=True, eq=False)
class Entry:
    """A note in a sound file.

    Attributes:
        columns: `file`, `instrument`, `note`, `dynamic`, and those of a manifest or an instrument.
        overrides: The note's own values of `start`, `seconds` and `root_key`.
        listed_by: The SFZ file, or the SoundFont or its preset, that lists it, if one does.
    """

    path: Path
    columns: dict[str, str]
    overrides: dict[str, Any] = field(default_factory=dict)
    listed_by: Path | None = None


def list_notes(sources: Sequence[PathName]) -> list[Entry]:
    """Return the notes in `sources`, each once, in a fixed order."""
    if not sources:
        raise InputError("give a folder, a glob, a CSV manifest, an SFZ file or a SoundFont")
    entries: dict[object, Entry] = {}
    for source in map(Path, sources):
        listed_by: Path | None = source.absolute()
        if font := font_of(source):
            found = read_sf2(source, font)
        elif source.is_file() and source.suffix.lower() == ".sfz":
            found = read_sfz(source)
        else:
            listed_by = None
            found = [(path, row, {}) for path, row in _expand(source, alone=len(sources) == 1)]
        if not found:
            raise InputError(f"{printable(str(source))} holds no sound files")
        for path, row, overrides in found:
            given = {name: cell for name, cell in row.items() if cell}
            columns = {"file": ""} | dict.fromkeys(row, "") | read_name(path.stem) | given
            columns["file"] = printable(columns["file"])
            identity = os.path.abspath(path), overrides.get("start"), overrides.get("seconds")  # noqa: PTH100
            entries.setdefault(identity, Entry(path.absolute(), columns, overrides, listed_by))
    return list(entries.values())


def _expand(source: Path, *, alone: bool) -> list[tuple[Path, dict[str, str]]]:
    if source.is_dir():
        sounds = _sounds_under(source)
        return [(p, {"file": (p.relative_to(source) if alone else p).as_posix()}) for p in sounds]
    if source.is_file() and source.suffix.lower() in MANIFEST_SUFFIXES:
        return read_manifest(source)
    if source.is_file():
        return [(source, {"file": source.as_posix()})]
    matches = [Path(match) for match in sorted(glob.glob(str(source), recursive=True))]  # noqa: PTH207
    if not matches:
        raise InputError(f"{printable(str(source))} does not exist, and matches no file")
    sounds = [p for m in matches for p in (_sounds_under(m) if m.is_dir() else [m]) if _is_sound(p)]
    return [(path, {"file": path.as_posix()}) for path in sounds]


def _sounds_under(folder: Path) -> list[Path]:
    sounds, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=_unreadable):
        # A sweep's own output may lie inside the collection, and links may lead in a circle.
        if "sweep.json" in names or (real := Path(parent).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(f for f in folders if not f.startswith(".") and f != "__MACOSX")
        sounds += [path for name in sorted(names) if _is_sound(path := Path(parent, name))]
    return sounds


def _unreadable(error: OSError) -> None:
    raise InputError(f"cannot read {printable(str(error.filename))}: {error.strerror}")


def _is_sound(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".")
