"""One note, from its analysis to a finished fit, by whichever method its settings choose."""

import math
import time
from dataclasses import replace

from fmopt.experiments.assemble import assemble
from fmopt.experiments.outputs import Effort, Finished, finish
from fmopt.experiments.request import Request, objective_for
from fmopt.fitters.base import Fitter, Task
from fmopt.objective.eager import Objective
from fmopt.patch.file import as_stored
from fmopt.progress import Progress, Watch, unwatched
from fmopt.search.budget import Search
from fmopt.search.history import History
from fmopt.search.run import Outcome, optimise

READ_EVERY_S = 0.02


def is_batched(request: Request) -> bool:
    """Whether one search, which other notes can share, is all that the request needs."""
    return not isinstance(request.settings.model, Fitter)


def solve(request: Request, watch: Watch = unwatched) -> Finished:
    """Fit the request's note."""
    if isinstance(request.settings.model, Fitter):
        return _by_fitter(request, request.settings.model, watch)
    objective = objective_for([request], request.space)
    return after_search(request, objective, search_alone(request, objective, watch), watch)


def search_alone(request: Request, objective: Objective, watch: Watch) -> Outcome:
    """Search an objective of one problem, as the request's settings ask."""

    read_s, best = -math.inf, math.inf

    def report(search: Search) -> bool:
        nonlocal read_s, best
        # Reading the error waits for the device, so it is not done in every generation.
        if search.seconds - read_s >= READ_EVERY_S:
            read_s, best = search.seconds, float(search.best_errors.mean())
        return watch(Progress("Searching", search.progress, search.evaluations, best))

    settings = request.settings
    return optimise(
        objective,
        settings.optimizer,
        [settings.seed],
        budget=settings.budget,
        refinement=settings.refine,
        watch=report,
    )


def after_search(
    request: Request, objective: Objective, outcome: Outcome, watch: Watch = unwatched
) -> Finished:
    """Turn the `outcome` of one problem into a finished fit."""
    effort = Effort(
        history=outcome.history,
        fitness=float(outcome.errors[0]),
        evaluations=outcome.evaluations,
        seconds=outcome.seconds,
        interrupted=outcome.stopped_early,
        device=str(objective.device),
        backend=objective.backend,
    )
    return finish(request, assemble(request, objective.space, outcome.genes[0]), effort)


class _Log:
    """A watch that keeps what it is told, and passes it on."""

    def __init__(self, watch: Watch) -> None:
        self._watch, self._started = watch, time.perf_counter()
        self._points: list[tuple[int, float, float]] = []
        self._interrupted = False

    def __call__(self, progress: Progress) -> bool:
        seconds = time.perf_counter() - self._started
        self._points.append((max(1, progress.evaluations), seconds, progress.best))
        self._interrupted |= self._watch(progress)
        return self._interrupted

    def effort(self, device: str) -> Effort:
        """Sum up the work so far."""
        seconds = time.perf_counter() - self._started
        if not self._points:
            return Effort(None, None, 1, seconds, False, device, "own")
        history = History.of_curve(*map(list, zip(*self._points, strict=True)))
        evaluations, _, best = self._points[-1]
        return Effort(history, best, evaluations, seconds, self._interrupted, device, "own")


def _by_fitter(request: Request, fitter: Fitter, watch: Watch) -> Finished:
    settings, log = request.settings, _Log(watch)
    task = Task(
        request.recording,
        request.target,
        settings.seed,
        settings.budget,
        settings.envelope,
        settings.torch_device,
        log,
    )
    fitted = fitter.fit(task)
    effort = log.effort(str(task.device))
    return finish(request, replace(fitted, patch=as_stored(fitted.patch)), effort)
