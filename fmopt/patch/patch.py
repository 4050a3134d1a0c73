"""The patch: all that is needed to play a sound."""

from dataclasses import dataclass

import numpy as np

from fmopt.audio.recording import Floats
from fmopt.models.formula import Formula


@dataclass(frozen=True, eq=False)
class Patch:
    """Carriers of one model, with envelopes that run straight between breakpoints.

    Attributes:
        name: What the patch was fitted to. Any text.
        model: The model's name.
        formula: The model's wave. Its `names` order the last axis of `values`.
        f0_hz: The note's pitch.
        sample_rate_hz: The rate at which it plays.
        n_samples: How long it plays.
        times_s: `[breakpoint]`. Before the first and after the last there is silence.
        weights: `[carrier, breakpoint]`, signed amplitudes.
        values: `[carrier, 1, parameter]`, or `[carrier, breakpoint, parameter]` if any moves.
        pitch_times_s: `[point]`.
        pitch_cents: `[point]`, the contour, from `f0_hz`.
    """

    name: str
    model: str
    formula: Formula
    f0_hz: float
    sample_rate_hz: int
    n_samples: int
    times_s: Floats
    weights: Floats
    values: Floats
    pitch_times_s: Floats
    pitch_cents: Floats

    @property
    def size(self) -> int:
        """How many numbers describe the sound: pitch, times, weights and parameters."""
        moving = np.count_nonzero(np.ptp(self.values, axis=1))
        parameters = self.values[:, 0].size + moving * (self.values.shape[1] - 1)
        return int(
            1 + 2 * self.pitch_cents.size + self.times_s.size + self.weights.size + parameters
        )

    def weights_at(self, times_s: Floats) -> Floats:
        """Return the weights `[carrier, time]`."""
        return np.array([np.interp(times_s, self.times_s, row, 0, 0) for row in self.weights])

    def values_at(self, times_s: Floats) -> Floats:
        """Return the parameters `[carrier, time, parameter]`; one time if none moves."""
        if self.values.shape[1] == 1:
            return self.values
        return np.apply_along_axis(
            lambda row: np.interp(times_s, self.times_s, row), 1, self.values
        )

    def pitch_at(self, times_s: Floats) -> Floats:
        """Return the fundamental in Hz."""
        return self.f0_hz * np.exp2(np.interp(times_s, self.pitch_times_s, self.pitch_cents) / 1200)
