"""Single cycles and wavetables: recognising them, and playing them as a note."""

import math

import numpy as np

from fmopt.arrays import Floats
from fmopt.audio.header import FileHeader
from fmopt.notes import cents, key_hz

# The sizes of frames in wavetable synthesisers, and of the Adventure Kid cycles.
FRAME_SAMPLES = (4096, 2048, 1024, 512, 256)
CYCLE_SAMPLES = (*FRAME_SAMPLES, 600, 128, 64, 32)
MIN_CYCLE_SAMPLES, MAX_FRAMES = 16, 512
MAX_TABLE_SAMPLES = MAX_FRAMES * max(FRAME_SAMPLES)
PLAYED_S = 1.0
LOWEST_HZ = 16.0
IN_TUNE_CENTS = 10
# A frame that is unlike its neighbours is held long enough to be measured, within a total length.
HELD_PERIODS, MAX_HELD_S = 8, 12.0
# Between frames, the fundamental's phase moves less than this. It is 3 cents of detuning.
MAX_DRIFT_RAD = 0.011
# Few notes are as low as long frames, which may drift by 14 cents, as a pulse does when it narrows.
LONG_FRAME_SAMPLES, MAX_LONG_DRIFT_RAD = 1024, 0.05


def may_be_table(length: int, header: FileHeader) -> bool:
    """Whether a file's length or header is that of a cycle or a wavetable."""
    return bool(header.frame_samples) or length % min(FRAME_SAMPLES) == 0 or length in CYCLE_SAMPLES


def find_frames(
    samples: Floats, rate_hz: int, header: FileHeader, shortest_note_s: float
) -> Floats | None:
    """Return the cycles `[frame, sample]` that `samples` holds, or None if it is a recording."""
    frames = _frames(samples, rate_hz, header, shortest_note_s)
    if frames is None or not header.has_margins:
        return frames
    # Looped with its margins, a cycle would be flat. One that has none is in tune with its key.
    if header.root_key is None:
        return None
    off_cents = cents(rate_hz / frames.shape[1], key_hz(header.root_key))
    return frames if abs(math.remainder(off_cents, 1200)) < IN_TUNE_CENTS else None


def _frames(
    samples: Floats, rate_hz: int, header: FileHeader, shortest_note_s: float
) -> Floats | None:
    length, stated = len(samples), header.frame_samples
    if length < MIN_CYCLE_SAMPLES or np.ptp(samples) == 0:
        return None
    if stated and MIN_CYCLE_SAMPLES <= stated <= length:
        frames = samples[: length - length % stated].reshape(-1, stated)
        return frames if np.ptp(frames, axis=1).any() else None
    for size in FRAME_SAMPLES:
        fits = length % size == 0 and 2 <= length // size <= MAX_FRAMES
        if fits and _are_cycles(samples.reshape(-1, size)):
            return samples.reshape(-1, size)
    is_short, is_customary = length < shortest_note_s * rate_hz, length in CYCLE_SAMPLES
    if not (is_short or is_customary or length <= rate_hz / LOWEST_HZ):
        return None
    # Writers disagree on whether a loop's end is its last sample or the one after.
    if header.loop_samples in (length, length + 1):
        return samples[None]
    power = _harmonic_power(samples)
    if is_short and is_customary:
        is_cycle = _tail_level(samples) > 0.03 and not _is_noise(power)
    else:
        is_cycle = _tail_level(samples) > 0.2 and power[0] > 0.1 and not _is_noise(power)
    return samples[None] if is_cycle else None


def is_one_shot(samples: Floats) -> bool:
    """Whether a very short sound is whole, and not a scrap of a tone: it dies away, or is noise."""
    if len(samples) < MIN_CYCLE_SAMPLES or np.ptp(samples) == 0:
        return False
    return _tail_level(samples) < 0.5 or _is_noise(_harmonic_power(samples))


def played_in_turn(frames: Floats, rate_hz: int) -> tuple[Floats, float]:
    """Return a note in which each frame is looped for the same time, and its pitch.

    A frame too long to be heard as a pitch is played higher, by whole octaves.
    """
    size = frames.shape[1]
    spectra = np.fft.rfft(frames, norm="forward")
    spectra[:, 0] = 0
    while rate_hz / size < LOWEST_HZ:
        size //= 2
    frames = np.fft.irfft(spectra, size, norm="forward")
    pass_s = frames.size / rate_hz
    repeats = math.ceil(PLAYED_S / pass_s - 1e-9)
    if np.sum(np.diff(frames, axis=0) ** 2) > 0.1 * np.sum(frames[1:] ** 2):
        repeats = max(repeats, min(HELD_PERIODS, int(MAX_HELD_S / pass_s)))
    # A frame may hold several periods, and then has only every nth harmonic.
    power = np.sum(np.abs(spectra) ** 2, axis=0)
    periods = max(n for n in range(1, 65) if power[::n].sum() >= 0.9999 * power.sum())
    return np.repeat(frames, repeats, axis=0).ravel(), periods * rate_hz / size


def _are_cycles(frames: Floats) -> bool:
    """Whether each frame is one period, in step with the next, and the whole has no envelope.

    A note whose period is merely near the frame's length drifts in phase.
    """
    levels = frames.std(axis=1)
    if min(levels[0], levels[-1]) <= 0.1 * levels.max():
        return False
    size = frames.shape[1]
    fundamental = frames @ np.exp(-2j * np.pi * np.arange(size) / size) / size
    if np.median(2 * np.abs(fundamental) ** 2 - 0.01 * levels**2) <= 0:
        return False
    # Squared, so that a frame may have either sign.
    drift = np.angle((fundamental[1:] * fundamental[:-1].conj()) ** 2) / 2
    most = MAX_LONG_DRIFT_RAD if size >= LONG_FRAME_SAMPLES else MAX_DRIFT_RAD
    return bool(np.median(np.abs(drift)) < most)


def _harmonic_power(cycle: Floats) -> Floats:
    """Return each harmonic's share of the power."""
    power = np.abs(np.fft.rfft(cycle)[1:]) ** 2
    return np.asarray(power / max(power.sum(), 1e-300))


def _is_noise(power: Floats) -> bool:
    """Whether the spectrum is broad, and does not favour the lowest harmonics as a cycle's does."""
    lines = 1 / max(float(np.sum(power**2)), 1e-300)  # The participation ratio.
    return bool(lines > 12 and power[: max(4, len(power) // 8)].sum() < 0.5)


def _tail_level(samples: Floats) -> float:
    """Return the RMS level of the last quarter, over that of the whole."""
    return float(np.sqrt(np.mean(samples[-(len(samples) // 4) :] ** 2) / np.mean(samples**2)))
