"""A sweep's notes: identified by content, and analysed once."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np

from fmopt.analysis.split import split_entry
from fmopt.analysis.target import Target
from fmopt.audio.collection import Entry
from fmopt.audio.read import is_stored, read_recording, sound_sha256
from fmopt.audio.recording import Recording
from fmopt.errors import InputError
from fmopt.experiments.config import Config
from fmopt.experiments.inputs import own_settings, split_entries
from fmopt.experiments.sweeps.grid import digest_of
from fmopt.files import write_atomically
from fmopt.fitters.base import Task
from fmopt.fitters.pipeline import analyse
from fmopt.fitters.settings import Settings
from fmopt.version import __version__


class WriteError(InputError):
    """The sweep's folder cannot take a file. It stops the sweep, where a bad note would not."""


@dataclass(frozen=True, eq=False)
class HashedEntry:
    """An entry, and its file's hash; empty if the file cannot be read."""

    entry: Entry
    sha256: str

    @classmethod
    def of(cls, entry: Entry) -> "HashedEntry":
        """Hash the entry's file."""
        try:
            return cls(entry, sound_sha256(entry.path) if is_stored(entry.path) else "")
        except (OSError, ValueError):
            return cls(entry, "")

    @property
    def identity(self) -> str:
        """The file's hash, followed by the note's own settings if it has any."""
        own = "".join(f" {key}={value}" for key, value in sorted(self.entry.overrides.items()))
        return self.sha256 and self.sha256 + own

    def own_settings(self, root_key: object) -> Config:
        """Return the keys in which the note's settings differ from a sweep's with `root_key`."""
        return own_settings(self.entry.overrides, root_key)


def hashed_notes(entries: Sequence[Entry], settings: Settings) -> list[HashedEntry]:
    """Return the notes of `entries`, split if `settings` ask. Each file is hashed once."""
    first = {entry.path: entry for entry in entries}
    hashes = {path: HashedEntry.of(entry).sha256 for path, entry in first.items()}
    return [HashedEntry(note, hashes[note.path]) for note in split_entries(entries, settings)]


class Analyser:
    """Reads and analyses notes. It remembers them while it lives, and in `cache` beyond that."""

    def __init__(self, cache: Path | None) -> None:
        self._cache = cache
        self._known: dict[tuple[Path, str], tuple[Recording, Target]] = {}

    def __call__(self, note: HashedEntry, settings: Settings) -> Task:
        """Return the note's task, under `settings` and those of its own."""
        if settings.split and "seconds" not in note.entry.overrides:
            split_entry(note.entry, settings.start, settings.seconds)  # It says why it failed.
        settings = replace(settings, **note.own_settings(settings.root_key))
        excerpt = {"start_s": settings.start, "seconds": settings.seconds}
        # The other analysis settings apply after this step.
        measuring = settings.analysis.hop_s, settings.analysis.method, settings.analysis.tail
        key = digest_of(__version__, note.sha256, excerpt, *measuring, settings.note, settings.f0)
        if (note.entry.path, key) not in self._known:
            recording = read_recording(
                note.entry.path, start_s=settings.start, seconds=settings.seconds
            )
            if recording.sha256 != note.sha256:
                raise InputError(f"{recording.name} changed during the sweep; run it again")
            path = self._cache and self._cache / key[:2] / f"{key}.npz"
            if not (target := path and _load(path)):
                target = analyse(recording, settings)
                if path:
                    _save(target, path)
            # An analysis that an earlier release cached may lack one of the reader's warnings.
            target = replace(
                target, warnings=(*dict.fromkeys(recording.warnings + target.warnings),)
            )
            self._known[note.entry.path, key] = recording, target
        return Task(*self._known[note.entry.path, key], settings)


def _save(target: Target, path: Path) -> None:
    buffer = io.BytesIO()
    compact = replace(target, amplitudes=target.amplitudes.astype(np.float32))
    np.savez(buffer, **asdict(compact))
    try:
        write_atomically(path, buffer.getvalue())
    except InputError as error:
        raise WriteError(str(error)) from None


def _load(path: Path) -> Target | None:
    """Return a cached analysis, or None if it is absent or damaged."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            parts = {field.name: stored[field.name] for field in fields(Target)}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    parts |= {name: float(parts[name]) for name in ("f0_hz", "inharmonicity")}
    parts |= {
        "amplitudes": parts["amplitudes"].astype(float),
        **{name: tuple(parts[name].tolist()) for name in ("warnings", "kinds", "notes_hz")},
    }
    return Target(**parts)
