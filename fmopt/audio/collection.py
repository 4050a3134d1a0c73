"""Listing the notes in folders, globs and manifests."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fmopt.audio.manifest import read_manifest
from fmopt.audio.naming import read_name
from fmopt.audio.read import printable
from fmopt.errors import InputError
from fmopt.files import PathName

AUDIO_SUFFIXES = {
    ".wav",
    ".wave",
    ".aif",
    ".aiff",
    ".aifc",
    ".flac",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
}
MANIFEST_SUFFIXES = {".csv", ".tsv", ".txt"}


@dataclass(frozen=True, eq=False)
class Entry:
    """A sound file, and its `columns`: `file`, `instrument`, `note`, `dynamic` and a manifest's."""

    path: Path
    columns: dict[str, str]


def list_notes(sources: Sequence[PathName]) -> list[Entry]:
    """Return the notes in `sources`, each file once, in a fixed order."""
    if not sources:
        raise InputError("give a folder, a glob or a CSV manifest of notes")
    entries: dict[str, Entry] = {}
    for source in map(Path, sources):
        found = _expand(source, alone=len(sources) == 1)
        if not found:
            raise InputError(f"{printable(str(source))} holds no sound files")
        for path, row in found:
            given = {name: cell for name, cell in row.items() if cell}
            columns = {"file": ""} | dict.fromkeys(row, "") | read_name(path.stem) | given
            columns["file"] = printable(columns["file"])
            entries.setdefault(os.path.abspath(path), Entry(path.absolute(), columns))  # noqa: PTH100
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
