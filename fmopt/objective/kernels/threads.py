"""Runs a kernel task on several threads."""

import threading
from collections.abc import Callable
from typing import Any

import numba

from fmopt.jit import entry
from fmopt.objective.kernels.layout import Job, Setup

Task = Callable[[Setup, Job, int], None]

# Numba's fallback thread pool aborts the process if two threads enter it at once.
_POOL = threading.Lock()
_compiled: dict[Task, tuple[Any, Any]] = {}


@entry(parallel=True)
def _fan_out(task: Task, setup: Setup, job: Job) -> None:
    for thread in numba.prange(job.threads):
        task(setup, job, numba.int64(thread))


def launch(task: Any, setup: Setup, job: Job) -> None:
    """Call `task` once for each of the job's threads.

    The task goes in by address. Linked into the parallel loop, it would be compiled three more
    times. The types never change, so calls after the first skip Numba's dispatch.
    """
    with _POOL:
        if task not in _compiled:
            signature = numba.void(numba.typeof(setup), numba.typeof(job), numba.int64)
            task.compile(signature)
            pointer = numba.types.CompileResultWAP(task.overloads[signature.args])
            kinds = (numba.types.FunctionType(signature), *signature.args[:2])
            _compiled[task] = _fan_out.compile(kinds), pointer  # type: ignore[attr-defined]
        fan_out, pointer = _compiled[task]
        fan_out(pointer, setup, job)
