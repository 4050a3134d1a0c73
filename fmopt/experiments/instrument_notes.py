"""An instrument's recordings: reading them, and giving each a velocity."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fmopt.audio.collection import Entry, list_notes
from fmopt.audio.recording import TooShortError
from fmopt.audio.sf2 import font_of
from fmopt.errors import FmoptWarning, InputError
from fmopt.experiments.config import Composed, Config, Input
from fmopt.experiments.inputs import find_excerpts, own_settings, prepare
from fmopt.experiments.settings import build_settings
from fmopt.fitters.base import Task
from fmopt.fitters.root_key import root_hz
from fmopt.notes import nearest_key
from fmopt.patch.instrument import MAX_NOTES
from fmopt.patch.velocity import MAX_VELOCITY, RECORDED_VELOCITY

DYNAMICS = {"ppp": 16, "pp": 33, "p": 49, "mp": 64, "mf": 80, "f": 96, "ff": 112, "fff": 127}


@dataclass(frozen=True, eq=False)
class _Source:
    """A sound that holds one note, or with `split` several.

    Attributes:
        array: Its samples, or None if it is a file.
        overrides: Its own settings, from the SFZ file or SoundFont that it is `listed_by`.
    """

    array: Any
    given: Input
    overrides: Config = field(default_factory=dict)
    listed_by: Path | None = None


def read_notes(
    sources: Any, sample_rate_hz: int | None, composed: Composed
) -> tuple[list[Task], list[int], tuple[Input, ...]]:
    """Analyse the notes, and return them from the lowest up, their velocities, and the inputs.

    The inputs are what a config keeps. They name an SFZ file, a SoundFont or a split file once.
    """
    listed = _listed(sources, composed)
    _check_count(len(listed), composed)
    parts = [(s, own) for s in listed for own in _parts(s, sample_rate_hz, composed)]
    _check_count(len(parts), composed)
    notes, too_short = [], []
    for source, own in parts:
        given, config = source.given, composed.config | own
        with warnings.catch_warnings(action="ignore", category=FmoptWarning):
            saved = Composed(config, given.path, given.sha256)
            try:
                task, saved = prepare(source.array, sample_rate_hz, saved)
            except TooShortError as error:
                # A sampler loops its short samples, and the user cannot easily take one out.
                too_short.append(f"{error}; it is left out")
                if source.listed_by is None or len(too_short) == len(parts):
                    raise
                continue
        messages = list(task.target.warnings)
        if given.dynamic and not _velocity(given.dynamic):
            messages.append(f"its dynamic {given.dynamic!r:.40} is not ppp to fff, or 1 to 127")
        where = f" at {own['start']:g} s" if "start" in own else ""
        named = tuple(f"{task.recording.name}{where}: {message}" for message in messages)
        for message in named:
            warnings.warn(message, FmoptWarning, stacklevel=4)
        kept = Input(saved.input_path, saved.input_sha256, given.dynamic)
        kept = Input(str(source.listed_by), None, None) if source.listed_by else kept
        task = replace(task, target=replace(task.target, warnings=named))
        notes.append((task, given.dynamic, source.listed_by or source, kept))
    # The result must not depend on the order in which the notes were given.
    notes.sort(key=lambda note: (root_hz(note[0]), note[0].recording.sha256))
    tasks = [task for task, *_ in notes]
    for message in too_short:
        warnings.warn(message, FmoptWarning, stacklevel=4)
    first = tasks[0].target  # A run's metrics hold only its notes' warnings.
    tasks[0] = replace(tasks[0], target=replace(first, warnings=(*first.warnings, *too_short)))
    velocities = _velocities(tasks, [dynamic for _, dynamic, *_ in notes])
    return tasks, velocities, tuple({origin: kept for *_, origin, kept in notes}.values())


def _check_count(count: int, composed: Composed) -> None:
    if count > MAX_NOTES:
        raise InputError(f"an instrument takes up to {MAX_NOTES} notes, not {count}")
    if count > 1 and (composed.config["note"], composed.config["f0"]) != (None, None):
        raise InputError("note= and f0= name one pitch, so leave them out with several notes")
    if count > 1 and composed.config["root_key"] not in ("auto", None):
        raise InputError("root_key= names one key, so leave it out with several notes")


def _parts(source: _Source, sample_rate_hz: int | None, composed: Composed) -> list[Config]:
    """Return the settings of each note in `source` that differ from the config's."""
    own = own_settings(source.overrides, composed.config["root_key"])
    if composed.config["split"] is not True or (source.array is None and not source.given.path):
        return [own]
    sound = source.given.path if source.array is None else source.array
    settings = build_settings(composed.config | own | {"split": True})
    excerpts = find_excerpts(sound, sample_rate_hz, settings)
    if len(excerpts) > 1:  # One root key is not that of every note.
        own["root_key"] = None
    return [own | {"start": start_s, "seconds": seconds} for start_s, seconds in excerpts]


def _velocities(tasks: Sequence[Task], dynamics: Sequence[str | None]) -> list[int]:
    """Give each note its dynamic's velocity. Those of one key and dynamic differ by level."""
    levels = [float(task.target.levels.max()) for task in tasks]
    velocities, loudest = [0] * len(tasks), dict[tuple[int, int], float]()
    taken: set[tuple[int, int]] = set()
    for number in sorted(range(len(tasks)), key=lambda number: -levels[number]):
        key = nearest_key(root_hz(tasks[number]))
        marked = _velocity(dynamics[number]) or RECORDED_VELOCITY
        # The inverse of `velocity_gain`.
        wanted = (
            marked * (levels[number] / loudest.setdefault((key, marked), levels[number])) ** 0.5
        )
        free = [v for v in range(1, MAX_VELOCITY + 1) if (key, v) not in taken]
        if not free:
            raise InputError(f"a key takes up to {MAX_VELOCITY} notes; leave some out")
        velocities[number] = min(free, key=lambda velocity: abs(velocity - wanted))
        taken.add((key, velocities[number]))
    return velocities


def _listed(sources: Any, composed: Composed) -> list[_Source]:
    if sources is None:
        saved = composed.notes or (Input(composed.input_path, composed.input_sha256, None),)
        if not any(note.path or note.sha256 for note in saved):
            raise InputError(
                "shared=true needs the notes: give files, folders, globs, a manifest, an SFZ file "
                "or a SoundFont"
            )
        return [
            found
            for note in saved
            for found in (
                [_Source(None, note)] if note.sha256 else _files([note.path], note.dynamic)
            )
        ]
    sources = list(sources) if isinstance(sources, list | tuple) else [sources]
    paths = [source for source in sources if isinstance(source, str | os.PathLike)]
    if len(paths) == len(sources):
        return _files(paths)
    if paths or any(source is None for source in sources):
        raise InputError("give the notes either all as paths or all as arrays")
    return [_Source(array, Input(None, None, None)) for array in sources]


def _files(sources: Sequence[Any], dynamic: str | None = None) -> list[_Source]:
    if None in sources:
        raise InputError("an entry of the config's input is empty; give its file")
    found, entries = [], list_notes(sources)
    _check_presets(entries)
    for entry in entries:
        marked = dynamic or entry.columns.get("velocity") or entry.columns["dynamic"] or None
        found.append(
            _Source(None, Input(str(entry.path), None, marked), entry.overrides, entry.listed_by)
        )
    return found


def _check_presets(entries: Sequence[Entry]) -> None:
    """Say how to choose one preset, if a whole SoundFont would mix several."""
    for listed_by in dict.fromkeys(entry.listed_by for entry in entries):
        if listed_by is None or font_of(listed_by) != listed_by:
            continue
        own = [entry.path.parent for entry in entries if entry.listed_by == listed_by]
        if (count := len(set(own))) == 1:
            continue
        cause = f"{listed_by} has {len(own)} notes in {count} presets"
        remedy = f'give one preset, such as "{own[0]}"'
        if len(own) > MAX_NOTES:
            raise InputError(f"{cause}, and an instrument takes up to {MAX_NOTES} notes; {remedy}")
        warnings.warn(
            f"{cause}, which are mixed; to avoid that, {remedy}", FmoptWarning, stacklevel=2
        )


def _velocity(dynamic: str | None) -> int | None:
    text = (dynamic or "").strip().lower()
    # Pandas writes 80 as 80.0 in a column that has gaps.
    if (whole := re.fullmatch(r"(\d{1,3})(\.0*)?", text)) and 1 <= int(whole[1]) <= MAX_VELOCITY:
        return int(whole[1])
    return DYNAMICS.get(text)
