"""The steps after the search, in order: envelopes, choice on audio, attack, descent on audio."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fmopt.arrays import Floats
from fmopt.patch.file import as_stored
from fmopt.patch.patch import Patch
from fmopt.patch.timing import Breakpoints, silent_margins
from fmopt.progress import BudgetTracker
from fmopt.refine import motion
from fmopt.refine.attack import sharpened
from fmopt.refine.audio import descend_on_audio
from fmopt.refine.auditory_loss import AuditoryPartialLoss
from fmopt.refine.ending import with_ending
from fmopt.refine.placement import breakpoints_by_loudness
from fmopt.refine.problem import RefinementProblem, resampled, state_of, with_state
from fmopt.refine.rendered import RenderedObjective

# With fewer breakpoints than this share of the frames, fixed indices may do better than moving.
CROWDED_SHARE = 0.3
# The same as a count, under the auditory loss, which gains more from moving indices.
FEW_BREAKPOINTS = 16


@dataclass(frozen=True, eq=False)
class StartingPoint:
    """The candidates to refine. States are `[candidate, time, carrier, 1 + parameter]`.

    Attributes:
        blank: A patch that gives all but the envelopes and the noise layer.
        fixed: A state at each frame, with parameters that do not move.
        moving: A state at the times `moving_s`, with parameters that may.
    """

    blank: Patch
    fixed: Tensor
    moving: Tensor
    moving_s: Floats


def refine_patch(
    problem: RefinementProblem, start: StartingPoint, method: str, tracker: BudgetTracker
) -> Patch:
    """Return the best candidate as a finished patch. `method` is one of `Motion.method`'s."""
    settings = problem.settings
    start = replace(start, blank=replace(start.blank, noise=problem.noise))
    patches, attack = _fit_envelopes(problem, start, method, tracker)
    limited = settings.allowance(problem.target).numbers is not None and method != "none"
    few = FEW_BREAKPOINTS if settings.by_ear else CROWDED_SHARE * len(problem.partials.times_s)
    if limited and len(patches[0].times_s) < few:
        still, still_attack = _fit_envelopes(problem, start, "none", tracker)
        if _loss(problem, still[0]) < _loss(problem, patches[0]):
            patches, attack, method = still, still_attack, "none"
    patch = patches[0]
    if tracker.stopped:
        return as_stored(patch)

    if len(patches) > 1:
        rendered = RenderedObjective(patches, problem)
        states = torch.cat([state_of(each, rendered.envelopes) for each in patches])
        patch = patches[int(rendered.score(states, settings.memory_mb).argmin())]
    if attack:
        patch = sharpened(patch, problem.recording)
    if steps := settings.audio.steps:
        report = tracker.for_steps("Refining on audio", steps)
        patch = descend_on_audio(patch, problem, steps=steps, moves=method != "none", report=report)
    return as_stored(with_ending(patch, problem.recording) if settings.by_ear else patch)


def _fit_envelopes(
    problem: RefinementProblem, start: StartingPoint, method: str, tracker: BudgetTracker
) -> tuple[list[Patch], bool]:
    """Return the candidates as patches, and whether an attack is still affordable."""
    steps, frames_s = problem.settings.motion.steps, problem.partials.times_s
    if method == "none":
        problem = replace(problem, carriers=replace(problem.carriers, moving=()))
        start = replace(start, moving=start.fixed, moving_s=frames_s)
    times_s, attack = _breakpoint_times(problem, start)
    silent = torch.from_numpy((times_s < frames_s[0]) | (times_s > frames_s[-1]))
    state = resampled(start.moving, start.moving_s, times_s)
    state[:, silent, :, 0] = 0

    if method == "recycle":
        report = tracker.for_steps("Recycling", len(times_s))
        state = motion.recycled(problem, times_s, state, silent, report)
    else:
        report = tracker.for_steps("Shaping envelopes", steps)
        state = motion.smoothed(problem, times_s, state, silent, steps, report)
    objective = problem.objective(times_s)
    return [with_state(start.blank, objective, each) for each in state], attack


def _breakpoint_times(problem: RefinementProblem, start: StartingPoint) -> tuple[Floats, bool]:
    """Place as many breakpoints as the size allows, and say whether it allows an attack too."""
    recording, target, settings = problem.recording, problem.target, problem.settings
    (carriers, width), moving = start.fixed.shape[2:], len(problem.carriers.moving)
    contour, noise = 2 * len(start.blank.pitch_cents), problem.noise.size if problem.noise else 0
    reduction, attack = settings.allowance(target).envelopes(
        settings.envelope,
        spent=1 + contour + noise + carriers * (width - 1 - moving),
        tracks=carriers * (1 + moving),
        frames=len(target.times_s) + sum(silent_margins(target, recording)),
        attack=settings.attack,
    )
    if isinstance(problem.loss, AuditoryPartialLoss) and reduction.is_free:
        margins, excitation = silent_margins(target, recording), problem.loss.wanted_excitation
        count = reduction.breakpoints
        return breakpoints_by_loudness(target.times_s, margins, excitation, count), attack
    spectra = problem.carriers.spectra(start.fixed[0, 0, :, 1:]).double()
    weights = (start.fixed[0, :, :, 0] * problem.loss.scales[:, None]).T.double().numpy()
    gram = (spectra @ spectra.T).numpy()
    breakpoints = Breakpoints.choose(
        recording, target, weights, gram=gram, reduction=reduction, seed=settings.seed
    )
    return breakpoints.times_s, attack


def _loss(problem: RefinementProblem, patch: Patch) -> float:
    objective = problem.objective(patch.times_s)
    return float(objective.losses(state_of(patch, objective)).sum())
