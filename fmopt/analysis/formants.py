"""Formants by linear prediction (Luo, 2017)."""

import numpy as np
from numpy.typing import NDArray

# The prediction works at one rate, so that its order means the same for every file.
LPC_RATE_HZ = 44100
MIN_POLE_RADIUS = 0.8
# A pole that holds nothing audible only shapes the noise floor.
WEAKEST_FORMANT = 0.01


def predictor(autocorrelation: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the coefficients of `A(z)`, from 1, for lags `0..order` (Yule and Walker)."""
    lags = np.arange(len(autocorrelation) - 1)
    if autocorrelation[0] == 0:  # Silence predicts nothing.
        return np.append(1.0, np.zeros(len(lags)))
    toeplitz = autocorrelation[np.abs(lags[:, None] - lags)]
    return np.concatenate([[1.0], -np.linalg.solve(toeplitz, autocorrelation[1:])])


def formant_harmonics(rms: NDArray[np.float64], f0_hz: float, *, order: int) -> NDArray[np.bool_]:
    """Mark the harmonics that lie inside the -6 dB band of a formant.

    Args:
        rms: Each harmonic's amplitude over the note. The autocorrelation is computed from these.
        f0_hz: The fundamental.
        order: Order of the prediction.
    """
    angles = 2 * np.pi * f0_hz / LPC_RATE_HZ * np.arange(1, len(rms) + 1)
    power = rms**2 * (angles < np.pi)
    autocorrelation = np.cos(np.arange(order + 1)[:, None] * angles) @ power
    autocorrelation[0] *= 1 + 1e-9  # A few pure lines alone would make the system singular.
    poles = np.roots(predictor(autocorrelation))
    poles = poles[(poles.imag > 0) & (np.abs(poles) > MIN_POLE_RADIUS)]
    # A resonance falls by 3 dB at -ln(radius) from its centre, and by 6 dB at root 3 times that.
    reach = -np.sqrt(3) * np.log(np.abs(poles))
    distance = np.abs(angles[:, None] - np.angle(poles))
    # A formant narrower than the spacing of the harmonics belongs to the nearest one.
    inside = (distance <= np.maximum(reach, angles[0] / 2)).any(axis=1)
    return np.asarray(inside & (rms > WEAKEST_FORMANT * rms.max()))
