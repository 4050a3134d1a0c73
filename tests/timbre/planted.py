"""Notes with a known timbre, made without the code under test."""

import numpy as np
from scipy.signal import lfilter

from fmopt.analysis.target import Target
from fmopt.audio.recording import Recording
from fmopt.timbre.hla import Hla
from fmopt.timbre.tracks import track

RATE = 16000
LEAD_S = 0.05
SAW = tuple(0.3 / k for k in range(1, 9))


def rise(x, form=1.0):
    return (1 - (1 - np.clip(x, 0, 1)) ** form) ** (1 / form)


def one_pole(count, alpha, random):
    noise = lfilter([1], [1, alpha], random.normal(size=count + 500))[500:]
    return (noise - noise.mean()) / noise.std()


def note(
    f0_hz=220.0,
    amplitudes=SAW,
    *,
    seconds=1.0,
    delay_s=0.0,
    attack_s=0.08,
    release_s=0.15,
    form=1.0,
    decay=0.0,
    stretch=0.0,
    shimmer=0.0,
    jitter=0.0,
    vibrato=0.0,
    shared=False,
    lead_s=LEAD_S,
    seed=0,
    rate=RATE,
):
    """Delays and attacks may differ by partial. Noise is drawn once a period, with alpha -0.9."""
    random, t = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    frames_s = np.arange(int(seconds * f0_hz) + 2) / f0_hz

    def noises():
        drawn = (np.interp(t, frames_s, one_pole(len(frames_s), -0.9, random)) for _ in range(2))
        return [each / each.std() for each in drawn]

    sound, common = np.zeros(len(t)), noises()
    partials = zip(*np.broadcast_arrays(amplitudes, delay_s, attack_s), strict=True)
    for k, (amplitude, delay, attack) in enumerate(partials, start=1):
        hz = k * f0_hz * np.sqrt(1 + stretch * k * k)
        if hz < 0.45 * rate:
            level, pitch = common if shared else noises()
            envelope = rise((t - delay) / attack, form) * np.exp(-decay * t)
            envelope *= 1 - rise((t - seconds + release_s) / release_s, form)
            bend = 1 + jitter * pitch + vibrato * np.sin(2 * np.pi * 5.5 * t)
            wave = np.sin(2 * np.pi * np.cumsum(hz * bend) / rate + k * k)
            sound += amplitude * envelope * (1 + shimmer * level) * wave
    return np.pad(sound, round(lead_s * rate))


def steady_target(f0_hz, seconds):
    times_s = np.arange(round(100 * seconds) + 1) / 100
    pitch_hz = np.full(len(times_s), float(f0_hz))
    return Target(f0_hz, times_s, pitch_hz, pitch_hz, np.ones((8, len(times_s))), 0.0, ())


def hla_of(sound, f0_hz=220.0):
    tracks = track(sound, RATE, steady_target(f0_hz, len(sound) / RATE))
    return Hla.of(Recording(sound, RATE, "planted", ""), f0_hz, tracks)
