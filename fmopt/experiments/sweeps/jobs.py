"""Running jobs in batches. This is what a worker does, in this process or another."""

import itertools
import json
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch

from fmopt.checks import Checked
from fmopt.errors import InputError
from fmopt.experiments.config import Composed
from fmopt.experiments.outputs import Finished
from fmopt.experiments.request import Request, objective_for
from fmopt.experiments.settings import Settings, build_settings
from fmopt.experiments.solve import after_search, is_batched, solve
from fmopt.experiments.sweeps.grid import Method, digest_of
from fmopt.experiments.sweeps.notes import Analyser, Note, WriteError
from fmopt.objective.eager import Objective
from fmopt.objective.space import Space
from fmopt.search.run import Outcome, optimise, population_mb

T = TypeVar("T")
U = TypeVar("U")

# On a CPU a batch only has to hide Python's overhead, and a small one stays in the cache.
BATCH_CANDIDATES = {"cpu": 4096, "cuda": 262_144, "mps": 65_536}
CURVE_POINTS = 30


@dataclass(frozen=True)
class Keep(Checked):
    """Which of the large files each job writes: `resynth.wav`, and `report.html`."""

    audio: bool = False
    reports: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """One note, method and seed."""

    note: Note
    method: Method
    seed: int

    @cached_property
    def run_dir(self) -> str:
        """The job's folder in the sweep. Any change to its file or settings gives another."""
        name = digest_of(self.note.sha256, self.note.entry.path.name, self.method.digest, self.seed)
        return f"jobs/{name[:2]}/{name}"


@dataclass(frozen=True, eq=False)
class Done:
    """A job's `files`, or the `failure` that it met."""

    run_dir: str
    files: dict[str, bytes | str]
    failure: str = ""


def run_jobs(
    jobs: Sequence[Job], keep: Keep, cache: Path | None, gpu: int | None = None
) -> Iterator[Done]:
    """Yield each job's result as soon as its batch ends. `gpu` picks among several CUDA devices."""
    analyser = Analyser(cache)
    for method in dict.fromkeys(job.method for job in jobs):
        settings = build_settings(method.config)
        if gpu is not None and settings.device in ("auto", "cuda"):
            settings = replace(settings, device=f"cuda:{gpu}")
        own = [job for job in jobs if job.method is method]
        by_note = [list(group) for _, group in itertools.groupby(own, lambda job: job.note)]
        ready: dict[Request, Job] = {}
        prepared = _across_cores(partial(_requests, settings=settings, analyser=analyser), by_note)
        for group, requests in zip(by_note, prepared, strict=True):
            if isinstance(requests, str):
                yield from (Done(job.run_dir, {}, requests) for job in group)
            else:
                ready |= zip(requests, group, strict=True)
        for batch in batches([request for request in ready if is_batched(request)]):
            yield from _run_batch(batch, ready, keep)
        yield from (_run_alone(r, job, keep) for r, job in ready.items() if not is_batched(r))


def batches(requests: Sequence[Request]) -> Iterator[list[Request]]:
    """Group requests of one method that can be searched together."""
    by_space: dict[Space, list[Request]] = {}
    for request in requests:
        by_space.setdefault(request.space, []).append(request)
    for space, group in by_space.items():
        settings = group[0].settings
        wanted = BATCH_CANDIDATES[settings.torch_device.type] // settings.optimizer.population
        affordable = int(settings.memory_mb / population_mb(settings.optimizer, space))
        # Under a time budget each job must have the machine to itself.
        size = 1 if settings.budget.seconds else max(1, min(wanted, affordable))
        yield from (group[first : first + size] for first in range(0, len(group), size))


def search(batch: Sequence[Request]) -> tuple[Objective, Outcome]:
    """Search one batch."""
    settings, objective = batch[0].settings, objective_for(batch, batch[0].space)
    seeds = [request.settings.seed for request in batch]
    return objective, optimise(
        objective, settings.optimizer, seeds, budget=settings.budget, refinement=settings.refine
    )


def _requests(jobs: list[Job], settings: Settings, analyser: Analyser) -> list[Request] | str:
    """Return the requests of one note's jobs, or the reason why it cannot be fitted."""
    try:
        recording, target = analyser(jobs[0].note, settings)
        requests = []
        for job in jobs:
            config = job.method.config | {"seed": job.seed}
            composed = Composed(config, str(job.note.entry.path), recording.sha256)
            requests.append(Request(composed, settings.with_seed(job.seed), recording, target))
        if is_batched(requests[0]):
            _ = requests[0].space.grid  # A note whose ranges are too wide fails here, alone.
    except WriteError:
        raise
    except Exception as error:  # One odd file must not end a night's work.
        return _reason(error)
    return requests


def _run_batch(batch: list[Request], jobs: dict[Request, Job], keep: Keep) -> list[Done]:
    def complete(row: int) -> Done:
        started = time.perf_counter()
        finished = after_search(batch[row], objective, outcome.of_problem(row))
        finished.metrics["seconds"] += time.perf_counter() - started
        return _packed(jobs[batch[row]], finished, keep)

    try:
        objective, outcome = search(batch)
        return _across_cores(complete, range(len(batch)))
    except Exception as error:
        if len(batch) == 1:
            return [Done(jobs[batch[0]].run_dir, {}, _reason(error))]
        return [done for request in batch for done in _run_batch([request], jobs, keep)]


def _run_alone(request: Request, job: Job, keep: Keep) -> Done:
    started = time.perf_counter()
    try:
        finished = solve(request)
        finished.metrics["seconds"] = time.perf_counter() - started
        return _packed(job, finished, keep)
    except Exception as error:
        return Done(job.run_dir, {}, _reason(error))


def _across_cores(work: Callable[[T], U], items: Sequence[T]) -> list[U]:
    """Do a note on each core. Analysis and rendering gain little from PyTorch's own threads."""
    threads = torch.get_num_threads()
    if min(threads, len(items)) == 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


def _packed(job: Job, finished: Finished, keep: Keep) -> Done:
    history = finished.history.thinned(CURVE_POINTS)
    curve = {
        "evaluations": history.evaluations,
        "seconds": np.round(history.seconds, 6).tolist(),
        "best": history.best[0].double().numpy().round(6).tolist(),
    }
    labels = {key: job.note.entry.columns[key] for key in ("file", "instrument")}
    files = replace(finished, history=history).files(
        audio=keep.audio, report=keep.reports, **labels
    )
    return Done(job.run_dir, {"curve.json": json.dumps(curve) + "\n"} | files)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
