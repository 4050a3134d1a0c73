"""Finding a run's input again after the two have been moved, copied or published together."""

import contextlib
import glob
import os
from pathlib import Path, PurePath, PureWindowsPath

from fmopt.audio.read import is_stored, sound_sha256
from fmopt.errors import InputError

MAX_DEPTH = 32


def locate_input(stored: str, sha256: str | None, folder: Path) -> tuple[str, bool]:
    """Return where the input `stored` by a run in `folder` is now, and whether that is certain.

    Whatever folder held both the run and its input is still above the run, under any name. So the
    candidates are the stored path, and then each of its tails below each folder above the run:
    longest tail first, then nearest folder. The first whose hash is `sha256` is certain, and so is
    the stored path if none has it. Failing those, the first that exists is a guess.
    """
    windows = PureWindowsPath(stored)
    path = windows if windows.drive else PurePath(stored)
    parts = path.parts[bool(path.anchor) :][-MAX_DEPTH:]
    starts = Path(os.path.normpath(folder.absolute())), Path(os.path.realpath(folder))
    above = dict.fromkeys(parent for start in starts for parent in (start, *start.parents))
    exists = _is_stored if sha256 else _exists
    found = [stored] * exists(stored)
    for cut in range(len(parts)):
        if sha256 or not glob.has_magic(parts[cut]):  # A bare *.wav would match anywhere.
            found += filter(exists, (str(parent.joinpath(*parts[cut:])) for parent in above))
    found = list(dict.fromkeys(found))
    if not found or found == [stored]:
        return stored, True
    for candidate in found if sha256 else ():
        with contextlib.suppress(OSError, InputError):
            if sound_sha256(Path(candidate)) == sha256:
                return candidate, True
    return found[0], found[0] == stored


def _is_stored(name: str) -> bool:
    return is_stored(Path(name))


def _exists(name: str) -> bool:
    """Whether there is such a file or folder, or one that matches it as a glob."""
    matches = glob.iglob(name, recursive=True)  # noqa: PTH207
    return os.path.exists(name) or _is_stored(name) or ("\0" not in name and any(matches))
