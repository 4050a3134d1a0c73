"""How many cores this process may use. In a container that can be far fewer than the machine's."""

import contextlib
import functools
import math
import os
from pathlib import Path, PurePosixPath

# How long an idle thread waits for more work before it sleeps: some tens of microseconds.
SPINS, LOG2_OPENBLAS_CYCLES = 1000, 17


def limit_idle_spinning() -> None:
    """Have idle OpenMP and OpenBLAS threads sleep after a moment, unless the user has set that.

    By default they spin for milliseconds after each parallel step. A fit takes many small steps, so
    on a busy machine that doubles its CPU time. The libraries read these settings as they load.
    """
    if not os.environ.keys() & {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME"}:
        os.environ.update(OMP_WAIT_POLICY="PASSIVE", GOMP_SPINCOUNT=str(SPINS))
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", str(LOG2_OPENBLAS_CYCLES))


def usable_cores() -> int:
    """Return the number of cores that the process may run on, within its quota."""
    if hasattr(os, "sched_getaffinity"):
        return within_quota(len(os.sched_getaffinity(0)))
    return os.cpu_count() or 1


def within_quota(threads: int) -> int:
    """Return `threads`, or fewer if they would exceed the process's quota of CPU time.

    PyTorch's thread count follows the process's affinity, but not its quota.
    """
    return min(threads, cpu_quota() or threads)


@functools.cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Return the least quota of this process's Linux control groups, in cores rounded up."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return None
    quotas = []
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") > 1):
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 names its controllers, and version 2 does not.
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = PurePosixPath(group.lstrip("/"))
        # A parent's quota binds too, and a container sees its own group as the root.
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with contextlib.suppress(OSError, ValueError):  # No quota reads "max", or -1.
                text = " ".join((folder / name).read_text() for name in names)
                quota_us, period_us = map(int, text.split())
                if min(quota_us, period_us) > 0:
                    quotas.append(math.ceil(quota_us / period_us))
    return min(quotas, default=None)
