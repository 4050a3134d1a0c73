"""Where jobs run: in this process, or on Dask workers. Only the sweep's own process writes jobs."""

import contextlib
import itertools
import logging
import math
import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

import torch

from fmopt.checks import Between, Checked
from fmopt.cores import usable_cores, within_quota
from fmopt.errors import InputError
from fmopt.experiments.settings import build_settings
from fmopt.experiments.sweeps.grid import Method
from fmopt.experiments.sweeps.jobs import Done, Keep, SweepJob, run_jobs
from fmopt.experiments.sweeps.notes import WriteError
from fmopt.experiments.sweeps.scheduler import results_of
from fmopt.fitters.devices import gains_from_gpu
from fmopt.objective.backends import cuda_devices

NotesPerTask = Annotated[int, Between(1, 100_000)]
CONNECT_TIMEOUT_S, NOTES_ON_GPU = 20, 256


@dataclass(frozen=True)
class InProcess(Checked):
    """Runs jobs here, `notes_per_task` notes at a time. None takes more where there is a GPU."""

    notes_on_cpu: ClassVar[int] = 32

    notes_per_task: NotesPerTask | None = None

    def run(
        self, jobs: Sequence[SweepJob], keep: Keep, cache: Path | None
    ) -> Generator[Done, None, None]:
        """Yield each job's result as it comes."""
        yield from run_jobs(self._tasks(jobs, lambda: min(1, cuda_devices())), keep, cache)

    def _tasks(self, jobs: Sequence[SweepJob], gpus: Callable[[], int]) -> Iterator[list[SweepJob]]:
        """All of a note's jobs go in one task, so that it is analysed once.

        `gpus` counts the workers that have one. Each gets a large task, and none goes without.
        """
        groups = [list(group) for _, group in itertools.groupby(jobs, key=lambda job: job.note)]
        may_use_gpu = any(m.config["device"] != "cpu" for m in {job.method for job in jobs})
        size, by_note = self.notes_per_task, iter(groups)
        if size is None and may_use_gpu and (count := gpus()):
            size = min(NOTES_ON_GPU, math.ceil(len(groups) / count))
        while notes := list(itertools.islice(by_note, size or self.notes_on_cpu)):
            yield [job for group in notes for job in group]


@dataclass(frozen=True)
class Dask(InProcess):
    """Runs jobs on Dask distributed. Workers must see the notes at the same paths.

    Attributes:
        address: A scheduler to join. Without it, a cluster is started on 127.0.0.1.
        workers: In that local cluster, whose cores they share. The default is one for each GPU
            if the jobs will use GPUs, or else one for each core.
        wait_s: How long to go on with no worker. None sets no limit, as a cluster's queue needs.
    """

    notes_on_cpu: ClassVar[int] = 4

    address: str | None = None
    workers: Annotated[int, Between(1, 4096)] | None = None
    wait_s: Annotated[float, Between(0, 1e7)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise InputError("cluster=dask needs the dask extra: pip install '.[dask]'") from None

    def run(
        self, jobs: Sequence[SweepJob], keep: Keep, cache: Path | None
    ) -> Generator[Done, None, None]:
        if not jobs:
            return
        local = None if self.address else self._local_workers(jobs)
        shared = keep, cache and cache.absolute(), local
        with self._client(local) as client:
            gpus = (lambda: local.with_gpu) if local else partial(_gpu_workers, client)
            tasks = self._tasks(jobs, gpus)
            calls = ((task, _WorkerCall(task, *shared)) for task in tasks)
            for task, result in results_of(client, calls, wait_s=self.wait_s):
                if isinstance(result, WriteError):
                    raise result
                if isinstance(result, BaseException):
                    # Dask gives up on a task that keeps killing workers.
                    result = [Done(job.run_dir, {}, f"the worker failed: {result}") for job in task]
                yield from result

    def _local_workers(self, jobs: Sequence[SweepJob]) -> "_LocalWorkers":
        gpus = cuda_devices()
        on_gpus = bool(gpus) and _any_uses_cuda(self._tasks(jobs, lambda: self.workers or gpus))
        count = self.workers or (gpus if on_gpus else usable_cores())
        threads = max(1, within_quota(torch.get_num_threads()) // count)
        return _LocalWorkers(count, count if on_gpus else 0, threads, sys.path)

    @contextlib.contextmanager
    def _client(self, local: "_LocalWorkers | None") -> Iterator[Any]:
        import distributed

        with contextlib.ExitStack() as stack:
            logger = logging.getLogger("distributed.client")
            logger.addFilter(_without_traceback)
            stack.callback(logger.removeFilter, _without_traceback)
            where = stack.enter_context(local.cluster()) if local else self.address
            try:
                client = distributed.Client(where, timeout=CONNECT_TIMEOUT_S)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"cannot reach a Dask scheduler at {self.address}: {error}"
                ) from None
            yield stack.enter_context(client)


@dataclass(frozen=True)
class _LocalWorkers:
    """The workers of a cluster on this machine.

    Attributes:
        with_gpu: How many of the `count` will search on a GPU.
        threads: The share of the cores that each has.
        import_path: The sweep's own `sys.path`.
    """

    count: int
    with_gpu: int
    threads: int
    import_path: list[str]

    def cluster(self) -> Any:
        """Start the scheduler and the workers."""
        import distributed

        return distributed.LocalCluster(
            n_workers=self.count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.ERROR,
        )

    def set_up_worker(self) -> int | None:
        """Prepare the worker that calls this, and return the number of its GPU, if it has one."""
        import distributed

        sys.path += [folder for folder in self.import_path if folder not in sys.path]
        torch.set_num_threads(self.threads)  # Dask starts each worker with one.
        return int(distributed.get_worker().name) % cuda_devices() if self.with_gpu else None


def _any_uses_cuda(tasks: Iterable[Sequence[SweepJob]]) -> bool:
    """Whether a method names CUDA, or has enough jobs in one task for `device=auto` to take it."""
    most_jobs = Counter[Method]()
    for task in tasks:
        most_jobs |= Counter(job.method for job in task)
    for method, jobs in most_jobs.items():
        device = method.config["device"]
        if device.startswith("cuda"):
            return True
        if device == "auto" and gains_from_gpu(build_settings(method.config), jobs):
            return True
    return False


def _gpu_workers(client: Any) -> int:
    return sum(map(bool, client.run(cuda_devices, on_error="ignore").values()))


def _without_traceback(record: logging.LogRecord) -> bool:
    """Dask logs tracebacks as it closes a lost connection, which the sweep reports itself."""
    return not record.exc_info


@dataclass(frozen=True, eq=False)
class _WorkerCall:
    """Runs jobs on a worker. As arguments, Dask would take them apart in search of other tasks."""

    jobs: list[SweepJob]
    keep: Keep
    cache: Path | None
    local: _LocalWorkers | None

    def __call__(self) -> list[Done]:
        gpu = self.local.set_up_worker() if self.local else None
        return list(run_jobs([self.jobs], self.keep, self.cache, gpu))
