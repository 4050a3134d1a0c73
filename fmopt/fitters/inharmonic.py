"""Fitting a bell or a bar: `simple` carriers with real ratios, on the note's free partials."""

from dataclasses import replace

import numpy as np

from fmopt.analysis.free import decay_times_s, free_partials
from fmopt.analysis.partial_set import Partials
from fmopt.fitters.base import PatchFit, Task
from fmopt.models.base import MAX_PARAMETER
from fmopt.models.formula import Formula
from fmopt.patch.patch import Patch, built_in_formula
from fmopt.progress import BudgetTracker
from fmopt.refine.inharmonic import pursue
from fmopt.refine.patch import StartingPoint, refine_patch
from fmopt.refine.problem import RefinementProblem

# A modulator may lie at the sum of two partials, and a patch's ratios have a limit.
TOP_RATIO = 0.49 * MAX_PARAMETER


def fit_free_partials(task: Task, tracker: BudgetTracker) -> PatchFit:
    """Choose carriers greedily, and refine them. Indices move, as partials decay unequally."""
    recording, target, settings = task.recording, task.target, task.settings
    partials = free_partials(recording, target, TOP_RATIO)
    carriers = pursue(partials, task.free_carriers)
    tracker.spent += carriers.tried
    problem = RefinementProblem.of(recording, target, settings, partials, carriers.carrier_set())

    state = carriers.first_state(partials, problem.loss.scales.numpy(), target.f0_hz)
    blank = steady_blank(task, "simple", built_in_formula("simple"))
    start = StartingPoint(blank, state, state, partials.times_s)
    method = "recycle" if settings.motion.method == "recycle" else "smooth"
    patch = refine_patch(problem, start, method, tracker)
    return free_fit(problem, patch, f"real ratios, fitted to {len(partials.hz)} free partials")


def steady_blank(task: Task, model: str, formula: Formula) -> Patch:
    """Return the task's blank patch without its contour, since free partials do not bend."""
    blank = task.blank_patch(model, formula)
    return replace(blank, pitch_times_s=np.zeros(1), pitch_cents=np.zeros(1), vibrato=None)


def free_fit(problem: RefinementProblem, patch: Patch, mode: str) -> PatchFit:
    """Measure a patch against the problem's partials. `mode` says how it was fitted."""
    partials, target = problem.partials, problem.target
    got, error = problem.measure(patch)
    figures = {
        "error": error,
        "breakpoints": len(patch.times_s),
        "inharmonic": True,
        "partials_hz": partials.hz.round(2).tolist(),
        "decays_s": decay_times_s(partials.times_s, patch.weights_at(partials.times_s)),
    }
    facts = {"Mode": f"inharmonic: {mode}"}
    # For the report, free partials are pooled as the harmonic analysis pooled the recording's.
    edges_hz = Partials.of_harmonics(target).edges_hz
    inside = (partials.hz >= edges_hz[:, :1]) & (partials.hz < edges_hz[:, 1:])
    return PatchFit(patch, np.sqrt(inside @ got**2), len(patch.weights), figures, facts=facts)
