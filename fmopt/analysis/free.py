"""Free partials: the steady peaks of a bell, a bar or a chord, wherever they lie."""

import numpy as np

from fmopt.analysis.events import AUDIBLE_DB
from fmopt.analysis.frames import Framer, within_db
from fmopt.analysis.partial_set import Partials
from fmopt.analysis.partials import WINDOW_PERIODS, band_sums
from fmopt.analysis.peaks import STRONG_DB, spectral_peaks
from fmopt.analysis.target import Target
from fmopt.arrays import Floats
from fmopt.audio.recording import Recording

MAX_PARTIALS = 96
# Peaks closer than the spacing are one partial that beats. It sets the tracking window too.
SPACING_HZ = (40.0, 260.0)


def free_partials(recording: Recording, target: Target, top_ratio: float = np.inf) -> Partials:
    """Find the partials up to `top_ratio` times the pitch, and track their amplitudes."""
    rate_hz = recording.sample_rate_hz
    hz, amplitudes, _ = spectral_peaks(recording.samples, rate_hz, target)
    below = hz <= top_ratio * target.f0_hz
    hz, amplitudes = hz[below], amplitudes[below]
    if not len(hz):
        hz, amplitudes = np.array([target.f0_hz]), np.ones(1)
    gaps_hz = np.diff(hz[within_db(amplitudes, STRONG_DB)], prepend=0)
    spacing_hz = float(np.clip(np.quantile(gaps_hz, 0.25, method="lower"), *SPACING_HZ))
    kept: list[float] = []
    for candidate in hz[np.argsort(-amplitudes)]:
        if all(abs(candidate - other) > 0.6 * spacing_hz for other in kept):
            kept.append(candidate)
    hz = np.sort(kept[:MAX_PARTIALS])

    between_hz = np.r_[hz[0] / 2, (hz[:-1] + hz[1:]) / 2, np.inf]
    reach_hz = 0.6 * spacing_hz
    edges_hz = np.stack(
        [np.maximum(between_hz[:-1], hz - reach_hz), np.minimum(between_hz[1:], hz + reach_hz)], 1
    )
    window = np.blackman(round(WINDOW_PERIODS / spacing_hz * rate_hz))
    framer = Framer(recording.samples, rate_hz, window, padding=2)
    runs = [
        band_sums(power, edges_hz.reshape(1, -1) / framer.bin_hz)[:, ::2]
        for _, power in framer.chunks(target.times_s)
    ]
    tracks = np.sqrt(np.concatenate(runs)).T
    return Partials(hz, edges_hz, spacing_hz, target.times_s, np.ones(tracks.shape[1]), tracks)


def decay_times_s(times_s: Floats, amplitudes: Floats) -> list[float | None]:
    """Return how long each track would take to fall by 60 dB, or None if it does not fall."""
    decays: list[float | None] = []
    for track in np.abs(amplitudes):
        peak = track.argmax()
        falling = peak + np.flatnonzero(track[peak:] > track[peak] * 10 ** (-AUDIBLE_DB / 20))
        slope = 0.0
        if len(falling) > 2:
            slope = np.polyfit(times_s[falling], 20 * np.log10(track[falling]), 1)[0]
        decays.append(round(float(-60 / slope), 3) if slope < -0.1 else None)
    return decays
