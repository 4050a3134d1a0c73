"""The one pipeline from a recording to a measured patch: analyse, fit, refine, assemble, measure.

A method of fitting is a function from a `Task` to a `PatchFit`. `_methods` lists those that a
task calls for, and if there are several, the one that sounds nearest to the recording is kept.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from fmopt.analysis.comparison import compare_by_ear
from fmopt.analysis.ltf import remeasure
from fmopt.analysis.note import analyse_note
from fmopt.analysis.periodic import analyse_periodic
from fmopt.analysis.target import Target
from fmopt.analysis.unison import find_unison
from fmopt.audio.recording import Recording
from fmopt.errors import FmoptWarning
from fmopt.fitters.attack_layer import fit_with_transients
from fmopt.fitters.auditory import fit_by_ear, fit_weights_by_ear
from fmopt.fitters.base import Fitter, PatchFit, Task, TaskSearch
from fmopt.fitters.devices import placed
from fmopt.fitters.harmonic import assemble, fit_harmonics
from fmopt.fitters.inharmonic import fit_free_partials
from fmopt.fitters.measure import MeasuredFit, SearchStats, audio_distance, fit_error, measure
from fmopt.fitters.root_key import with_root_key
from fmopt.fitters.search import search_batch
from fmopt.fitters.series import fit_series
from fmopt.fitters.settings import Settings
from fmopt.fitters.unison import fit_unison
from fmopt.fitters.unpitched import fit_partials_in_noise, fit_unpitched, fit_waveform, pitched_body
from fmopt.models.base import MAX_CARRIERS, Model
from fmopt.patch.file import as_stored
from fmopt.patch.patch import Patch
from fmopt.patch.play import play
from fmopt.progress import BudgetTracker, Watch, unwatched
from fmopt.refine.transients import RESONANCES, WAVEFORM

FittingMethod = Callable[[Task, BudgetTracker], PatchFit]

# Past this auditory distance, a note that may be a drum is fitted as one too.
DRUM_DISTANCE = 0.07


def analyse(recording: Recording, settings: Settings) -> Target:
    """Analyse `recording` as `settings` ask. A pitch given in Hz is kept exactly."""
    if recording.f0_hz is not None and settings.given_hz is None:
        return analyse_periodic(recording, settings.analysis, recording.f0_hz)
    target = analyse_note(recording, settings.analysis, settings.given_hz)
    if settings.analysis.method == "ltf":
        target = remeasure(recording, target)
    return target if settings.f0 is None else replace(target, f0_hz=float(settings.f0))


def fit_task(task: Task, watch: Watch = unwatched, search: TaskSearch | None = None) -> MeasuredFit:
    """Fit an analysed note, and measure the patch.

    Args:
        watch: Follows the work, and can stop it with the best patch so far.
        search: A search from which the patch is only assembled, by `search_batch` for a task that
            `is_batched` or by `search_shared`.
    """
    tracker, (task,) = BudgetTracker(watch), placed([task])
    if search is None and is_batched(task):
        (search,) = search_batch([task], tracker)
    if search is not None:
        result = search.result
        stats = SearchStats(result.evaluations, result.seconds, result.stopped_early, [])
        return measure(task, with_root_key(task, _with_carriers(task, search, tracker)), stats)

    fit = (_fewest_carriers if task.settings.tolerance else _nearest_fit)(task, tracker)
    if (most := task.numbers) is not None and fit.patch.size > most:
        limit = "max_numbers" if most == task.settings.max_numbers else "max_share"
        _warn(f"{limit} allows too few numbers for this note: the patch has over {most}")
    fit = with_root_key(task, fit)
    # Where there was a search, the few steps of refinement do not count as evaluations.
    spent = tracker.searched if fit.search else max(1, int(tracker.spent))
    return measure(task, fit, SearchStats(spent, tracker.seconds, tracker.stopped, tracker.curve))


def is_batched(task: Task) -> bool:
    """Whether one search, which other notes can share, is all that the task needs."""
    settings = task.settings
    return not (settings.refining_keys or settings.tolerance) and _methods(task) == [fit_harmonics]


def begins_with_search(task: Task) -> bool:
    """Whether the fit begins with `Task.first_search`, which other notes can then share."""
    settings = task.settings
    if (
        not isinstance(settings.model, Model)
        or settings.tolerance
        or task.target.kind == "unpitched"
    ):
        return False
    return task.harmonicity != "inharmonic" and (settings.by_ear or not settings.refining_keys)


def _methods(task: Task) -> list[FittingMethod]:
    """Return the methods that the settings and the kind of sound call for."""
    if isinstance(task.settings.model, Fitter):
        return [partial(_by_fitter, task.settings.model)]
    settings, kinds = task.settings, task.target.kinds
    harmonic: FittingMethod = fit_by_ear if settings.by_ear else fit_harmonics
    methods: list[FittingMethod] = []
    if settings.inharmonic == "series":
        methods.append(fit_series)
    elif task.harmonicity != "inharmonic":
        methods.append(harmonic)
        if settings.by_ear and kinds[0] == "harmonic" and (copies := find_unison(task.target)):
            methods.append(partial(fit_unison, copies))
    if task.harmonicity != "harmonic" and settings.inharmonic != "series":
        methods.append(fit_free_partials)
        if settings.by_ear and kinds[0] == "chord":
            methods.append(fit_series)
    if settings.transients:
        methods = [partial(fit_with_transients, method) for method in methods]
    if "unpitched" in kinds and _allows_drums(task):
        # Carriers on the harmonics of a key would give noise a pitch that it does not have.
        pitched = methods if kinds[0] != "unpitched" else []
        choices = (RESONANCES, WAVEFORM) if settings.transients else (WAVEFORM,)
        by_waveform = [partial(fit_unpitched, choice) for choice in choices]
        return [*pitched, *by_waveform, fit_partials_in_noise]
    return methods


def _allows_drums(task: Task) -> bool:
    """Whether the settings let the layers carry most of the sound."""
    settings = task.settings
    if not (isinstance(settings.model, Model) and settings.by_ear and settings.noise):
        return False
    return settings.inharmonic is not False


def _with_carriers(task: Task, search: TaskSearch, tracker: BudgetTracker) -> PatchFit:
    """Make a patch of the carriers that `search` found."""
    if not (task.settings.by_ear and task.settings.shared):
        return assemble(task, search)
    method = partial(fit_weights_by_ear, search)
    return (
        fit_with_transients(method, task, tracker)
        if task.settings.transients
        else method(task, tracker)
    )


def _by_fitter(fitter: Fitter, task: Task, tracker: BudgetTracker) -> PatchFit:
    fit = fitter.fit(task, tracker)
    return replace(fit, patch=as_stored(fit.patch))


def _nearest_fit(task: Task, tracker: BudgetTracker) -> PatchFit:
    """Fit by each method until asked to stop, and keep the fit that sounds nearest."""
    first, *others = _methods(task)
    fits = [first(task, tracker)]
    fits += [method(task, tracker) for method in others if not tracker.stopped]
    if not tracker.stopped and (body := _drum_body(task, fits)):
        fits.append(fit_waveform(body, WAVEFORM, task, tracker))
    return min(fits, key=partial(audio_distance, task)) if len(fits) > 1 else fits[0]


def _drum_body(task: Task, fits: list[PatchFit]) -> Patch | None:
    """Return the swept sine of a drum that was taken for a note, if none of its `fits` is near."""
    is_open = _allows_drums(task) and task.settings.inharmonic == "auto"
    if not is_open or "unpitched" in task.target.kinds or not (body := pitched_body(task)):
        return None
    sounds = (play(fit.patch).astype(float) for fit in fits)
    is_far = all(compare_by_ear(each, task.recording).distance > DRUM_DISTANCE for each in sounds)
    return body if is_far else None


def _fewest_carriers(task: Task, tracker: BudgetTracker) -> PatchFit:
    """Double the carriers until the tolerance is reached, then halve the gap to the last miss."""
    tolerance, fits = task.settings.tolerance, {}
    assert tolerance is not None
    missed, reached = 0, None
    while (reached or MAX_CARRIERS + 1) - missed > 1 and not tracker.stopped:
        count = (missed + reached) // 2 if reached else min(max(1, 2 * missed), MAX_CARRIERS)
        fits[count] = _nearest_fit(task.with_carriers(count), tracker)
        if fit_error(task, fits[count]) <= tolerance:
            reached = count
        elif fits[count].carriers < count:  # It has no use for more.
            break
        else:
            missed = count
    errors = {count: fit_error(task, fits[count]) for count in sorted(fits)}
    fit = fits[reached or min(errors, key=errors.__getitem__)]
    if reached:
        fact = f"the fewest carriers found to reach {tolerance:.1%}"
    else:
        fact = f"{tolerance:.1%} was not reached; this came closest"
        _warn(f"tolerance={tolerance} was not reached with up to {max(fits)} carriers")
    figures = fit.figures | {"errors_by_carriers": {str(n): e for n, e in errors.items()}}
    return replace(fit, figures=figures, facts=fit.facts | {"Size": fact})


def _warn(message: str) -> None:
    warnings.warn(message, FmoptWarning, stacklevel=2)
