"""Harmonic amplitudes, a refined pitch contour, and the stretch of a stiff string."""

import numpy as np
from numpy.typing import NDArray

from fmopt.analysis.frames import TOP_HZ, Framer
from fmopt.arrays import Floats

# A Blackman window of six periods confines each partial to its own band.
WINDOW_PERIODS = 6
# A stretch is refused if plain harmonics miss the strong partials by this many times less power.
PLAINLY_BETTER = 2
MIN_WINDOW_S = 0.016
# How many partials steer the contour in each round: few at first, so that none is mistaken.
STEERING_PARTIALS = (3, 8, 12)
# Stretch counts when it moves an audible partial by this share of the spacing.
MIN_DISPLACEMENT = 0.04
STRETCH_PARTIALS = 40
_STRETCHES = np.append(0, np.geomspace(2e-5, 0.02, 28))
_TUNINGS = np.arange(0.95, 1.012, 0.003)


def partial_ratios(count: int, inharmonicity: float) -> Floats:
    """Return `k sqrt(1 + B k^2)` over the first partial's, for `k` from 0 to `count + 1`."""
    k = np.arange(count + 2)
    return np.asarray(k * np.sqrt((1 + inharmonicity * k**2) / (1 + inharmonicity)))


def partial_numbers(ratios: Floats, inharmonicity: Floats | float) -> Floats:
    """Undo `partial_ratios`: return the `k`, not always whole, that lies at each ratio."""
    squared = ratios**2 * (1 + inharmonicity)
    return np.asarray(np.sqrt(2 * squared / (1 + np.sqrt(1 + 4 * inharmonicity * squared))))


class PartialTracker:
    """Measures the band round each partial, which reaches halfway to its neighbours.

    It measures so many `harmonics`; by default, all up to Nyquist or 20 kHz.
    """

    def __init__(
        self, samples: Floats, rate_hz: int, f0_hz: float, harmonics: int | None = None
    ) -> None:
        length = round(max(MIN_WINDOW_S, WINDOW_PERIODS / f0_hz) * rate_hz)
        self._framer = Framer(samples, rate_hz, np.blackman(length), padding=1.4)
        self.harmonics = harmonics or max(1, int(min(TOP_HZ, 0.499 * rate_hz) / f0_hz))

    def amplitudes(self, times_s: Floats, pitch_hz: Floats, inharmonicity: float) -> Floats:
        """Return `[harmonic, frame]`: the amplitude of a sinusoid with each band's power."""
        ratios = partial_ratios(self.harmonics, inharmonicity)
        runs = [
            band_sums(power, self._edges(pitch_hz[run], ratios))
            for run, power in self._framer.chunks(times_s)
        ]
        # Rounded as the sweeps' cache stores them, so that a cached note gives the same patch.
        return np.ascontiguousarray(np.sqrt(np.concatenate(runs)).T, np.float32).astype(float)

    def refine(self, times_s: Floats, pitch_hz: Floats, inharmonicity: float) -> Floats:
        """Return the pitch that best fits each frame's partials, by weighted least squares."""
        refined = pitch_hz.copy()
        for run, power in self._framer.chunks(times_s):
            for count in STEERING_PARTIALS:
                ratios = partial_ratios(min(count, self.harmonics), inharmonicity)
                powers, moments = self._moments(power, refined[run], ratios)
                total = (powers * ratios[1:-1] ** 2).sum(axis=1)
                np.divide(
                    (moments * ratios[1:-1]).sum(axis=1), total, refined[run], where=total > 0
                )
        return refined

    def inharmonicity(self, times_s: Floats, pitch_hz: Floats) -> tuple[float, float]:
        """Return B, and the factor that takes `pitch_hz` to the first partial.

        A comb over the mean spectrum finds which partial is which, and a line fit refines it.
        """
        power = self._framer.power(times_s)
        power = power / (power.sum(axis=1, keepdims=True) + np.float32(1e-37))
        count = min(STRETCH_PARTIALS, self.harmonics)
        positions = np.arange(0.5, count + 0.5, 1 / 8)
        edges = pitch_hz[:, None] * (np.append(positions, count + 0.5) - 1 / 16)
        spectrum = np.sqrt(band_sums(power, edges / self._framer.bin_hz).sum(axis=0))
        numbers = partial_numbers(positions / _TUNINGS[:, None], _STRETCHES[:, None, None])
        scores = (np.cos((2 * np.pi * numbers).astype(np.float32)) * spectrum).sum(axis=-1)
        best = np.unravel_index(scores.argmax(), scores.shape)
        stretch, tuning = float(_STRETCHES[best[0]]), float(_TUNINGS[best[1]])

        powers, moments = self._moments(power, tuning * pitch_hz, partial_ratios(count, stretch))
        strengths = powers.sum(axis=0)
        k = 1 + np.flatnonzero(strengths > 1e-4 * strengths.max())
        if len(k) < 3:
            return 0.0, 1.0
        measured = (moments / pitch_hz[:, None]).sum(axis=0)[k - 1] / strengths[k - 1]
        # (f_k / k)^2 is linear in k^2, with slope B times the intercept.
        slope, intercept = np.polyfit(k**2, (measured / k) ** 2, 1, w=k * strengths[k - 1] ** 0.5)
        stretch = float(np.clip(slope / intercept, 0, _STRETCHES[-1]))
        if partial_ratios(k[-1], stretch)[-2] - k[-1] < MIN_DISPLACEMENT:
            return 0.0, 1.0
        # A frame with a click fills the empty bands, and so agrees with any comb. Most have none.
        weights, tuning = np.median(powers, axis=0)[k - 1], float(np.sqrt(intercept + slope))
        plain = k * (weights @ (k * measured)) / (weights @ k**2 + 1e-30)
        stretched = tuning * partial_ratios(k[-1], stretch)[k]
        if (
            PLAINLY_BETTER * weights @ (measured - plain) ** 2
            < weights @ (measured - stretched) ** 2
        ):
            return 0.0, 1.0
        return stretch, tuning

    def _edges(self, pitch_hz: Floats, ratios: Floats) -> Floats:
        return pitch_hz[:, None] * (ratios[:-1] + ratios[1:]) / (2 * self._framer.bin_hz)

    def _moments(
        self, power: NDArray[np.float32], pitch_hz: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        """Return each band's power `[frame, partial]`, and that times its mean frequency."""
        edges = self._edges(pitch_hz, ratios)
        power = power[:, : int(edges.max()) + 2]
        hz = np.arange(power.shape[1]) * self._framer.bin_hz
        return band_sums(power, edges), band_sums(power * hz, edges)


def band_sums(values: NDArray[np.floating], edges: Floats) -> Floats:
    """Sum `values` `[frame, bin]` between `edges` `[frame, band + 1]`, given in bins."""
    totals = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, dtype=np.float64, out=totals[:, 1:])
    ends = np.clip(np.ceil(edges).astype(int), 0, values.shape[1])
    return np.maximum(np.diff(np.take_along_axis(totals, ends, axis=1), axis=1), 0)
