"""Glides and sweeps: one note whose pitch travels, as a kick drum's or a portamento's does."""

import numpy as np

from fmopt.analysis.events import AUDIBLE_DB, SILENT_DB, runs
from fmopt.analysis.frames import fast_size, within_db
from fmopt.analysis.periodicity import PitchPath, pitch_path
from fmopt.analysis.target import Target
from fmopt.analysis.warp import FEWEST_PERIODS, WarpedTracker, period_means
from fmopt.arrays import Floats
from fmopt.audio.recording import Recording

MIN_PERIODICITY = 0.6
# A glide travels this far, and the middle 80% of that takes this many periods and this long.
# A change of note is quicker.
MIN_TRAVEL_CENTS, MIN_PERIODS, MIN_TRAVEL_S = 160, 3.5, 0.012
# No single period of a glide takes more than this share of its travel.
MAX_PERIOD_SHARE = 0.4
# At its median speed, a glide would take this share of its time. A scale waits on its notes.
MIN_MOVING_SHARE = 0.2
# A turn of the pitch by less than this does not end a glide.
TURN_CENTS = 70
# The share of the pitch's range that glides must cover.
MIN_COVERED = 0.5
MIN_SHARPENING = 1.15
# A pitch that goes to and fro within this range is a steady note's.
WIDEST_VIBRATO_CENTS = 450
# Frames are closer than usual if the pitch would move more than this between them.
CENTS_PER_FRAME, MIN_HOP_S, MAX_FRAMES = 40, 0.00125, 600
# A window spans this much of the glide at its fastest, and lies within these lengths.
WINDOW_CENTS, WINDOW_S = 100, (0.004, 0.08)
# The pitch has settled if it stays in the first range, or else the second, for so much of the note.
SETTLED_CENTS, SETTLED_SHARE = (25, 60), 0.15


def find_glide(samples: Floats, rate_hz: int) -> PitchPath | None:
    """Return the pitch's path if it glides, or None if it holds, steps or is not there."""
    path = pitch_path(samples, rate_hz)
    audible = within_db(path.levels, AUDIBLE_DB)
    if len(path.times_s) < 8 or _mean_periodicity(path, audible) < MIN_PERIODICITY:
        return None
    pitch_hz = _refined(samples, rate_hz, path.times_s, path.pitch_hz, WINDOW_S[0])
    path = path._replace(pitch_hz=period_means(path.times_s, pitch_hz, 1))
    cents = 1200 * np.log2(path.pitch_hz)
    # Where the window overhangs the file's end, the pitch is wrong, and would prolong the glide.
    audible &= path.times_s + FEWEST_PERIODS / 2 / path.pitch_hz < len(samples) / rate_hz
    travels = [
        np.ptp(cents[leg])
        for run in runs(audible)
        for leg in _legs(cents, run)
        if _is_gradual(path, leg) and _sharpening(samples, rate_hz, path, leg) > MIN_SHARPENING
    ]
    if not travels:
        return None
    range_cents = np.ptp(cents[audible & (path.periodicity > MIN_PERIODICITY)])
    is_vibrato = len(travels) > 2 and range_cents < WIDEST_VIBRATO_CENTS
    return path if sum(travels) > MIN_COVERED * range_cents and not is_vibrato else None


def glide_target(recording: Recording, path: PitchPath, hop_s: float) -> Target:
    """Measure the harmonics along `path`, on frames `hop_s` apart or a whole share of that."""
    samples, rate_hz = recording.samples, recording.sample_rate_hz
    start_s, end_s = path.times_s[np.flatnonzero(within_db(path.levels, SILENT_DB))[[0, -1]]]
    speed = _top_speed(path)
    finest = min(hop_s / MIN_HOP_S, MAX_FRAMES * hop_s / (end_s - start_s))
    hop_s /= max(1, int(min(np.ceil(speed * hop_s / CENTS_PER_FRAME), finest)))
    times_s = np.arange(int(start_s / hop_s), np.ceil(end_s / hop_s) + 1) * hop_s
    window_s = max(float(np.clip(WINDOW_CENTS / speed, *WINDOW_S)), 2 * hop_s)

    rough_hz = np.exp(np.interp(times_s, path.times_s, np.log(path.pitch_hz)))
    pitch_hz = _refined(samples, rate_hz, times_s, rough_hz, window_s)
    # Where the note is fading in or out, or lost in noise, the nearest pitch holds.
    trusted = within_db(path.levels, 45) & (path.periodicity > MIN_PERIODICITY)
    first_s, last_s = path.times_s[np.flatnonzero(trusted)[[0, -1]]]
    loud_s = path.times_s[within_db(path.levels, 12).argmax()]
    pitch_hz = np.interp(times_s.clip(min(first_s, loud_s), last_s), times_s, pitch_hz)

    amplitudes = WarpedTracker(samples, rate_hz, window_s).amplitudes(times_s, pitch_hz)
    key_hz = _settled_pitch(pitch_hz, np.linalg.norm(amplitudes, axis=0))
    unmeasured = np.full(len(times_s), np.nan)
    return Target(key_hz, times_s, pitch_hz, unmeasured, amplitudes, 0.0, (), ("glide",))


def _refined(
    samples: Floats, rate_hz: int, times_s: Floats, pitch_hz: Floats, window_s: float
) -> Floats:
    top_hz = max(8 * float(np.median(pitch_hz)), 2 * pitch_hz.max())
    return WarpedTracker(samples, rate_hz, window_s, top_hz).refine(times_s, pitch_hz)


def _mean_periodicity(path: PitchPath, frames: slice | np.ndarray) -> float:
    return float(np.average(path.periodicity[frames].clip(0), weights=path.levels[frames] + 1e-300))


def _legs(cents: Floats, run: slice) -> list[slice]:
    """Divide `run` into stretches that each rise or fall, at the turns of over `TURN_CENTS`."""
    turns, lowest, highest, direction = [], run.start, run.start, 0
    for frame in range(run.start, run.stop):
        lowest = frame if cents[frame] < cents[lowest] else lowest
        highest = frame if cents[frame] > cents[highest] else highest
        if direction <= 0 and cents[frame] > cents[lowest] + TURN_CENTS:
            turns.append(lowest)
            direction, highest = 1, frame
        elif direction >= 0 and cents[frame] < cents[highest] - TURN_CENTS:
            turns.append(highest)
            direction, lowest = -1, frame
    turns.append(highest if direction > 0 else lowest)
    return [slice(turns[i], turns[i + 1] + 1) for i in range(len(turns) - 1)]


def _is_gradual(path: PitchPath, leg: slice) -> bool:
    """Whether the pitch travels far in `leg`, gradually, and with the wave still repeating."""
    times_s, pitch_hz = path.times_s[leg], path.pitch_hz[leg]
    cents = np.abs(1200 * np.log2(pitch_hz / pitch_hz[0]))
    if cents[-1] < MIN_TRAVEL_CENTS:
        return False
    progress = np.maximum.accumulate(cents) / cents[-1]
    first, last = np.searchsorted(progress, [0.1, 0.9])
    cycles = np.cumsum(pitch_hz) * (times_s[1] - times_s[0])
    # Steps and held notes by turns are a scale: few of the pitches between are dwelt on.
    moving = np.interp(np.linspace(0.1, 0.9, 17), progress, cycles)
    steps_s = np.diff(np.interp(moving, cycles, times_s))
    return bool(
        16 * np.median(np.diff(moving)) >= MIN_PERIODS
        and 16 * np.median(steps_s) >= max(MIN_TRAVEL_S, MIN_MOVING_SHARE * steps_s.sum())
        and (np.interp(cycles + 1, cycles, progress) - progress).max() < MAX_PERIOD_SHARE
        and _mean_periodicity(path, slice(leg.start + first, leg.start + last + 1))
        > MIN_PERIODICITY
    )


def _sharpening(samples: Floats, rate_hz: int, path: PitchPath, leg: slice) -> float:
    """Return how many times narrower the spectrum of `leg` is once its pitch is held steady.

    A path can also slide from one steady partial of a chord or a bell to another. That blurs them.
    """
    times_s, pitch_hz = path.times_s[leg], path.pitch_hz[leg]
    progress = np.maximum.accumulate(
        np.log(pitch_hz / pitch_hz[0]) / np.log(pitch_hz[-1] / pitch_hz[0])
    )
    places = np.arange(*(rate_hz * times_s[np.searchsorted(progress, [0.05, 0.95])]).astype(int))
    piece, phase = samples[places], np.cumsum(np.interp(places / rate_hz, times_s, pitch_hz))
    steadied = np.interp(np.linspace(phase[0], phase[-1], len(piece)), phase, piece)
    power = (
        np.abs(
            np.fft.rfft(
                np.array([piece, steadied]) * np.hanning(len(piece)), fast_size(2 * len(piece))
            )
        )
        ** 2
    )
    before, after = np.sum((power / (power.sum(axis=1, keepdims=True) + 1e-300)) ** 2, axis=1)
    return float(after / (before + 1e-300))


def _top_speed(path: PitchPath) -> float:
    """Return the cents a second at which the pitch moves at its fastest, over three periods."""
    cents = 1200 * np.log2(period_means(path.times_s, path.pitch_hz, 3))
    speeds = np.abs(np.gradient(cents, path.times_s))
    clear = within_db(path.levels, 20) & (path.periodicity > MIN_PERIODICITY)
    return float(np.quantile(speeds[clear] if clear.any() else speeds, 0.95)) + 1


def _settled_pitch(pitch_hz: Floats, levels: Floats) -> float:
    """Return the last pitch that is held, or if none is, the median pitch by level."""
    heard = np.flatnonzero(within_db(levels, 45))
    span = slice(heard[0], heard[-1] + 1)
    cents = 1200 * np.log2(pitch_hz[span])
    length = max(2, round(SETTLED_SHARE * len(cents)))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(cents, (0, 1), "edge"), length)
    # A vibrato may swing further than a settled pitch does, but its halves have one mean.
    halves = np.array_split(windows, 2, axis=1)
    drifts = 2 * np.abs(halves[0].mean(axis=1) - halves[1].mean(axis=1))
    for limit in SETTLED_CENTS:
        if held := runs((drifts < limit) & (windows.std(axis=1) < limit)):
            return float(np.median(pitch_hz[span][held[-1].start : held[-1].stop + length - 1]))
    return float(np.quantile(pitch_hz, 0.5, weights=levels, method="inverted_cdf"))
