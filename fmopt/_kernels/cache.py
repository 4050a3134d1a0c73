"""Keeps compiled kernels on disk. A cache that is damaged or cannot be written only costs time."""

import functools
import hashlib
import inspect
import logging
import sys
from collections.abc import Iterable
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache

REMEDY = "Set NUMBA_CACHE_DIR to a folder that you can write to."


class RepairingCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, in which a file that cannot be read counts as absent, and is replaced."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba compiles constants into the code, but leaves them out of its key.
        return *super()._index_key(signature, codegen), constants_digest(self._py_func.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # What a damaged file raises depends on where the damage is.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            try:
                super().save_overload(signature, result)
            except Exception:  # Saving begins by reading the index.
                self.flush()
                super().save_overload(signature, result)
        except OSError as error:
            _report_unsaved(error.strerror)


@functools.cache
def _report_unsaved(cause: str) -> None:
    logging.getLogger("fmopt").warning(
        "The compiled code could not be saved (%s), so the next run will compile too. %s",
        cause,
        REMEDY,
    )


def source_digest(module_name: str) -> str:
    """Hash the source of a module, and of the package's modules that it takes code from."""
    return _digest(_source(module) for module in _with_dependencies(module_name))


def constants_digest(module_name: str) -> str:
    """Hash the values of the constants in those modules, wherever each was defined or computed."""
    return _digest(
        name.encode() + _value_bytes(value)
        for module in _with_dependencies(module_name)
        for name, value in vars(module).items()
        if name.isupper()
    )


def _with_dependencies(module_name: str) -> list[ModuleType]:
    """Return a module, and those whose functions, classes or names it holds, directly or not."""
    found = [sys.modules[module_name]]
    packages = {"fmopt", module_name.partition(".")[0]}
    for module in found:
        if hasattr(module, "__path__"):  # A package holds whichever modules were imported so far.
            continue
        for value in vars(module).values():
            is_module = isinstance(value, ModuleType)
            home = value.__name__ if is_module else str(getattr(value, "__module__", None))
            if home.partition(".")[0] in packages and sys.modules[home] not in found:
                found.append(sys.modules[home])
    return found


@functools.cache
def _source(module: ModuleType) -> bytes:
    return Path(inspect.getfile(module)).read_bytes()


def _value_bytes(value: object) -> bytes:
    """Return the contents of anything that Numba compiles in as a constant, or else nothing."""
    if isinstance(value, tuple):
        return b"(" + b",".join(map(_value_bytes, value)) + b")"
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    return repr(value).encode() if isinstance(value, Number | np.generic | str) else b""


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:8]
