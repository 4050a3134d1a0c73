"""Real ratios for any searched model: each carrier is tuned to one of the sound's harmonic series.

A chord has a series for each note, and a stiff string one for each stretch of its partials. The
optimiser searches each series as it would a note, and then all carriers are refined together.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fmopt.analysis.frames import spread
from fmopt.analysis.free import free_partials
from fmopt.analysis.fundamentals import find_fundamentals, harmonic_numbers
from fmopt.analysis.partial_set import Partials
from fmopt.analysis.target import HARMONIC_COUNTS
from fmopt.arrays import Floats
from fmopt.fitters.base import PatchFit, Task, TaskSearch
from fmopt.fitters.inharmonic import TOP_RATIO, free_fit, steady_blank
from fmopt.fitters.search import search_problem
from fmopt.models import Band
from fmopt.objective.problems import Problem, emphasis_for
from fmopt.objective.space import Space
from fmopt.progress import BudgetTracker
from fmopt.refine.descent import CarrierSet
from fmopt.refine.patch import StartingPoint, refine_patch
from fmopt.refine.problem import RefinementProblem, harmonic_carriers
from fmopt.refine.threads import one_thread

# Lines are counted up to this many times a series' last harmonic.
LINE_REACH = 2


def fit_series(task: Task, tracker: BudgetTracker) -> PatchFit:
    """Return a patch of the chosen model whose carriers have their own tunings."""
    recording, target, settings = task.recording, task.target, task.settings
    stiff = target.kind == "stiff"
    partials = (
        Partials.of_harmonics(target) if stiff else free_partials(recording, target, TOP_RATIO)
    )
    fundamentals_hz, shares = find_fundamentals(partials, target.f0_hz, task.free_carriers)
    numbers = harmonic_numbers(partials.hz, fundamentals_hz[:, None])
    # A partial that several series pass through belongs to the one that is nearest.
    misses = np.where(numbers > 0, np.abs(partials.hz - numbers * fundamentals_hz[:, None]), np.inf)
    numbers *= misses.argmin(axis=0) == np.arange(len(numbers))[:, None]
    used = numbers.any(axis=1)
    fundamentals_hz, numbers = fundamentals_hz[used], numbers[used]
    counts = _allotted(shares[used], np.count_nonzero(numbers, axis=1), task.free_carriers)

    harmonics = next(count for count in HARMONIC_COUNTS if count >= numbers.max())
    space = settings.space(Band(harmonics, harmonics))
    own = replace(settings, budget=settings.budget.shared_among(len(counts)))
    frames = spread(np.flatnonzero(partials.audible), settings.analysis.frames)
    searches, states = [], []
    for hz, row, count in zip(fundamentals_hz, numbers, counts, strict=True):
        amplitudes = np.zeros((harmonics + 1, len(partials.times_s)))
        np.maximum.at(amplitudes, row, partials.amplitudes)
        problem = Problem(torch.from_numpy(amplitudes[1:, frames] + 1e-12), hz)
        searches.append(search_problem(own, replace(space, carriers=count), problem, tracker))
        emphasis = emphasis_for(problem, harmonics, settings.loss)
        states.append(_state(task, searches[-1], amplitudes[1:], emphasis, hz / target.f0_hz))

    with one_thread():
        carriers = _carrier_set(task, space, fundamentals_hz, numbers, counts)
        refinement = RefinementProblem.of(recording, target, settings, partials, carriers)
        state = torch.cat(states, dim=1)[None]
        state[..., 0] /= refinement.loss.scales[:, None]
        blank_of = task.blank_patch if stiff else lambda *named: steady_blank(task, *named)
        blank = blank_of(settings.model_name, space.formula.detuned())
        start = StartingPoint(blank, state, state, partials.times_s)
        patch = refine_patch(refinement, start, settings.motion.method, tracker)
    mode = f"real ratios, on {len(counts)} harmonic series"
    return replace(free_fit(refinement, patch, mode), search=searches[int(np.argmax(counts))])


def _allotted(shares: Floats, partials: np.ndarray, total: int) -> list[int]:
    """Give each series a carrier, and the rest by share (D'Hondt), up to one for each partial."""
    counts = np.ones(len(shares), int)
    while counts.sum() < total and (counts < partials).any():
        counts[(shares / counts * (counts < partials)).argmax()] += 1
    return list(map(int, counts))


def _state(
    task: Task, search: TaskSearch, amplitudes: Floats, emphasis: Tensor, tuning: float
) -> Tensor:
    """Return `[frame, carrier, 1 + parameter]` for the search's best, with weights in full."""
    values, signs = search.space.decode(search.result.genes[0])
    single = harmonic_carriers(search.space, task.target)
    numbers = single.lines_hz / task.target.f0_hz
    matched = np.isclose(numbers, numbers.round()) & (numbers < len(amplitudes) + 0.5)
    places = np.where(matched, numbers.round() - 1, -1).astype(int)
    wanted = torch.from_numpy(np.pad(amplitudes * signs.numpy()[:, None], ((0, 1), (0, 0))))
    spectra = single.spectra(values)
    weighted = spectra * (emphasis / emphasis.max()).float()[places].square()
    gram = weighted @ spectra.T
    gram += 1e-5 * gram.diagonal().max() * torch.eye(len(values)) + 1e-12 * torch.eye(len(values))
    weights = torch.linalg.solve(gram, weighted @ wanted[places].float()).T
    values = torch.cat([values, torch.tensor([[tuning, 0]]).float().expand(len(values), 2)], dim=1)
    return torch.cat([weights[..., None], values.expand(len(weights), -1, -1)], dim=-1)


def _carrier_set(
    task: Task, space: Space, fundamentals_hz: Floats, numbers: np.ndarray, counts: list[int]
) -> CarrierSet:
    """Return carriers that each emit the lines of their own series. Series add in power."""
    single = harmonic_carriers(space, task.target)
    ratios = single.lines_hz / task.target.f0_hz
    ratios = ratios[ratios <= LINE_REACH * space.harmonics]
    own_lines = torch.eye(len(counts)).repeat_interleave(torch.tensor(counts), dim=0)[:, :, None]
    on = np.isclose(numbers[:, None, :], ratios[:, None])

    def lines(values: Tensor) -> Tensor:
        return single.spectra(values[..., :-2])[..., None, : len(ratios)]

    return CarrierSet(
        spectra=lambda values: (lines(values) * own_lines).flatten(-2),
        spectrum=lambda place, values: (lines(values) * own_lines[place]).flatten(-2),
        moving=single.moving,
        bounds=torch.cat([single.bounds, torch.tensor([[0, 0], [np.inf, 0]])], dim=1),
        lines_hz=np.outer(fundamentals_hz, ratios).ravel(),
        owners=np.where(on.any(axis=-1), on.argmax(axis=-1), -1).ravel(),
    )
