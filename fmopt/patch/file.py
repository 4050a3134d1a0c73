"""`patch.json`. A patch is data: reading one never imports or runs anything that it names."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fmopt.audio.recording import MAX_RATE_HZ, MAX_SECONDS, MIN_RATE_HZ, Floats
from fmopt.checks import is_number
from fmopt.errors import InputError
from fmopt.files import PathName, check_format_version, read_text, write_atomically
from fmopt.models import BUILT_IN, Band
from fmopt.models.base import MAX_CARRIERS, MAX_PARAMETER
from fmopt.models.formula import Formula, trace
from fmopt.patch.patch import Patch

FORMAT_VERSION = 1
MAX_MB = 64


def load_patch(path: PathName) -> Patch:
    """Read a patch file."""
    text = read_text(Path(path), max_mb=MAX_MB)
    try:
        return from_json(text)
    except InputError as error:
        raise InputError(f"{path} cannot be played: {error}") from None


def save_patch(patch: Patch, path: PathName) -> None:
    """Write a patch file, replacing any that is there."""
    write_atomically(Path(path), to_json(patch))


def to_json(patch: Patch) -> str:
    """Return the file's text. Numbers keep seven significant digits."""
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": patch.name,
        "model": patch.model,
        "f0_hz": _rounded(patch.f0_hz),
        "sample_rate_hz": patch.sample_rate_hz,
        "n_samples": patch.n_samples,
    }
    if patch.model not in BUILT_IN:
        document["formula"] = {"parameters": patch.formula.names, "steps": patch.formula.steps}
    document["carriers"] = [
        {
            "parameters": {
                name: _rounded(track if np.ptp(track) else track[0])
                for name, track in zip(patch.formula.names, values.T, strict=True)
            },
            "weights": _rounded(weights),
        }
        for values, weights in zip(patch.values, patch.weights, strict=True)
    ]
    document["times_s"] = _rounded(patch.times_s)
    document["pitch"] = {
        "times_s": _rounded(patch.pitch_times_s),
        "cents": _rounded(patch.pitch_cents),
    }
    return _layout(document) + "\n"


def from_json(text: str) -> Patch:
    """Return the patch in `text`, or say what is wrong with it."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error})") from None
    check_format_version("it", _field(document, "format_version", int), FORMAT_VERSION)
    model = _field(document, "model", str)
    formula, times_s = _formula(document, model), _times(document)
    rate_hz = int(_number(document, "sample_rate_hz", MIN_RATE_HZ, MAX_RATE_HZ, whole=True))

    carriers = _field(document, "carriers", list)
    if not 0 < len(carriers) <= MAX_CARRIERS:
        raise InputError(f"it needs 1 to {MAX_CARRIERS} carriers, not {len(carriers)}")
    values = np.array([_parameters(carrier, formula, len(times_s)) for carrier in carriers])
    pitch = _field(document, "pitch", dict)
    pitch_times_s = _times(pitch)
    return Patch(
        name=_field(document, "name", str),
        model=model,
        formula=formula,
        f0_hz=_number(document, "f0_hz", 1, 20_000),
        sample_rate_hz=rate_hz,
        n_samples=int(_number(document, "n_samples", 1, MAX_SECONDS * rate_hz, whole=True)),
        times_s=times_s,
        weights=np.array([_track(c, "weights", 1e20, len(times_s)) for c in carriers]),
        values=values if np.ptp(values, axis=1).any() else values[:, :1],
        pitch_times_s=pitch_times_s,
        pitch_cents=_track(pitch, "cents", 4800, len(pitch_times_s)),
    )


def _formula(document: Any, model: str) -> Formula:
    if "formula" in document:
        stored = _field(document, "formula", dict)
        names, steps = _field(stored, "parameters", list), _field(stored, "steps", list)
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError("the formula's parameters must be a list of names")
        if not all(isinstance(step, list) for step in steps):
            raise InputError("each of the formula's steps must be a list")
        return Formula(tuple(names), tuple(map(tuple, steps)))
    if model not in BUILT_IN:
        raise InputError(
            f"its model {model!r:.60} has no formula and is not one of {', '.join(BUILT_IN)}"
        )
    built_in = BUILT_IN[model]()
    return trace(built_in, [parameter.name for parameter in built_in.parameters(Band(8, 8))])


def _parameters(carrier: Any, formula: Formula, count: int) -> Floats:
    stored = _field(carrier, "parameters", dict)
    if set(stored) != set(formula.names):
        raise InputError(f"each carrier needs exactly the parameters {', '.join(formula.names)}")
    tracks = [
        _track(stored, name, MAX_PARAMETER, count)
        if isinstance(stored[name], list)
        else np.full(count, _number(stored, name, -MAX_PARAMETER, MAX_PARAMETER))
        for name in formula.names
    ]
    return np.stack(tracks, axis=-1)


def _field(parent: Any, key: str, kind: type) -> Any:
    if not isinstance(parent, dict) or key not in parent:
        raise InputError(f"'{key}' is missing")
    if type(parent[key]) is not kind:
        names = {int: "a whole number", str: "text", list: "a list", dict: "an object"}
        raise InputError(f"'{key}' must be {names[kind]}")
    return parent[key]


def _number(parent: Any, key: str, low: float, high: float, *, whole: bool = False) -> float:
    value = parent.get(key)
    if not is_number(value) or not low <= value <= high or (whole and value % 1):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"'{key}' must be {kind} from {low:g} to {high:g}, not {value!r:.40}")
    return float(value)


def _track(parent: Any, key: str, limit: float, count: int | None = None) -> Floats:
    values = _field(parent, key, list)
    if not values or not all(is_number(value) and abs(value) <= limit for value in values):
        raise InputError(f"'{key}' must be a list of numbers within ±{limit:g}")
    if count is not None and len(values) != count:
        raise InputError(f"'{key}' has {len(values)} numbers for {count} times")
    return np.array(values, dtype=float)


def _times(parent: Any) -> Floats:
    times_s = _track(parent, "times_s", 2 * MAX_SECONDS)
    if (np.diff(times_s) <= 0).any():
        raise InputError("'times_s' must increase")
    return times_s


def _rounded(numbers: Any) -> Any:
    exact = [float(f"{number:.7g}") for number in np.ravel(numbers).tolist()]
    short = [
        int(number) if number.is_integer() and abs(number) < 1e7 else number for number in exact
    ]
    return short if np.ndim(numbers) else short[0]


def _layout(node: Any, indent: str = "") -> str:
    """Indent objects, but keep each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(node, dict):
        rows = [f"{inner}{json.dumps(key)}: {_layout(value, inner)}" for key, value in node.items()]
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if isinstance(node, list) and isinstance(node[0], dict):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in node) + f"\n{indent}]"
    return json.dumps(node)
