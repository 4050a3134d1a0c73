"""The built-in tone: additive synthesis with vibrato and breath, so FM has no exact answer."""

from dataclasses import replace

import numpy as np

from fmopt.audio.recording import Recording, from_array

RATE_HZ = 44100
SECONDS = 2.5
F0_HZ = 220.0
VIBRATO_HZ, VIBRATO_CENTS = 5.5, 15.0
HARMONICS = 24


def built_in_tone(*, start_s: float = 0, seconds: float | None = None) -> Recording:
    """Return a reedy A3 that brightens as it swells."""
    t = np.arange(round(SECONDS * RATE_HZ)) / RATE_HZ
    attack, release = np.clip(t / 0.12, 0, 1), np.clip((SECONDS - 0.05 - t) / 0.4, 0, 1)
    level = np.sin(np.pi / 2 * attack * release) ** 2 * (0.7 + 0.3 * np.sin(np.pi * t / SECONDS))
    bend = VIBRATO_CENTS * np.clip((t - 0.3) / 0.5, 0, 1) * np.sin(2 * np.pi * VIBRATO_HZ * t)
    phase = 2 * np.pi * np.cumsum(F0_HZ * 2 ** (bend / 1200)) / RATE_HZ

    samples, rolloff = np.zeros_like(t), np.exp(-1 / (1 + 4 * level))
    for k in range(1, HARMONICS + 1):
        hz = k * F0_HZ
        formants = (
            1 + 1.5 * np.exp(-(((hz - 1100) / 300) ** 2)) + np.exp(-(((hz - 2600) / 400) ** 2))
        )
        samples += formants * (1 if k % 2 else 0.6) * k**-0.4 * rolloff**k * np.sin(k * phase)
    noise = np.random.default_rng(0).standard_normal(len(t))
    breath = np.convolve(noise, np.hanning(9) / 4, "same") * (0.008 + 0.05 * np.exp(-t / 0.1))
    samples = level * (samples + breath)
    recording = from_array(
        0.5 * samples / np.abs(samples).max(), RATE_HZ, start_s=start_s, seconds=seconds
    )
    return replace(recording, name="built-in tone (synthetic)", synthetic=True)
