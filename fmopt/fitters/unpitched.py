"""Fitting a drum or an effect by ear, as carriers, pulses and noise.

The carriers are a swept sine for a drum's body, or lie on any steady partials, or there are none.
Pulses match the waveform, and noise supplies the loudness that is still missing.
"""

from dataclasses import replace

import numpy as np

from fmopt.analysis.frames import TOP_HZ, within_db
from fmopt.analysis.segments import loud_span
from fmopt.arrays import Floats
from fmopt.fitters.base import PatchFit, Task
from fmopt.fitters.inharmonic import fit_free_partials, steady_blank
from fmopt.fitters.measure import played_harmonics
from fmopt.patch.file import as_stored
from fmopt.patch.patch import Patch, built_in_formula
from fmopt.patch.play import play
from fmopt.patch.transients import NUMBERS_A_PULSE, Transients
from fmopt.progress import BudgetTracker
from fmopt.refine.dense_noise import LEAST_NUMBERS, dense_noise_layer
from fmopt.refine.ending import with_ending
from fmopt.refine.swept_sine import fit_swept_sine
from fmopt.refine.threads import one_thread
from fmopt.refine.transients import CLICKS, PulseChoice, find_transients

# Shares of the patch's numbers. The noise takes what these leave.
TRANSIENT_SHARE, CARRIER_SHARE, SINE_SHARE = 0.5, 0.3, 0.15
# Without a limit on the numbers, layers get their share of this many.
AMPLE_NUMBERS = 5000
# A swept sine's breakpoint holds a weight and a pitch, each with its time.
NUMBERS_A_BREAKPOINT, BREAKPOINTS = 4, (3, 60)
BLOCK_S, ONSET_DB = 1.0, 40
# In a sound with no pitch, a higher sine would only trace a band of noise.
LOW_BODY_HZ = 400
# Layers do not follow the key, so they may hold only this share of a pitched sound's energy. The
# second is for a plainly harmonic one.
MOST_OUTSIDE_BODY, MOST_OUTSIDE_HARMONIC_BODY = 0.25, 0.05


def fit_unpitched(choice: PulseChoice, task: Task, tracker: BudgetTracker) -> PatchFit:
    """Return a patch of pulses and noise. Its one carrier plays any low body, or else is silent."""
    return fit_waveform(_body(task, LOW_BODY_HZ), choice, task, tracker)


def pitched_body(task: Task) -> Patch | None:
    """Return a swept sine that holds most of a pitched sound, or None if there is no such sine."""
    samples, body = task.recording.samples, _body(task, TOP_HZ)
    most = MOST_OUTSIDE_HARMONIC_BODY if task.target.kinds == ("harmonic",) else MOST_OUTSIDE_BODY
    return (
        body if body and np.sum((samples - play(body)) ** 2) < most * (samples @ samples) else None
    )


def fit_waveform(
    body: Patch | None, choice: PulseChoice, task: Task, tracker: BudgetTracker
) -> PatchFit:
    """Subtract `body`, which is in phase with the recording, and fit the layers to the rest."""
    carrier = body or _plain_sine(task, task.target.times_s[[0, -1]], np.zeros(2))
    pulses, rest = _pulses(task, task.recording.samples - play(carrier), carrier.size, choice)
    patch = _with_noise(task, replace(carrier, transients=pulses), rest, np.zeros_like(rest))
    tracker.spent += 1
    facts = {}
    if body:
        loud_s = body.times_s[within_db(np.abs(body.weights[0]), 20)]
        first_hz, last_hz = body.pitch_at(loud_s[[0, -1]])
        facts["Body"] = f"one swept sine, from {first_hz:.0f} to {last_hz:.0f} Hz"
    return PatchFit(patch, played_harmonics(patch, task), 1, facts=facts)


def fit_partials_in_noise(task: Task, tracker: BudgetTracker) -> PatchFit:
    """Return carriers on the free partials, with clicks and noise.

    The carriers ignore phase, so the clicks are taken out first, and the noise fills up in power.
    """
    recording, numbers = task.recording, task.numbers
    tonal = task.with_numbers(numbers and int(CARRIER_SHARE * numbers))
    clicks, rest = _pulses(task, recording.samples, tonal.numbers or 0, CLICKS)
    fit = fit_free_partials(replace(tonal, recording=replace(recording, samples=rest)), tracker)
    assert isinstance(fit.patch, Patch)
    carriers = replace(fit.patch, noise=None)
    figures = {key: value for key, value in fit.figures.items() if key != "error"}
    patch = _with_noise(
        task, replace(carriers, transients=clicks), rest, play(carriers).astype(float)
    )
    tracker.spent += 1
    # The error is that of the bands of the whole sound, since its partials are a small part of it.
    return replace(fit, patch=patch, amplitudes=played_harmonics(patch, task), figures=figures)


def _pulses(
    task: Task, samples: Floats, spent: int, choice: PulseChoice
) -> tuple[Transients | None, Floats]:
    """Return the pulses of `samples`, and what they leave. The carriers have `spent` numbers."""
    rate_hz, numbers = task.recording.sample_rate_hz, task.numbers or AMPLE_NUMBERS
    count = int(min(TRANSIENT_SHARE * numbers, numbers - spent - LEAST_NUMBERS)) // NUMBERS_A_PULSE
    if not task.settings.transients or count < 1:
        return None, samples
    span = loud_span(np.abs(task.recording.samples), ONSET_DB)
    block = samples[span.start : min(span.stop, span.start + round(BLOCK_S * rate_hz))]
    if not (found := find_transients(block, rate_hz, count, choice=choice)):
        return None, samples
    found = replace(found, times_s=found.times_s + span.start / rate_hz)
    return found, samples - found.sound(len(samples), rate_hz)


def _with_noise(task: Task, patch: Patch, wanted: Floats, played: Floats) -> Patch:
    """Spend the remaining numbers on noise that brings `played` up to the loudness of `wanted`."""
    recording, numbers = task.recording, task.numbers and task.numbers - patch.size
    if numbers is not None and numbers < LEAST_NUMBERS:
        return as_stored(patch)
    peak = float(np.abs(recording.samples).max())
    with one_thread():
        noise = dense_noise_layer(wanted, played, recording.sample_rate_hz, peak, numbers)
    return as_stored(with_ending(replace(patch, noise=noise), recording))


def _plain_sine(task: Task, times_s: Floats, weights: Floats) -> Patch:
    blank = steady_blank(task, "simple", built_in_formula("simple"))
    values = np.array([[[1.0, 1.0, 0.0]]])
    return replace(blank, times_s=times_s, weights=weights[None], values=values)


def _body(task: Task, highest_hz: float) -> Patch | None:
    """Return the sound's short body under `highest_hz` as a carrier, or None if it has none."""
    count = SINE_SHARE * (task.numbers or AMPLE_NUMBERS) / NUMBERS_A_BREAKPOINT
    recording, count = task.recording, int(np.clip(count, *BREAKPOINTS))
    if not (sine := fit_swept_sine(recording.samples, recording.sample_rate_hz, count, highest_hz)):
        return None
    times_s, pitch_hz, amplitudes = sine
    # A patch's phase runs from time 0, so the silence before the sine holds whole half cycles.
    if halves := round(2 * times_s[0] * pitch_hz[0]):
        pitch_hz = np.r_[halves / (2 * times_s[0]), pitch_hz]
        times_s = np.r_[times_s[0] - 0.01 / pitch_hz[0], times_s]
    patch = _plain_sine(task, sine.times_s, (-1) ** halves * amplitudes)
    cents = 1200 * np.log2(pitch_hz / patch.f0_hz)
    return as_stored(replace(patch, pitch_times_s=times_s, pitch_cents=cents))
