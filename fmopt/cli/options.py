"""The `key=value` words of a command that has no config."""

import contextlib
import difflib
from collections.abc import Sequence
from typing import Any

from fmopt.cli.arguments import Arguments
from fmopt.errors import InputError


def read_options(
    arguments: Arguments, keys: Sequence[str], *, paths: Sequence[str]
) -> dict[str, Any]:
    """Return the values given for `keys`, as numbers where they are. `paths` are parsed already."""
    known = [*keys, *paths, "overwrite"]
    takes = f"{arguments.command} takes only paths and {', '.join(f'{key}=' for key in known)}"
    if arguments.config or arguments.config_dir or arguments.show_config:
        raise InputError(f"{takes}, not a config")
    options = {}
    for word in arguments.overrides:
        key, _, text = word.partition("=")
        if key not in keys:
            close = difflib.get_close_matches(key, known, 1)
            raise InputError(
                f"{takes}, not {word}" + (f"; did you mean {close[0]}=?" if close else "")
            )
        if text != "null":
            options[key] = _number_or_text(text)
    return options


def _number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text
