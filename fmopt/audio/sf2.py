"""A SoundFont as a collection. It is named like a folder: `font.sf2/PRESET/SAMPLE`."""

import difflib
import functools
import os
import warnings
from pathlib import Path

from fmopt.audio.key_ranges import ListedNote, describe_note
from fmopt.audio.sf2_file import Preset, SampleType, SoundFont, is_font, read_font
from fmopt.audio.sf2_notes import FontNote, as_file_name, distinct_names, preset_notes
from fmopt.audio.sf2_sound import has_sound
from fmopt.errors import FmoptWarning, InputError

NAMES_SHOWN = 8


class _Contents:
    """A font's presets by name, and their notes, which are found when first asked for."""

    def __init__(self, font: SoundFont) -> None:
        self.font = font
        names = (f"{_numbers(preset)} {preset.name}".strip() for preset in font.presets)
        self.presets = dict(zip(distinct_names(names), font.presets, strict=True))
        self._notes: dict[str, list[FontNote]] = {}

    def notes(self, preset: str) -> list[FontNote]:
        if preset not in self._notes:
            self._notes[preset] = preset_notes(self.font, self.presets[preset])
        return self._notes[preset]

    def preset_named(self, given: str) -> str:
        """Return the full name of the preset that has this full name, name or pair of numbers."""
        if given in self.presets:
            return given
        found = [
            name
            for name, preset in self.presets.items()
            if _folded(given) in map(_folded, (name, preset.name, _numbers(preset)))
        ]
        if len(found) == 1:
            return found[0]
        cause = f"{'several presets' if found else 'no preset'} named {given!r:.60}"
        raise InputError(
            f"{self.font.path} has {cause}; {_choice(given, found or [*self.presets])}"
        )

    def notes_named(self, preset: str, given: str) -> list[FontNote]:
        notes = self.notes(preset)
        if found := [note for note in notes if _folded(note.name) == _folded(given)]:
            return found
        choice = _choice(given, list(dict.fromkeys(note.name for note in notes)))
        raise InputError(f"{self.font.path / preset} has no sample named {given!r:.60}; {choice}")


def font_of(path: Path) -> Path | None:
    """Return the SoundFont that `path` is, or names a preset or a sample of."""
    file = next((each for each in (path, *path.parents[:2]) if os.path.isfile(each)), None)
    if file is None:
        return None
    try:
        with file.open("rb") as opened:
            return file if is_font(opened.read(12)) else None
    except OSError:
        return None


def read_sf2(path: Path, font: Path) -> list[ListedNote]:
    """Return the path, columns and settings of each note in `path`: `font`, or a part of it.

    A note that several presets play is listed under the first.
    """
    contents, parts = _contents(font), path.relative_to(font).parts
    presets = [contents.preset_named(parts[0])] if parts else list(contents.presets)
    if len(parts) < 2:
        _warn_of_missing_sounds(contents.font, [contents.presets[name] for name in presets])
    listed: dict[object, ListedNote] = {}
    for name in presets:
        for note in contents.notes_named(name, parts[1]) if parts[1:] else contents.notes(name):
            if (identity := (note.samples, note.excerpt)) not in listed:
                listed[identity] = _listed(font / name / note.name, contents.presets[name], note)
    if not listed:
        raise InputError(f"{path} has no preset that plays a sample from the file")
    return list(listed.values())


def find_note(path: Path, font: Path) -> tuple[SoundFont, FontNote]:
    """Return the note that `path` names in `font`, or say how to use the font or preset it is."""
    contents, parts = _contents(font), path.relative_to(font).parts
    if len(parts) == 2:
        return contents.font, contents.notes_named(contents.preset_named(parts[0]), parts[1])[0]
    with warnings.catch_warnings(action="ignore", category=FmoptWarning):
        first = read_sf2(path, font)[0][0]
    raise InputError(
        f"{path} is {'a preset of ' * len(parts)}a SoundFont, not one recording; sweep it, or fit "
        f'a preset such as "{first.parent}" with shared=true, or give one sample, such as "{first}"'
    )


def _contents(font: Path) -> _Contents:
    status = font.stat()
    return _read(font, status.st_ino, status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=8)
def _read(font: Path, *_version: int) -> _Contents:
    """Read a font once for all of its notes, and again if the file changes."""
    return _Contents(read_font(font))


def _listed(path: Path, preset: Preset, note: FontNote) -> ListedNote:
    row, settings = describe_note(
        "/".join(path.parts[-3:]),
        note.root_key,
        [key for zone in note.zones for key in zone.keys],
        [velocity for zone in note.zones for velocity in zone.velocities],
    )
    row |= {"instrument": as_file_name(preset.name)}
    row |= {"bank": str(preset.bank), "program": str(preset.program)}
    if note.excerpt:
        (first, after), rate_hz = note.excerpt, note.samples[0].rate_hz
        settings["start"] = round(first / rate_hz, 7)
        settings["seconds"] = round((after - first) / rate_hz, 7)
    return path, row, settings


def _warn_of_missing_sounds(font: SoundFont, presets: list[Preset]) -> None:
    missing = {sample for sample in font.samples if not has_sound(font, sample)}
    used = missing and missing & {zone.sample for each in presets for zone in font.zones(each)}
    in_rom = {sample for sample in used if sample.type & SampleType.ROM}
    for samples, cause in (
        (in_rom, "lie in a sound card's ROM and not in the file"),
        (used - in_rom, "are empty or damaged"),
    ):
        if samples:
            names = _some([as_file_name(sample.name) for sample in sorted(samples)])
            message = f"{font.path} has samples that {cause}, so they are left out: {names}"
            warnings.warn(message, FmoptWarning, stacklevel=2)


def _choice(given: str, names: list[str]) -> str:
    """Advise on `names`, those most like the `given` one first."""
    wanted = _folded(given)[:60]
    ranked = sorted(names, key=lambda n: -difflib.SequenceMatcher(None, wanted, _folded(n)).ratio())
    return f"choose from {_some(ranked)}" if names else "it is empty"


def _some(names: list[str]) -> str:
    shown, more = ", ".join(f'"{name}"' for name in names[:NAMES_SHOWN]), len(names) - NAMES_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown


def _numbers(preset: Preset) -> str:
    return f"{preset.bank:03d}-{preset.program:03d}"


def _folded(name: str) -> str:
    return as_file_name(name).casefold()
