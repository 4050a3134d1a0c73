"""An SFZ instrument as a collection: each region's sample, key and velocity."""

import contextlib
import math
import re
from pathlib import Path

from fmopt.audio.key_ranges import ListedNote, describe_note
from fmopt.audio.read import sample_rate_hz
from fmopt.audio.sfz_text import Locator, Opcodes, read_regions
from fmopt.errors import InputError
from fmopt.notes import nearest_key, note_to_hz

OPCODES = frozenset(
    {"sample", "default_path", "trigger", "offset", "end", "lovel", "hivel"}
    | {"key", "lokey", "hikey", "pitch_keycenter", "tune", "pitch", "transpose"}
    | {"note_offset", "octave_offset"}
)


def read_sfz(path: Path) -> list[ListedNote]:
    """Return the sample, columns and settings of each region that a key's press plays.

    Regions that share a sample are one note, whose keys and velocities span theirs.
    """
    locate = Locator(path.parent)
    notes: dict[object, tuple[Path, str, Opcodes, list[int], list[int]]] = {}
    for number, region in enumerate(read_regions(path, OPCODES), start=1):
        try:
            if not _is_a_note(region):
                continue
            listed = (region.get("default_path", "") + region["sample"].strip('"')).replace(
                "\\", "/"
            )
            sample = locate(listed)
            excerpt = _number(region, "offset", 0), _number(region, "end", math.inf)
            _root_key(region)
            *_, keys, velocities = notes.setdefault(
                (sample, excerpt), (sample, listed, region, [], [])
            )
            keys += _key(region, "lokey", 0), _key(region, "hikey", 127)
            velocities += round(_number(region, "lovel", 1)), round(_number(region, "hivel", 127))
        except InputError as error:
            raise InputError(f"{path}, region {number}: {error}") from None
    return [_entry(*note) for note in notes.values()]


def _is_a_note(region: Opcodes) -> bool:
    """Generators such as `*sine`, release noises and regions that no key reaches are not."""
    return (
        region.get("sample", "")[:1] not in ("", "*")
        and not region.get("trigger", "").lower().startswith("release")
        and _number(region, "end", math.inf) > _number(region, "offset", 0)
        and region.get("hikey") != "-1"
    )


def _entry(
    sample: Path, listed: str, region: Opcodes, keys: list[int], velocities: list[int]
) -> ListedNote:
    row, settings = describe_note(listed, _root_key(region), keys, velocities)
    first, last = _number(region, "offset", 0), _number(region, "end", math.inf)
    if first or last < math.inf:
        with contextlib.suppress(InputError):  # The sample's own job will say why it is unreadable.
            rate_hz = sample_rate_hz(sample)
            settings["start"] = round(first / rate_hz, 7)
            if last < math.inf:
                settings["seconds"] = round((last + 1 - first) / rate_hz, 7)
    return sample, row, settings


def _root_key(region: Opcodes) -> float | None:
    """Return the key at which the sample is not transposed. None leaves it to the sample."""
    if region.get("pitch_keycenter", "sample").lower() == "sample":
        return None
    cents = _number(region, "tune", _number(region, "pitch", 0))
    root = _key(region, "pitch_keycenter", 60) - _number(region, "transpose", 0) - cents / 100
    if not 0 <= root <= 127:
        raise InputError(f"its key centre and tuning give key {root:g}, which is not 0 to 127")
    return round(root, 4)


def _key(region: Opcodes, name: str, default: int) -> int:
    if name not in region:
        return default
    if named := re.fullmatch(r"([a-g][#b♯♭]?)(-1|\d)", _word(region[name]).lower()):
        key = nearest_key(note_to_hz(f"{named[1]}4")) + 12 * (int(named[2]) - 4)
    else:
        key = round(_number(region, name, default, "a key such as 60 or c#4"))
    return key + round(_number(region, "note_offset", 0) + 12 * _number(region, "octave_offset", 0))


def _number(region: Opcodes, name: str, default: float, kind: str = "a number") -> float:
    if name not in region:
        return default
    if not re.fullmatch(r"[-+]?(\d{1,12}\.?\d*|\.\d+)", word := _word(region[name])):
        raise InputError(f"{name} must be {kind}, not {region[name]!r:.40}")
    return float(word)


def _word(value: str) -> str:
    """Players read a value's first word, and pass over stray text after it."""
    return next(iter(value.split()), "")
