"""The voices of any synthesiser's file, or of a folder of such files."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fmopt.errors import FmoptWarning, InputError
from fmopt.file_kinds import describe_file
from fmopt.files import PathName, read_bytes
from fmopt.synths.chips.read import CHIP_SUFFIXES, parse_chip_file, signed_format
from fmopt.synths.dx7.read import DX7_SUFFIXES, has_dx7_dump, parse_dx7_file
from fmopt.synths.reading import MAX_MB, NamedVoice, Reading, first_few, warn_of

MIDI_SUFFIXES = (".mid", ".midi", ".rmi")
VOICE_SUFFIXES = (*DX7_SUFFIXES, *MIDI_SUFFIXES, *CHIP_SUFFIXES)
MAX_FOLDER_ENTRIES, MAX_FOLDER_VOICES = 100_000, 32_768


def load_voices(path: PathName) -> list[NamedVoice[Any]]:
    """Return the voices of a synthesiser's file or of a folder, as pairs of `name` and `voice`.

    A `voice` holds the panel's own numbers, under the names that `patch.json` gives them. `render`
    and `export` take a pair in place of a patch. Damage that can be read past gives a warning, and
    so does anything that fmopt does not play, such as a tracker's macros.

    Args:
        path: DX7 voices (`.syx`, `.dx7` or `.mid`), or those of a four-operator chip (`.tfi`,
            `.vgi`, `.dmp`, `.fui`, `.opni`, `.wopn` or `.opm`). A folder and its subfolders are
            read in the order of their names, and files that cannot be read are left out.

    Raises:
        InputError: If there is no voice. The message says what the file is instead.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"give the path of a file or folder, not a {type(path).__name__}")
    return chosen_voices(Path(path), None)


def chosen_voices(path: Path, choice: int | str | None) -> list[NamedVoice[Any]]:
    """Return all the voices at `path`, or only the one with this number, from 1, or name."""
    readings = _read_folder(path) if os.path.isdir(path) else {path: _read_file(path)}  # noqa: PTH112
    places = [(file, at) for file, each in readings.items() for at in range(len(each.voices))]
    voices = [voice for each in readings.values() for voice in each.voices]
    if choice is None:
        for file, reading in readings.items():
            warn_of(file, reading.remarks)
        return voices
    index = _index(path, [voice.name for voice in voices], choice)
    file, at = places[index]
    warn_of(file, [remark for remark in readings[file].remarks if remark.voice in (None, at)])
    return [voices[index]]


def is_voice_file(path: Path) -> bool:
    """Whether `path` is named like a synthesiser's file, or starts like one."""
    if path.suffix.lower() in VOICE_SUFFIXES:
        return not os.path.isdir(path)  # noqa: PTH112
    if not os.path.isfile(path):  # Reading the start of a pipe would use it up.
        return False
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return False
    return bool(signed_format(start)) or has_dx7_dump(start)


def has_voice_files(folder: Path) -> bool:
    """Whether any file under `folder` is named like a synthesiser's."""
    return any(_files_under(folder, []))


def _index(path: Path, names: list[str], choice: int | str) -> int:
    if type(choice) is int and 1 <= choice <= len(names):
        return choice - 1
    words = [name.upper().split() for name in names]
    if (wanted := str(choice).upper().split()) in words:
        return words.index(wanted)
    raise InputError(
        f"{path} has no voice {choice!r:.40}; give a name, or a number from 1 to {len(names)}"
    )


def _read_file(path: Path) -> Reading[Any]:
    """A signature counts for more than the suffix: `.dmp` is also a name for DX7 dumps."""
    data, suffix = read_bytes(path, max_mb=MAX_MB), path.suffix.lower()
    is_dx7 = has_dx7_dump(data)
    if signed_format(data) or (suffix in CHIP_SUFFIXES and not is_dx7):
        return parse_chip_file(path, data)
    if is_dx7 or suffix in VOICE_SUFFIXES:
        voices, remarks = parse_dx7_file(path, data)
        return Reading([NamedVoice(name.rstrip(), voice) for name, voice in voices], remarks)
    other = describe_file(data, path)
    reason = f"it is {other}" if other else f"they are in {', '.join(VOICE_SUFFIXES)} files"
    raise InputError(f"{path} holds no voices that fmopt reads: {reason}")


def _read_folder(folder: Path) -> dict[Path, Reading[Any]]:
    readings, count, refusals = {}, 0, list[str]()
    for path in list(_files_under(folder, refusals)):
        try:
            readings[path] = _read_file(path)
        except InputError as error:
            if path.suffix.lower() not in MIDI_SUFFIXES:  # Most of those are only songs.
                refusals.append(str(error))
            continue
        if (count := count + len(readings[path].voices)) > MAX_FOLDER_VOICES:
            raise InputError(
                f"{folder} holds more than the limit of {MAX_FOLDER_VOICES:,} voices; choose a "
                "smaller folder"
            )
    if not readings:
        reason = first_few(refusals) or f"they are in {', '.join(VOICE_SUFFIXES)} files"
        raise InputError(f"cannot read any voices in {folder}: {reason}")
    if refusals:
        files = "1 file is" if len(refusals) == 1 else f"{len(refusals)} files are"
        warnings.warn(f"{files} left out: {first_few(refusals)}", FmoptWarning, stacklevel=4)
    return readings


def _files_under(folder: Path, refusals: list[str]) -> Iterator[Path]:
    """Yield the files that are named like voices, without hidden ones or macOS's metadata."""

    def unreadable(error: OSError) -> None:
        refusals.append(f"cannot read {error.filename}: {error.strerror}")

    seen, count = set(), 0
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=unreadable):
        if (real := Path(parent).resolve()) in seen:  # Links may lead in a circle.
            folders.clear()
            continue
        seen.add(real)
        if (count := count + len(folders) + len(names)) > MAX_FOLDER_ENTRIES:
            raise InputError(
                f"{folder} holds more than the limit of {MAX_FOLDER_ENTRIES:,} files; choose a "
                "smaller folder"
            )
        folders[:] = sorted(f for f in folders if not f.startswith(".") and f != "__MACOSX")
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (p for p in paths if p.suffix.lower() in VOICE_SUFFIXES and os.path.isfile(p))
