"""The noise of a sound with no pitch: all that the other layers leave, under a fast envelope."""

from dataclasses import replace

import numpy as np
import torch

from fmopt.analysis.bands import triangles
from fmopt.analysis.frames import rms_levels
from fmopt.analysis.hearing import CENTRES_HZ, Cochleagram, auditory_filters, specific_loudness
from fmopt.analysis.resampling import moving_mean
from fmopt.arrays import Floats
from fmopt.patch.envelopes import thin_by_weight
from fmopt.patch.noise import Noise
from fmopt.refine.lbfgs import lbfgs
from fmopt.refine.noise import noise_centres_hz
from fmopt.refine.placement import place_by_loudness

# The most bands and times. With fewer numbers, they shrink in this proportion.
BANDS, TIMES, FEWEST_BANDS = 40, 40, 6
# The size of a layer of the fewest bands, at two times.
LEAST_NUMBERS = 3 * FEWEST_BANDS + 2
GAIN_SHARE, GAIN_POINTS = 0.25, 400
GRID_POINTS, EVALUATIONS, SMOOTHING_FRAMES = 160, 40, 3
# The gain follows the level in this window, wherever it departs this far from the slow envelope.
GAIN_WINDOW_S, GAIN_TOLERANCE, MAX_GAIN = 0.0015, 0.3, 6
GAIN_LOW_HZ, WHITENING = 400, 0.7
# The least excitation, in units of the threshold of hearing.
INAUDIBLE = 1e-3


def dense_noise_layer(
    wanted: Floats, played: Floats, rate_hz: int, peak: float, most_numbers: int | None
) -> Noise:
    """Return the noise that brings the sound `played` up to the loudness of `wanted`.

    Args:
        peak: The recording's, which sets the threshold of hearing.
        most_numbers: A limit on the layer's size, of at least `LEAST_NUMBERS`.
    """
    cochleagram = Cochleagram(rate_hz, peak)
    target, present = (
        cochleagram(torch.from_numpy(samples).float()).double().numpy()
        for samples in (wanted, played)
    )
    # Noise wavers from frame to frame, and its median power is less than its mean.
    target, present = (moving_mean(e.T, SMOOTHING_FRAMES, "edge").T for e in (target, present))
    frames_s = np.linspace(0, len(wanted) / rate_hz, len(target))
    missing = np.maximum(target - present, 0.03 * target) + INAUDIBLE

    bands, count, points = _sizes(most_numbers, len(frames_s))
    centres_hz = noise_centres_hz(bands, rate_hz)
    times_s = frames_s[place_by_loudness(frames_s, missing, count)]
    grid_hz = noise_centres_hz(GRID_POINTS, rate_hz)
    filters = auditory_filters(grid_hz, peak) * 2 * np.gradient(grid_hz)
    density_db = 10 * np.log10(missing / (filters.sum(axis=1) + 1e-30))
    nearest_bands = np.abs(np.log(centres_hz[:, None] / CENTRES_HZ)).argmin(axis=1)
    start_db = density_db[np.searchsorted(frames_s, times_s)][:, nearest_bands].T

    in_hz, in_time = triangles(centres_hz, grid_hz).T, triangles(times_s, frames_s)
    levels_db = _descended(start_db, in_hz, in_time, filters, present.T, target.T)
    noise = Noise(times_s, centres_hz, levels_db.round(1))
    return _with_gain(noise, wanted, played, rate_hz, points)


def _sizes(most_numbers: int | None, frames: int) -> tuple[int, int, int]:
    """Return how many bands, times and points of gain the numbers allow."""
    if most_numbers is None:
        return BANDS, min(TIMES, frames), GAIN_POINTS
    slow = (1 - GAIN_SHARE) * most_numbers
    bands = int(np.clip(np.sqrt(slow * BANDS / min(TIMES, frames)), FEWEST_BANDS, BANDS))
    count = int(np.clip((slow - bands) // (bands + 1), 2, min(TIMES, frames)))
    return bands, count, (most_numbers - (bands + 1) * (count + 1) + 1) // 2


def _descended(start_db: Floats, *arrays: Floats) -> Floats:
    """Return the levels `[band, time]` at which the loudness is nearest, by L-BFGS."""
    in_hz, in_time, filters, present, target = (torch.from_numpy(a).float() for a in arrays)
    wanted = specific_loudness(target)
    # A level that covers many frames has a steeper loss, and takes smaller steps.
    steps_db = 3 * in_time.sum(1).rsqrt()
    start = torch.from_numpy(start_db).float()

    def levels_db(point: torch.Tensor) -> torch.Tensor:
        return start + (point.view_as(start) * steps_db).clamp(-40, 40)

    def loss_and_gradient(numbers: Floats) -> tuple[float, Floats]:
        point = torch.from_numpy(numbers).float().requires_grad_()
        density = (in_hz @ levels_db(point) @ in_time * (np.log(10) / 10)).exp()
        loss = (specific_loudness(present + filters @ density) - wanted).square().sum()
        return float(loss.detach()), torch.autograd.grad(loss, point)[0].double().numpy()

    with torch.enable_grad():
        best, _ = lbfgs(loss_and_gradient, np.zeros(start.numel()), evaluations=EVALUATIONS)
    return np.asarray(levels_db(torch.from_numpy(best).float()).double().numpy())


def _with_gain(noise: Noise, wanted: Floats, played: Floats, rate_hz: int, points: int) -> Noise:
    """Add the ratio of the sound's level to the slow envelope's. Both are partly whitened first."""
    if points < 4:
        return noise
    hz, grid_hz = np.fft.rfftfreq(2 * len(wanted), 1 / rate_hz), noise.centres_hz
    times_s = np.arange(0, len(wanted) / rate_hz + GAIN_WINDOW_S / 2, GAIN_WINDOW_S / 2)
    density = noise.density(grid_hz, times_s.clip(max=noise.times_s[-1]))
    mean = density.mean(axis=1)
    emphasis = (mean / mean.max() + 1e-4) ** -WHITENING * np.minimum(grid_hz / GAIN_LOW_HZ, 1) ** 4
    response = np.sqrt(np.interp(hz, grid_hz, emphasis, 0, 0))
    whole, present = (
        rms_levels(
            np.fft.irfft(np.fft.rfft(s, 2 * len(s)) * response), rate_hz, times_s, GAIN_WINDOW_S
        )
        for s in (wanted, played)
    )
    # The other layers' beats do not fall where the recording's do, so only their mean counts.
    smoothing = round(0.03 / (times_s[1] - times_s[0]))
    slow = np.sqrt(moving_mean(whole**2, smoothing, "edge") + 1e-300)
    expected = np.sqrt(np.trapezoid(density * emphasis[:, None], grid_hz, axis=0))
    share = np.sqrt(1 - np.minimum(moving_mean(present**2, smoothing, "edge") / slow**2, 0.9))
    gains = np.minimum(whole * share / (expected + 1e-300), MAX_GAIN)
    weights = np.sqrt(expected / expected.max())
    kept, fitted = thin_by_weight(times_s, gains, weights, GAIN_TOLERANCE, points)
    fitted = fitted.clip(0, MAX_GAIN)
    # Straight joins through a wavering level lose a little of its power.
    joined = np.interp(times_s, times_s[kept], fitted)
    fitted *= np.sqrt(expected @ expected / (expected**2 @ joined**2 + 1e-300))
    return replace(noise, gain=np.array([times_s[kept], fitted.round(3)]))
