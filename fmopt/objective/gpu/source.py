"""Functions whose text is generated. Triton compiles from text, and not from byte code."""

import linecache
from collections.abc import Callable
from typing import Any


def function_from(source: str, name: str, scope: dict[str, Any]) -> Callable[..., Any]:
    """Return the function `name` that `source` defines, with `scope` as its globals."""
    file = f"<{scope['__name__']}.{name}>"
    # `inspect` looks here for the text of a function that has no file.
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    defined: dict[str, Callable[..., Any]] = {}
    exec(compile(source, file, "exec"), scope, defined)
    return defined[name]
