"""Reading files, and writing them so that a crash leaves the old contents or the new."""

import contextlib
import errno
import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from fmopt.errors import InputError
from fmopt.file_kinds import describe_file, is_binary

PathName = str | os.PathLike[str]


def write_atomically(path: Path, contents: bytes | str) -> None:
    """Write `contents` beside `path`, then move it into place."""
    write_together([(path, contents)])


def write_together(files: Iterable[tuple[Path, bytes | str]]) -> None:
    """Write each file beside its path as it comes, and then move them all into place, in order.

    If a write fails or `files` raises, the files that were there stay as they were.
    """
    staged: list[tuple[Path, Path]] = []
    try:
        for path, contents in files:
            data = contents.encode("utf-8", "replace") if isinstance(contents, str) else contents
            temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
            staged.append((temporary, path))
            with _writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.is_dir() and not path.is_symlink():
                    raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
                temporary.write_bytes(data)
        for temporary, path in staged:
            with _writing(path):
                temporary.replace(path)
    finally:
        for temporary, _ in staged:
            with contextlib.suppress(OSError):
                temporary.unlink()


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def numbered_names(name: str, count: int) -> list[str]:
    """Return `name`, and after it such as `voice-2.tfi`."""
    first = Path(name)
    return [name, *(f"{first.stem}-{n}{first.suffix}" for n in range(2, count + 1))]


def check_writable(folder: Path) -> None:
    """Raise unless files can be made in `folder`, without making the folder itself."""
    try:
        existing = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not existing.is_dir():
            raise InputError(f"cannot write to {folder}: {existing} is not a folder")
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}; choose another folder with out="
        ) from None


def read_bytes(path: Path, *, max_mb: float) -> bytes:
    """Read a file, or refuse it if it is over the limit."""
    try:
        with path.open("rb") as file:
            data = file.read(int(max_mb * 2**20) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_mb * 2**20:
        raise InputError(f"{path} is larger than the limit of {max_mb:g} MB")
    return data


def decode_text(data: bytes) -> str | None:
    """Decode UTF-8, UTF-16 or UTF-32 as editors save them. None if it is some other encoding."""
    marks = {(b"\xff\xfe\0\0", b"\0\0\xfe\xff"): "utf-32", (b"\xff\xfe", b"\xfe\xff"): "utf-16"}
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:  # UTF-16 without its mark.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def check_text(path: Path, data: bytes) -> None:
    """Refuse a binary file by naming what it is. Text in any encoding passes."""
    if is_binary(decode_text(data) or data.decode("latin-1")):
        raise InputError(f"{path} is not text: it is {describe_file(data, path) or 'binary data'}")


def read_text(path: Path, *, max_mb: float) -> str:
    """Read a Unicode text file."""
    data = read_bytes(path, max_mb=max_mb)
    check_text(path, data)
    if (text := decode_text(data)) is not None:
        return text
    is_json = data.lstrip().startswith(b"{")
    if not is_json and (description := describe_file(data, path)):
        raise InputError(f"{path} cannot be used here: it is {description}")
    raise InputError(f"{path} is not UTF-8 text; save it as UTF-8")


def file_sha256(path: Path) -> str:
    """Return the hash by which a recording is known."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_format_version(subject: object, found: object, newest: int) -> None:
    """Refuse stored work of a version that this release cannot read."""
    if found not in range(1, newest + 1):
        raise InputError(
            f"{subject} has format version {found!r:.40}, and this fmopt reads up to {newest}; "
            "upgrade fmopt"
        )
