"""An export's files, which are named before they are made and written one at a time."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from fmopt.experiments.folder import Destination
from fmopt.files import check_writable, write_together

Contents = str | bytes

MAX_KEPT_BYTES = 64 * 2**20


@dataclass(frozen=True)
class PendingFiles:
    """Files that are yet to be made. They can be taken once.

    Attributes:
        names: Paths within the export's folder, in the order in which they are reported.
        files: Makes each name's contents. A file comes after the files that it refers to.
    """

    names: list[str]
    files: Iterable[tuple[str, Contents]]

    @classmethod
    def of(cls, files: Mapping[str, Contents]) -> Self:
        """Return files that are made already."""
        return cls(list(files), files.items())

    def in_memory(self) -> dict[str, Contents]:
        """Make the files, and return their contents by name."""
        made = dict(self.files)
        return {name: made[name] for name in self.names}

    def written(self, folder: Path, *, overwrite: bool) -> Mapping[str, Contents]:
        """Check `folder`, write all of the files there or none, and return their contents."""
        Destination.of(folder, tuple(self.names), overwrite=overwrite)
        parents = {folder, *((folder / name).parent for name in self.names)}
        for parent in parents:
            check_writable(parent)
        new_parents = sorted((parent for parent in parents if not parent.exists()), reverse=True)
        kept: dict[str, Contents] = {}
        is_text: dict[str, bool] = {}

        def made() -> Iterator[tuple[Path, Contents]]:
            size = 0
            for name, contents in self.files:
                is_text[name] = isinstance(contents, str)
                if (size := size + len(contents)) <= MAX_KEPT_BYTES:
                    kept[name] = contents
                yield folder / name, contents
            # Another run may have finished there meanwhile.
            Destination.of(folder, tuple(self.names), overwrite=overwrite)

        try:
            write_together(made())
        except BaseException:
            for parent in new_parents:
                with contextlib.suppress(OSError):
                    parent.rmdir()
            raise
        if len(kept) == len(self.names):
            return {name: kept[name] for name in self.names}
        return _FilesOnDisk(folder.absolute(), {name: is_text[name] for name in self.names})


class _FilesOnDisk(Mapping[str, Contents]):
    """Reads a written file when it is asked for."""

    def __init__(self, folder: Path, is_text: dict[str, bool]) -> None:
        self._folder, self._is_text = folder, is_text

    def __getitem__(self, name: str) -> Contents:
        is_text = self._is_text[name]
        data = (self._folder / name).read_bytes()
        return data.decode() if is_text else data

    def __iter__(self) -> Iterator[str]:
        return iter(self._is_text)

    def __len__(self) -> int:
        return len(self._is_text)
