"""Measuring a note as one steady pitch, which may bend by a whole tone or so."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fmopt.analysis.events import AUDIBLE_DB, SILENT_DB, note_extent, with_tail
from fmopt.analysis.frames import rms_levels, spread, within_db
from fmopt.analysis.hpm import hpm_pitch
from fmopt.analysis.kind import MIN_SERIES_SHARE, dies_away
from fmopt.analysis.partials import PartialTracker
from fmopt.analysis.peaks import Peaks
from fmopt.analysis.register import Register, find_register
from fmopt.analysis.stiffness import FEWEST_PARTIALS, fit_series, series_share
from fmopt.analysis.target import Analysis, Target
from fmopt.arrays import Floats
from fmopt.audio.filters import high_pass
from fmopt.audio.recording import Recording
from fmopt.errors import InputError
from fmopt.notes import cents

LEVEL_WINDOW_S = 0.04  # A period of A0.
TOP_OF_RUMBLE_HZ = 150
ON_PITCH_CENTS = 100
# The contour may stray this far from the note: a wide vibrato or a scoop, but not an octave slip.
CONTOUR_CENTS = 250
MAX_STEP_CENTS = 60
# A series fitted to the peaks replaces the frames' if it holds this much more of them.
BETTER_SERIES = 0.2
# A peak is the pitch if it is this far over the next, and its own overtones are this far down.
DOMINANT_DB, OVERTONES_DB = 6, 20
# That peak corrects a pitch that is this far from it.
PULLED_CENTS = (8, 100)


@dataclass(frozen=True, eq=False)
class PitchFrames:
    """A whole recording, less the rumble under `centre_hz`, and each frame's level and pitch."""

    recording: Recording
    register: Register
    centre_hz: float
    times_s: Floats
    levels: Floats
    hpm_hz: Floats
    tail: bool

    @classmethod
    def of(
        cls, recording: Recording, analysis: Analysis, centre_hz: float | None = None
    ) -> "PitchFrames":
        """Measure `recording` round `centre_hz`; by default, round the pitch that is heard."""
        rate_hz, hop_s = recording.sample_rate_hz, analysis.hop_s
        times_s = np.arange(int(np.ceil(recording.seconds / hop_s)) + 1) * hop_s
        levels = rms_levels(recording.samples, rate_hz, times_s, LEVEL_WINDOW_S)
        # Rumble must not choose the frames, but a low note may have little above it.
        upper = high_pass(recording.samples, rate_hz, TOP_OF_RUMBLE_HZ / 3, TOP_OF_RUMBLE_HZ)
        upper_levels = rms_levels(upper, rate_hz, times_s, LEVEL_WINDOW_S)
        register = find_register(recording, times_s, upper_levels + 0.05 * levels)
        audible_s = np.count_nonzero(within_db(levels, AUDIBLE_DB)) * hop_s
        if centre_hz is not None and audible_s < 2 / centre_hz:
            raise InputError(f"{recording.name} is too short for a pitch of {centre_hz:.1f} Hz")
        centre_hz = centre_hz or register.f0_hz

        # Rumble reaches well above A0. With the pitch known, more of it can go.
        quiet_hz = min(0.5 * min(centre_hz, register.f0_hz), TOP_OF_RUMBLE_HZ)
        samples = high_pass(recording.samples, rate_hz, 0.6 * quiet_hz, quiet_hz)
        recording = replace(recording, samples=samples)
        levels = rms_levels(samples, rate_hz, times_s, max(LEVEL_WINDOW_S, 1.03 / centre_hz))
        hpm_hz, sounding = np.full(len(times_s), np.nan), within_db(levels, SILENT_DB)
        hpm_hz[sounding] = hpm_pitch(recording, times_s[sounding], centre_hz)
        return cls(recording, register, centre_hz, times_s, levels, hpm_hz, analysis.tail)

    def near(self, *multiples: float, within_cents: float = ON_PITCH_CENTS) -> NDArray[np.bool_]:
        """Mark the frames whose pitch is one of these multiples of the register's."""
        ratios = self.hpm_hz[:, None] / (self.register.f0_hz * np.array(multiples))
        return np.asarray((np.abs(1200 * np.log2(ratios)) < within_cents).any(axis=1))

    @property
    def clarity(self) -> float:
        """Near 1 if the spectrum and the frames agree on one pitch, and near 0 for noise."""
        # Over a sub-octave the frames hear the octave, and that is no doubt about the pitch.
        agreeing = self.near(1, 2, 4) if self.register.clarity > 0.9 else self.near(1)
        # A wide vibrato blurs the mean spectrum but not the frames, so both have a say.
        return float(self.register.clarity + np.average(agreeing, weights=self.levels)) / 2


def steady_target(frames: PitchFrames, reach_cents: float = CONTOUR_CENTS) -> Target:
    """Follow the pitch within `reach_cents` of the frames' centre, and measure its partials."""
    extent = note_extent(frames.levels, frames.near(1))
    if frames.tail:
        extent = with_tail(extent, frames.levels, float(frames.times_s[1]))
    times_s, levels, hpm_hz = frames.times_s[extent], frames.levels[extent], frames.hpm_hz[extent]
    recording, centre_hz = frames.recording, frames.centre_hz
    tracker = PartialTracker(recording.samples, recording.sample_rate_hz, centre_hz)
    pitch_hz, stretch = _contour(tracker, times_s, levels, hpm_hz, centre_hz, reach_cents)
    f0_hz = float(np.quantile(pitch_hz, 0.5, weights=levels, method="inverted_cdf"))
    if centre_hz != frames.register.f0_hz:
        f0_hz, pitch_hz = centre_hz, pitch_hz * centre_hz / f0_hz
    amplitudes = tracker.amplitudes(times_s, pitch_hz, stretch)
    return Target(f0_hz, times_s, pitch_hz, hpm_hz, amplitudes, stretch, ())


def flat_target(recording: Recording, hop_s: float, f0_hz: float) -> Target:
    """Measure a sound that has no pitch to follow, in the bands of the harmonics of `f0_hz`."""
    samples, rate_hz = recording.samples, recording.sample_rate_hz
    times_s = np.arange(int(np.ceil(recording.seconds / hop_s)) + 1) * hop_s
    levels = rms_levels(samples, rate_hz, times_s, LEVEL_WINDOW_S)
    times_s = times_s[note_extent(levels, within_db(levels, SILENT_DB))]
    pitch_hz, unmeasured = (np.full(len(times_s), hz) for hz in (f0_hz, np.nan))
    amplitudes = PartialTracker(samples, rate_hz, f0_hz).amplitudes(times_s, pitch_hz, 0)
    return Target(f0_hz, times_s, pitch_hz, unmeasured, amplitudes, 0.0, ())


def retuned(recording: Recording, target: Target, peaks: Peaks) -> Target:
    """Correct the pitch and the stretch where the long spectrum plainly contradicts the frames.

    Short frames cannot number a low string's many partials, nor part a bar from its neighbours.
    """
    if not len(peaks.hz) or not dies_away(target):
        return target
    tracker = PartialTracker(recording.samples, recording.sample_rate_hz, target.f0_hz)
    if series := _better_series(target, peaks):
        (f0_hz, stretch), levels = series, target.levels
        pitch_hz = tracker.refine(target.times_s, np.full(len(levels), f0_hz), stretch)
        loud = within_db(levels, 40)
        pitch_hz = np.interp(target.times_s, target.times_s[loud], pitch_hz[loud])
        pitch_hz *= f0_hz / np.quantile(pitch_hz, 0.5, weights=levels, method="inverted_cdf")
    elif lone_hz := _lone_peak(target, peaks):
        f0_hz, pitch_hz = lone_hz, target.pitch_hz * lone_hz / target.f0_hz
        # Without a second partial, the stretch was fitted to those other sounds too.
        second = (np.abs(peaks.hz / lone_hz - 2) < 0.1) & within_db(peaks.amplitudes, 40)
        stretch = target.inharmonicity if second.any() else 0.0
    else:
        return target
    amplitudes = tracker.amplitudes(target.times_s, pitch_hz, stretch)
    return replace(
        target, f0_hz=f0_hz, pitch_hz=pitch_hz, amplitudes=amplitudes, inharmonicity=stretch
    )


def _better_series(target: Target, peaks: Peaks) -> tuple[float, float] | None:
    needed = series_share(peaks, target.f0_hz, target.inharmonicity) + BETTER_SERIES
    if needed > 1 or len(peaks.hz) < FEWEST_PARTIALS:
        return None
    series = fit_series(peaks, target.f0_hz)
    better = series and series[1] and series_share(peaks, *series) > max(needed, MIN_SERIES_SHARE)
    return series if better else None


def _lone_peak(target: Target, peaks: Peaks) -> float | None:
    """Return the frequency of a dominant partial that other sounds pulled the pitch away from."""
    hz = float(peaks.hz[peaks.amplitudes.argmax()])
    overtones = (np.abs(peaks.hz / hz - [[2], [3]]) < 0.1).any(axis=0)
    alone = np.count_nonzero(within_db(peaks.amplitudes, DOMINANT_DB)) == 1
    alone &= not (overtones & within_db(peaks.amplitudes, OVERTONES_DB)).any()
    pulled = PULLED_CENTS[0] < abs(cents(hz, target.f0_hz)) < PULLED_CENTS[1]
    return hz if alone and pulled else None


def _contour(
    tracker: PartialTracker,
    times_s: Floats,
    levels: Floats,
    hpm_hz: Floats,
    centre_hz: float,
    reach_cents: float,
) -> tuple[Floats, float]:
    """Return the contour and the inharmonicity. Frames that lose the pitch are bridged."""

    def bridged(pitch_hz: Floats, usable: NDArray[np.bool_]) -> Floats:
        trusted = usable & (np.abs(1200 * np.log2(pitch_hz / centre_hz)) < reach_cents)
        if not trusted.any():
            return np.full(len(times_s), centre_hz)
        return np.asarray(np.interp(times_s, times_s[trusted], pitch_hz[trusted]))

    # In noise, a frame lands near the note now and then, but not together with its neighbours.
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(hpm_hz, 2, "edge"), 5)
    steady = np.abs(np.diff(np.log2(neighbours))).max(axis=1) < MAX_STEP_CENTS / 1200
    rough_hz = bridged(np.median(neighbours, axis=1), steady)
    loud = spread(np.flatnonzero(within_db(levels, 20)), 24)
    stretch, tuning = tracker.inharmonicity(times_s[loud], rough_hz[loud])
    return bridged(
        tracker.refine(times_s, tuning * rough_hz, stretch), within_db(levels, 40)
    ), stretch
