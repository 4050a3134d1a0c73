"""How fmopt's Numba functions are compiled, and what the user is told meanwhile."""

import contextlib
import functools
import gc
import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from fmopt._kernels.cache import REMEDY, RepairingCache, source_digest

# These compilers extend Numba's internals, so any other version gets Numba's own, slower one.
TESTED_NUMBA = (0, 68)
_IS_TESTED = numba.version_info.short == TESTED_NUMBA
if _IS_TESTED or TYPE_CHECKING:
    from fmopt._kernels.pipeline import EntryCompiler, HelperCompiler, SubroutineCompiler
else:
    EntryCompiler = HelperCompiler = SubroutineCompiler = numba.core.compiler.Compiler

F = TypeVar("F", bound=Callable[..., Any])

PROGRESS_INTERVAL_S = 2.0

_COMMON = {"nopython": True, "error_model": "numpy", "nogil": True}
_HELPER = {**_COMMON, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_log = logging.getLogger("fmopt")


class _Helper(CPUDispatcher):  # type: ignore[misc]
    """A function that only compiled code calls. It is compiled once, not for each literal."""

    def __init__(
        self, function: Callable[..., Any], compiler: type = HelperCompiler, **options: bool
    ) -> None:
        super().__init__(function, targetoptions=_HELPER | options, pipeline_class=compiler)

    def add_overload(self, result: Any) -> None:
        if not _IS_TESTED:
            super().add_overload(result)
        self.overloads[tuple(result.signature.args)] = result  # Python cannot call it.

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _Entry(CPUDispatcher):  # type: ignore[misc]
    """A function that Python calls."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        # Numba would not notice an edit to a helper in another file, so the name carries them.
        function.__qualname__ += "_" + source_digest(function.__module__)
        super().__init__(function, targetoptions=_COMMON | options, pipeline_class=EntryCompiler)
        with contextlib.suppress(RuntimeError):  # No folder is writable.
            self._cache = RepairingCache(function)

    @property
    def is_cached(self) -> bool:
        return isinstance(self._cache, RepairingCache)


def inner(function: F) -> F:
    """Compile a helper that allocates nothing, and so can skip reference counting."""
    return cast(F, _Helper(function, _nrt=False))


def inlined(function: F) -> F:
    """Compile a small helper that belongs inside its caller's loop."""
    return cast(F, _Helper(function, _nrt=False, forceinline=True))


def subroutine(function: F) -> F:
    """Compile a long helper that allocates nothing, once for all its callers."""
    return cast(F, _Helper(function, SubroutineCompiler, _nrt=False))


def allocating(function: F) -> F:
    """Compile a helper that makes arrays."""
    return cast(F, _Helper(function, _nrt=True))


def entry(*, parallel: bool = False) -> Callable[[F], F]:
    """Compile a function that Python calls, and keep the result on disk."""

    def compiled(function: F) -> F:
        return cast(F, _Entry(function, parallel=parallel))

    return compiled


def _call_tree(root: CPUDispatcher) -> list[CPUDispatcher]:
    """Return `root` and the helpers that it names, directly or not."""
    found = [root]
    for caller in found:
        named = map(caller.py_func.__globals__.get, caller.py_func.__code__.co_names)
        found += [each for each in named if isinstance(each, _Helper) and each not in found]
    return found


@functools.cache
def _announce(is_cached: bool) -> None:
    if is_cached:
        _log.info("Compiling for this CPU. Later runs skip this.")
    else:
        _log.warning("Compiling for this CPU, as every run will: there is no cache. %s", REMEDY)


class _Compilation(event.Listener):  # type: ignore[misc]
    """Reports an entry's progress, and pauses the garbage collector until it is compiled.

    Numba compiles one function at a time, under a lock, and raises no event for a cached one.
    """

    def __init__(self) -> None:
        self.functions: list[CPUDispatcher] = []
        self.reported_s, self.was_collecting = 0.0, False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        if isinstance(function, _Entry) and not self.functions:
            _announce(function.is_cached)
            self.functions, self.reported_s = _call_tree(function), time.monotonic()
            # Each full collection would visit all of PyTorch's objects.
            self.was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if not self.functions:
            return
        if ended.data["dispatcher"] is self.functions[0]:
            self.functions = []
            if self.was_collecting:
                gc.enable()
        elif time.monotonic() - self.reported_s >= PROGRESS_INTERVAL_S:
            self.reported_s = time.monotonic()
            package = self.functions[0].__module__.removeprefix("fmopt.").partition(".kernels")[0]
            done = sum(bool(function.overloads) for function in self.functions)
            _log.info("Compiling %s: %d of %d functions", package, done, len(self.functions))


event.register("numba:compile", _Compilation())
