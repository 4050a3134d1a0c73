"""How far a rendered sound is from the recording, measured on the audio."""

import warnings

import numpy as np
import torch

from fmopt.analysis.events import SILENT_DB
from fmopt.analysis.frames import Framer
from fmopt.analysis.partials import MIN_WINDOW_S, PartialTracker
from fmopt.analysis.target import Target
from fmopt.analysis.transforms import torchaudio_functional
from fmopt.analysis.warp import WarpedTracker
from fmopt.arrays import Floats
from fmopt.audio.recording import Recording
from fmopt.errors import FmoptWarning, InputError

MEL_BANDS, MEL_LOW_HZ, MEL_HIGH_HZ = 64, 30.0, 16_000.0
MEL_WINDOW_S = 0.0464
MEL_FLOOR_DB = 60


def horner_error(wanted: Floats, got: Floats, stray_power: Floats | float = 0) -> float:
    """Return the mean over frames of `|wanted - got| / |wanted|` (Horner et al., 1993).

    Args:
        wanted: Amplitudes `[partial, frame]`. A silent frame counts as 60 dB under the loudest.
        got: The same for the match.
        stray_power: `[frame]`, squared amplitude that the match emits on no partial.
    """
    squares = np.sum((wanted - got) ** 2, axis=0) + stray_power
    levels = np.linalg.norm(wanted, axis=0)
    least = levels.max() * 10 ** (-SILENT_DB / 20) + 1e-300
    return float(np.mean(np.sqrt(squares) / np.maximum(levels, least)))


def harmonics_of(sound: Floats, rate_hz: int, target: Target) -> Floats:
    """Return the amplitudes `[harmonic, frame]` of any sound, in the target's bands and frames."""
    tracker = PartialTracker(sound, rate_hz, target.f0_hz, len(target.amplitudes))
    return tracker.amplitudes(target.times_s, target.pitch_hz, target.inharmonicity)


def audio_error(sound: Floats, recording: Recording, target: Target) -> float:
    """Return Horner's error between the harmonic bands of both sounds, over the audible frames.

    The bands are evenly spaced, so partials that the patch cannot stretch count against it.
    """
    times_s, pitch_hz = target.times_s[target.audible], target.pitch_hz[target.audible]
    rate_hz = recording.sample_rate_hz

    def bands(samples: Floats) -> Floats:
        if target.kind != "glide":
            return PartialTracker(samples, rate_hz, target.f0_hz).amplitudes(times_s, pitch_hz, 0)
        tracker = WarpedTracker(samples, rate_hz, MIN_WINDOW_S)
        return tracker.amplitudes(target.times_s, target.pitch_hz)[:, target.audible]

    return horner_error(bands(recording.samples), bands(sound))


def mel_db(sound: Floats, recording: Recording, target: Target) -> float | None:
    """Return the mean gap in dB between log-mel spectra, or None if torchaudio does not load."""
    try:
        melscale_fbanks = torchaudio_functional().melscale_fbanks
    except InputError as error:
        warnings.warn(f"mel_db is left out, because {error}", FmoptWarning, stacklevel=2)
        return None
    rate_hz, times_s = recording.sample_rate_hz, target.times_s[target.audible]
    window = np.blackman(round(MEL_WINDOW_S * rate_hz))
    framers = [
        Framer(samples, rate_hz, window, padding=2) for samples in (recording.samples, sound)
    ]
    top_hz, bins = min(MEL_HIGH_HZ, rate_hz / 2), framers[0].size // 2 + 1
    bands = min(MEL_BANDS, bins // 4)
    bank = melscale_fbanks(bins, MEL_LOW_HZ, top_hz, bands, rate_hz)
    wanted, got = (
        torch.cat([torch.from_numpy(p) @ bank[: p.shape[1]] for _, p in framer.chunks(times_s)])
        for framer in framers
    )
    floor = float(wanted.max()) * 10 ** (-MEL_FLOOR_DB / 10)
    return float(10 * (wanted.clamp(min=floor) / got.clamp(min=floor)).log10().abs().mean())
