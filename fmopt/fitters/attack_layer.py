"""The click of a note's attack, which carriers cannot follow, as a transient layer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fmopt.analysis.partials import PartialTracker
from fmopt.analysis.segments import loud_span
from fmopt.audio.filters import high_pass
from fmopt.fitters.base import PatchFit, Task
from fmopt.patch.file import as_stored
from fmopt.patch.patch import Patch
from fmopt.patch.transients import NUMBERS_A_PULSE, Transients
from fmopt.progress import BudgetTracker
from fmopt.refine.transients import find_transients

ATTACK_S, LEAD_S, ONSET_DB = 0.06, 0.01, 30
TRANSIENT_SHARE, MAX_PULSES = 0.06, 60
# Lower pulses, or those on a glide's path, would be cycles of the tone, and clash with carriers.
LOWEST_HZ = 600
# The frames within this time of a pulse are measured again.
REMEASURED_S = 0.2


def fit_with_transients(
    method: Callable[[Task, BudgetTracker], PatchFit], task: Task, tracker: BudgetTracker
) -> PatchFit:
    """Take any pulses out of the attack, fit the rest by `method`, and add them to its patch."""
    recording, target, pulses = task.recording, task.target, _attack_pulses(task)
    if not pulses:
        return method(task, tracker)
    rate_hz = recording.sample_rate_hz
    rest = recording.samples - pulses.sound(len(recording.samples), rate_hz)
    if target.kind != "glide":
        early, amplitudes = (
            target.times_s < pulses.span_s[1] + REMEASURED_S,
            target.amplitudes.copy(),
        )
        if early.any():
            frames = target.times_s[early], target.pitch_hz[early], target.inharmonicity
            again = PartialTracker(rest, rate_hz, target.f0_hz, len(amplitudes))
            amplitudes[:, early] = again.amplitudes(*frames)
        target = replace(target, amplitudes=amplitudes)
    tonal = replace(task, recording=replace(recording, samples=rest), target=target)
    fit = method(tonal.with_numbers(task.numbers and task.numbers - pulses.size), tracker)
    assert isinstance(fit.patch, Patch)
    return replace(fit, patch=as_stored(replace(fit.patch, transients=pulses)))


def _attack_pulses(task: Task) -> Transients | None:
    samples, rate_hz = task.recording.samples, task.recording.sample_rate_hz
    start = max(0, loud_span(np.abs(samples), ONSET_DB).start - round(LEAD_S * rate_hz))
    length = round((LEAD_S + ATTACK_S) * rate_hz)
    count = int(min(TRANSIENT_SHARE * (task.numbers or np.inf) / NUMBERS_A_PULSE, MAX_PULSES))
    edge_hz = max(LOWEST_HZ, 2 * task.target.pitch_hz.max() * (task.target.kind == "glide"))
    if not count or start + 2 * length > len(samples) or 2 * edge_hz >= rate_hz:
        return None
    attack, sustain = samples[start : start + 2 * length].reshape(2, -1)
    # Cut out square, the sustain would have clicks of its own.
    edges = np.minimum(np.arange(length), np.arange(length)[::-1]) / (LEAD_S * rate_hz)
    fade = np.sin(np.pi / 2 * np.minimum(edges, 1)) ** 2
    attack = attack * np.where(np.arange(length) > length / 2, fade, 1)
    attack = high_pass(np.pad(attack, length), rate_hz, edge_hz / 2, edge_hz)[length:-length]
    found = find_transients(attack, rate_hz, count, sustain * fade)
    return found and replace(found, times_s=found.times_s + start / rate_hz)
