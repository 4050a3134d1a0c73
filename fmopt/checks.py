"""Dataclasses that check their fields, so that a mistyped setting is caught where it enters."""

import functools
import math
from dataclasses import dataclass, fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from fmopt.errors import InputError


@dataclass(frozen=True)
class Between:
    """Inclusive bounds, for use in `Annotated[int, Between(1, 8)]`."""

    low: float
    high: float


Share = Annotated[float, Between(0, 1)]
Count = Annotated[int, Between(1, 10**12)]


class SettingError(InputError):
    """A bad value. The message starts with the key, so that callers can prefix its group."""


@dataclass(frozen=True)
class Checked:
    """Base of settings whose numbers, flags and choices are checked against their annotations.

    A whole number that is given for a `float` becomes one. PyTorch treats the two differently.
    """

    def __post_init__(self) -> None:
        kind: type = type(self)
        hints = _hints(kind)
        for field in fields(self):
            value = getattr(self, field.name)
            if (wanted := _unmet(hints[field.name], value)) is not None:
                raise SettingError(f"{field.name} must be {wanted}, not {value!r}")
            if field.name in _real_fields(kind):
                object.__setattr__(self, field.name, _with_floats(hints[field.name], value))


def is_number(value: object) -> bool:
    """Whether `value` is a finite int or float. Booleans are not numbers here."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) < 1e300 and not math.isnan(value)


@functools.cache
def _hints(cls: type) -> dict[str, Any]:
    return get_type_hints(cls, include_extras=True)


@functools.cache
def _real_fields(cls: type) -> frozenset[str]:
    def has_float(hint: Any) -> bool:
        return hint is float or any(map(has_float, get_args(hint)))

    return frozenset(name for name, hint in _hints(cls).items() if has_float(hint))


def _with_floats(hint: Any, value: Any) -> Any:
    """Return `value` with a float for each whole number, at any depth, where `hint` has one."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _with_floats(arguments[0], value)
    if origin in (Union, UnionType):
        met = [option for option in arguments if _unmet(option, value) is None]
        options = [_with_floats(option, value) for option in met]
        # Where the annotation allows a whole number too, it stays one.
        return next((each for each in options if type(each) is type(value)), options[0])
    if type(value) is dict and len(arguments) == 2:
        return {key: _with_floats(arguments[1], each) for key, each in value.items()}
    if type(value) in (list, tuple) and arguments:
        is_fixed = origin is tuple and len(arguments) == len(value) and ... not in arguments
        hints = arguments if is_fixed else arguments[:1] * len(value)
        return type(value)(map(_with_floats, hints, value))
    return float(value) if hint is float and is_number(value) else value


def _unmet(hint: Any, value: Any) -> str | None:
    """Describe what `hint` asks for if `value` is not that, else return None."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        wanted = [_unmet(option, value) for option in arguments]
        return None if None in wanted else " or ".join(map(str, wanted))
    if origin is Annotated:
        kind, bounds = arguments[:2]
        if not isinstance(bounds, Between):
            return _unmet(kind, value)
        if _unmet(kind, value) is None and bounds.low <= value <= bounds.high:
            return None
        return f"{_unmet(kind, None)} from {bounds.low:g} to {bounds.high:g}"
    if origin is Literal:
        return None if value in arguments else "one of " + ", ".join(map(str, arguments))
    kinds = {
        NoneType: ("null", value is None),
        bool: ("true or false", isinstance(value, bool)),
        int: ("a whole number", is_number(value) and isinstance(value, int)),
        float: ("a number", is_number(value)),
        str: ("text", isinstance(value, str)),
        dict: ("a mapping", isinstance(value, dict)),
    }
    description, met = kinds.get(origin or hint, ("", True))
    return None if met else description
