"""A run's folder. Another run's files are never overwritten unasked."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from fmopt.errors import InputError
from fmopt.files import PathName, check_writable, write_together

DEFAULT_PARENT = Path("outputs")


@dataclass(frozen=True)
class Destination:
    """Where the files `names` will go. It is checked when made, before any long work."""

    folder: Path
    names: tuple[str, ...]
    overwrite: bool

    @classmethod
    def of(
        cls, out: PathName | None, names: tuple[str, ...], *, overwrite: bool
    ) -> "Destination | None":
        """Return the checked destination, or None if nothing is to be written."""
        if out is None:
            return None
        destination = cls(Path(out), names, overwrite)
        check_writable(destination.folder)
        destination._check_free()
        return destination

    def with_files(self, names: tuple[str, ...]) -> "Destination":
        """Return the checked destination of these files too."""
        destination = replace(self, names=self.names + names)
        destination._check_free()
        return destination

    def write(self, files: Mapping[str, bytes | str]) -> None:
        """Write `files`, by name, in their order: all of them, or none."""
        self._check_free()  # Another run may have finished there meanwhile.
        write_together((self.folder / name, contents) for name, contents in files.items())

    def _check_free(self) -> None:
        try:
            taken = [name for name in self.names if (self.folder / name).exists()]
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}") from None
        if taken and not self.overwrite:
            raise InputError(
                f"{self.folder / taken[0]} already exists; choose another out=, or add "
                "overwrite=true"
            )


def safe_stem(stem: str) -> str:
    """Return a short file name, without a suffix, that any system takes and no shell misreads."""
    return re.sub(r"[^\w#+.-]+", "_", stem).strip("._-")[:50] or "run"


def new_folder(stem: str, parent: Path = DEFAULT_PARENT) -> Path:
    """Make and return an empty folder under `parent`, named for `stem` and the time."""
    name = f"{safe_stem(stem)}-{time.strftime('%Y%m%d-%H%M%S')}"
    check_writable(parent)
    folder, number = parent / name, 1
    while True:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            number += 1
            folder = parent / f"{name}-{number}"
        else:
            return folder
