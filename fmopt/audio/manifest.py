"""CSV manifests, as spreadsheets save them."""

import csv
import io
import os
import re
import unicodedata
import warnings
from pathlib import Path

from fmopt.audio.kinds import MANIFEST, read_text_bytes
from fmopt.errors import FmoptWarning, InputError
from fmopt.files import decode_text

MAX_MB = 64
FILE_COLUMNS = ("file", "path", "filename", "file_name", "filepath", "file_path")
HEADER_WITHIN_ROWS = 20
# Windows code pages: Western first, then those that the files on disk may speak for.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "cp936", "mac_roman", "utf-8")

Row = dict[str, str]


def read_manifest(path: Path) -> list[tuple[Path, Row]]:
    """Return each listed sound and its row. Headers are lower-cased, and `file` names the sound."""
    data = read_text_bytes(path, MANIFEST, max_mb=MAX_MB)
    if (text := decode_text(data)) is not None:
        return _entries(text, path)
    readings = {}
    for code_page in CODE_PAGES:
        try:
            # UTF-8 comes last, for a file that has only a stray byte.
            text = data.decode(code_page, "replace" if code_page == "utf-8" else "strict")
            readings[code_page] = _entries(text.lstrip("\ufeff"), path)
        except UnicodeDecodeError:
            continue
    # The first reading under which most of the named files exist.
    found = {
        page: sum(os.path.exists(sound) for sound, _ in rows) for page, rows in readings.items()
    }
    chosen = max(found, key=lambda page: found[page])
    message = (
        f"{path} is not valid UTF-8, so it is read as {chosen}; if names look wrong, save it as "
        "UTF-8"
    )
    warnings.warn(message, FmoptWarning, stacklevel=2)
    return readings[chosen]


def _entries(text: str, path: Path) -> list[tuple[Path, Row]]:
    header, records, delimiter = _table(text, path)
    entries = []
    for line, cells in records:
        if any(cells[len(header) :]) or any(
            c for name, c in zip(header, cells, strict=False) if not name
        ):
            raise InputError(
                f"{path}, line {line}: a value has no column name; name its column, or quote a "
                f"value that holds {delimiter!r}"
            )
        padded = cells + [""] * len(header)
        row = {name: cell for name, cell in zip(header, padded, strict=False) if name}
        if not row["file"]:
            raise InputError(f"{path}, line {line}: the row names no file")
        listed = row["file"].replace("\\", "/")
        row = {name: _with_decimal_point(cell, delimiter) for name, cell in row.items()}
        entries.append((_locate(path.parent, listed), row | {"file": listed}))
    return entries


def _table(text: str, path: Path) -> tuple[list[str], list[tuple[int, list[str]]], str]:
    """Find the header, under any title, and the delimiter that reveals it."""
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text.rstrip("\x1a"), newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            records = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
        records = [(line, cells) for line, cells in records if any(cells)]
        for position, (_, cells) in enumerate(records[:HEADER_WITHIN_ROWS]):
            header = [re.sub(r"\s+", "_", cell.lower()) for cell in cells]
            if column := next((name for name in FILE_COLUMNS if name in header), None):
                header[header.index(column)] = "file"
                if twice := [name for name in header if name and header.count(name) > 1]:
                    raise InputError(f"{path} has two columns named '{twice[0]}'; rename one")
                rows = [record for record in records[position + 1 :] if record[1] != cells]
                swallowed = any(re.search("[\r\n]", cell) for _, row in rows for cell in row)
                if swallowed and text.count('"') % 2:
                    raise InputError(f"{path} has a quotation mark that is never closed")
                return header, rows, delimiter
    raise InputError(f"{path} has no column named 'file' or 'path'; add a header row with one")


def _with_decimal_point(cell: str, delimiter: str) -> str:
    """Between commas or tabs, 1,234 may be a thousand, so it stays as it is."""
    ambiguous = delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
    is_decimal = re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", cell)
    return cell.replace(",", ".") if is_decimal and not ambiguous else cell


def _locate(folder: Path, listed: str) -> Path:
    """Paths are relative to the manifest. Systems differ in how they spell accented letters."""
    spellings = [listed, unicodedata.normalize("NFC", listed), unicodedata.normalize("NFD", listed)]
    return next(
        (folder / name for name in spellings if os.path.exists(folder / name)), folder / listed
    )
