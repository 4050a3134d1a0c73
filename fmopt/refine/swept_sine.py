"""The body of a drum as one sine, whose pitch and level are fitted to the waveform itself.

A kick has too few cycles for short-time spectra to measure, and its pitch falls within each one.
The analytic signal gives a first guess, and nonlinear least squares improves it.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from fmopt.analysis.bands import triangles
from fmopt.analysis.frames import fast_size
from fmopt.analysis.segments import loud_span
from fmopt.arrays import Floats

# A sound has a body if the octave round its strongest frequency holds this share of its energy,
# and it lasts so many cycles until it is `RANGE_DB` down.
LEAST_SHARE, BODY_CYCLES, RANGE_DB = 0.3, (2, 300), 50
# The sine stays between this pitch and this many times the strongest frequency.
LOWEST_HZ, BAND_RATIO = 10, 6
CYCLES_A_BREAKPOINT = 0.75
# A turn of the contour by an octave costs as much as a miss of this share of the peak for a cycle.
BEND_COST = 0.03
# Misses count by the level, over this floor, to this power. A quiet tail is still heard.
EMPHASIS_FLOOR, EMPHASIS_EXPONENT = 0.03, -0.3
EVALUATIONS = 12


class SweptSine(NamedTuple):
    """A sine that has phase 0 at its first breakpoint. Each attribute is `[breakpoint]`.

    Between breakpoints, its signed amplitude and the logarithm of its pitch run straight.
    """

    times_s: Floats
    pitch_hz: Floats
    amplitudes: Floats


def fit_swept_sine(
    samples: Floats, rate_hz: int, most_breakpoints: int, highest_hz: float
) -> SweptSine | None:
    """Return the sine nearest to `samples`, or None without a short body under `highest_hz`."""
    size = fast_size(len(samples) + rate_hz // 4)
    spectrum, hz = np.fft.rfft(samples, size), np.fft.rfftfreq(size, 1 / rate_hz)
    power = np.abs(spectrum) ** 2
    centre_hz = hz[power.argmax()]
    octave = (hz > centre_hz / 2**0.5) & (hz < centre_hz * 2**0.5)
    if not 2 * LOWEST_HZ < centre_hz < highest_hz or power @ octave < LEAST_SHARE * power.sum():
        return None

    top_hz = min(BAND_RATIO * centre_hz, rate_hz / 2)
    band = (spectrum * np.minimum(2 - 2 * hz / top_hz, 1))[hz < top_hz]
    count = fast_size(4 * len(band))
    times_s = np.arange(count) * (size / count / rate_hz)
    analytic = np.fft.ifft(band * (2 * count / size), count)[times_s < len(samples) / rate_hz]
    span = loud_span(np.abs(analytic), RANGE_DB)
    if not BODY_CYCLES[0] < np.ptp(times_s[span]) * centre_hz < BODY_CYCLES[1]:
        return None
    return _Waveform(times_s[span], analytic[span], most_breakpoints).fitted(top_hz)


class _Waveform:
    """The least-squares problem. Its unknowns are the log pitches, and then the amplitudes."""

    def __init__(
        self, times_s: Floats, analytic: NDArray[np.complex128], most_breakpoints: int
    ) -> None:
        self.step_s, self.peak = times_s[1] - times_s[0], np.abs(analytic).max()
        self.wanted, self.levels = analytic.real / self.peak, np.abs(analytic) / self.peak
        self.emphasis = (self.levels + EMPHASIS_FLOOR) ** EMPHASIS_EXPONENT
        # The phase of a sine, in cycles. It must rise, to place the breakpoints.
        self.cycles = np.maximum.accumulate(np.unwrap(np.angle(analytic)) / (2 * np.pi) + 0.25)
        self.cycles += 0.01 * LOWEST_HZ * (times_s - times_s[0])
        loud_cycles = np.cumsum(np.gradient(self.cycles) * np.sqrt(self.levels + 1e-4))
        count = int(np.clip(np.ptp(self.cycles) / CYCLES_A_BREAKPOINT, 3, most_breakpoints))
        evenly = np.linspace(loud_cycles[0], loud_cycles[-1], count)
        self.breakpoints_s = np.interp(evenly, loud_cycles, times_s)
        self.shares = triangles(self.breakpoints_s, times_s).T
        per_octave = BEND_COST * np.sqrt(len(times_s) / max(np.ptp(self.cycles), 1))
        self.bends = np.diff(np.eye(count), 2, axis=0) * per_octave / np.log(2)

    def fitted(self, top_hz: float) -> SweptSine:
        """Descend from the analytic signal's own pitch. The sine stays under `top_hz`."""
        count = len(self.breakpoints_s)
        log_hz = np.log(self._first_pitch_hz().clip(2 * LOWEST_HZ, 0.9 * top_hz))
        waves = np.sin(self._integral(self._radians_per_s(log_hz)))[:, None] * self.shares
        start = np.r_[log_hz, np.linalg.lstsq(waves, self.wanted)[0].clip(-1, 1)]
        bounds = np.repeat([[np.log(LOWEST_HZ), -2], [np.log(top_hz), 2]], count, axis=1)
        solution = scipy.optimize.least_squares(
            self._misses, start, self._jacobian, bounds, x_scale="jac", max_nfev=EVALUATIONS
        )
        log_hz, amplitudes = solution.x.reshape(2, count)
        return SweptSine(self.breakpoints_s, np.exp(log_hz), np.r_[amplitudes[:-1], 0] * self.peak)

    def _first_pitch_hz(self) -> Floats:
        """Return the contour whose integral is nearest to the phase, give or take its sign."""
        weights = np.sqrt(self.levels + 0.01)
        cycles = self.cycles - round(2 * self.cycles[0]) / 2
        smoothing = 3 * self.step_s * np.diff(np.eye(len(self.breakpoints_s)), axis=0)
        system = np.r_[self._integral(self.shares) * weights[:, None], smoothing]
        wanted = np.pad(cycles * weights, (0, len(smoothing)))
        return np.asarray(np.linalg.lstsq(system, wanted)[0])

    def _integral(self, rates: Floats) -> Floats:
        """Integrate over the first axis, by the trapezoid rule."""
        return np.asarray(self.step_s * (np.cumsum(rates, axis=0) - (rates + rates[0]) / 2))

    def _radians_per_s(self, log_hz: Floats) -> Floats:
        return np.asarray(2 * np.pi * np.exp(self.shares @ log_hz))

    def _misses(self, unknowns: Floats) -> Floats:
        log_hz, amplitudes = unknowns.reshape(2, -1)
        wave = self.shares @ amplitudes * np.sin(self._integral(self._radians_per_s(log_hz)))
        return np.concatenate([self.emphasis * (wave - self.wanted), self.bends @ log_hz])

    def _jacobian(self, unknowns: Floats) -> Floats:
        log_hz, amplitudes = unknowns.reshape(2, -1)
        rates = self._radians_per_s(log_hz)
        phase, of_phase = self._integral(rates), self._integral(rates[:, None] * self.shares)
        by_pitch = (self.emphasis * (self.shares @ amplitudes) * np.cos(phase))[:, None] * of_phase
        by_amplitude = (self.emphasis * np.sin(phase))[:, None] * self.shares
        return np.block([[by_pitch, by_amplitude], [self.bends, 0 * self.bends]])
