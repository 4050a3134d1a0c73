"""The columns and settings of a note that a sampler plays over a range of keys and velocities."""

from collections.abc import Sequence
from pathlib import Path

from fmopt.audio.manifest import Row
from fmopt.notes import key_hz, nearest_note

# A note's sound, its columns, and its own values of `start`, `seconds` and `root_key`.
ListedNote = tuple[Path, Row, dict[str, float]]


def describe_note(
    file: str, root_key: float | None, keys: Sequence[int], velocities: Sequence[int]
) -> tuple[Row, dict[str, float]]:
    """Return the columns and settings of a note whose ranges span `keys` and `velocities`."""
    lowest, highest = (min(max(v, 1), 127) for v in (min(velocities), max(velocities)))
    row = {"file": file, "note": "", "lokey": str(min(keys)), "hikey": str(max(keys))}
    row |= {"lovel": str(lowest), "hivel": str(highest)}
    # One layer for all velocities says nothing of how hard its note was played.
    row["velocity"] = "" if (lowest, highest) == (1, 127) else str((lowest + highest + 1) // 2)
    if root_key is None:
        return row, {}
    return row | {"note": nearest_note(key_hz(root_key))}, {"root_key": root_key}
