"""A recording, checked and reduced to one clean channel."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fmopt.arrays import Floats
from fmopt.audio.channels import mix
from fmopt.audio.cycles import (
    MAX_TABLE_SAMPLES,
    find_frames,
    is_one_shot,
    may_be_table,
    played_in_turn,
)
from fmopt.audio.filters import without_rumble
from fmopt.audio.header import FileHeader
from fmopt.audio.rumble import subsonic_fundamental
from fmopt.errors import InputError

MIN_SECONDS, MAX_SECONDS = 0.05, 120.0
MIN_RATE_HZ, MAX_RATE_HZ = 1000, 768_000
# The filter against DC and rumble opens between these, below A0.
RUMBLE_HZ, CLEAN_HZ = 19.0, 26.0
# A one-shot under `MIN_SECONDS` is followed by silence up to this length.
PADDED_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Recording:
    """Mono `samples`, free of DC and rumble, at the file's own rate and level.

    Attributes:
        sha256: Of the file, or of the samples as given if there was no file.
        warnings: What the user should know about this input.
        f0_hz: The pitch, where the file's form fixes it: that of a single cycle or a wavetable.
        root_key: The MIDI key that the file's header names, with its fine tuning. It may be wrong.
    """

    samples: Floats
    sample_rate_hz: int
    name: str
    sha256: str
    warnings: tuple[str, ...] = ()
    synthetic: bool = False
    f0_hz: float | None = None
    root_key: float | None = None

    @property
    def seconds(self) -> float:
        """The length."""
        return len(self.samples) / self.sample_rate_hz


class PastEndError(InputError):
    """An excerpt starts after the sound's end."""


class SilenceError(InputError):
    """A file, or an excerpt of it, holds no sound."""


class TooShortError(InputError):
    """A sound, or an excerpt of it, is too short to be a note."""


def check_format(name: str, length: int | None, rate_hz: int) -> None:
    """Refuse a sound that is empty, or whose rate is out of range."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{name} has a sample rate of {rate_hz} Hz; resample it to between {MIN_RATE_HZ} "
            f"and {MAX_RATE_HZ} Hz"
        )
    if length == 0:
        raise InputError(f"{name} is empty: it holds no samples")


def excerpt_bounds(
    name: str, length: int, rate_hz: int, start_s: float, seconds: float | None
) -> tuple[int, int]:
    """Return the first sample of the chosen excerpt and its length, or refuse it."""
    check_format(name, length, rate_hz)
    first = round(start_s * rate_hz)
    if first >= length:
        raise PastEndError(
            f"start={start_s:g} is past the end of {name} ({length / rate_hz:.2f} s)"
        )
    count = length - first if seconds is None else min(length - first, round(seconds * rate_hz))
    if count > MAX_SECONDS * rate_hz:
        raise InputError(
            f"{name} is too long: the limit is {MAX_SECONDS:.0f} s. Choose one note with start= "
            "and seconds=, or each with split=true"
        )
    return first, count


def from_array(
    samples: object, rate_hz: int, *, start_s: float = 0, seconds: float | None = None
) -> Recording:
    """Make a recording from `[sample]`, `[sample, channel]` or `[channel, sample]`."""
    array = np.asarray(samples.detach().cpu() if hasattr(samples, "detach") else samples)
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise InputError("audio must be a path, or an array of real numbers with one or two axes")
    if array.dtype.kind in "iu":
        array = array / 2.0 ** (8 * array.dtype.itemsize - 1) - (array.dtype.kind == "u")
    channels = np.atleast_2d(array)
    channels = channels.T if channels.shape[0] < channels.shape[1] else channels
    length = len(channels) if channels.size else 0
    check_format("the array", length, rate_hz)
    digest = hashlib.sha256(np.ascontiguousarray(channels).tobytes()).hexdigest()
    if made := from_short(channels, rate_hz, "array", digest, FileHeader(), start_s, seconds):
        return made
    first, count = excerpt_bounds("the array", length, rate_hz, start_s, seconds)
    return clean(channels[first : first + count], rate_hz, "array", digest)


def may_be_short(length: int, rate_hz: int, header: FileHeader) -> bool:
    """Whether `from_short` should see all of a file of `length` samples, whatever the excerpt."""
    if length > min(MAX_TABLE_SAMPLES, MAX_SECONDS * rate_hz):
        return False
    return length < 2 * MIN_SECONDS * rate_hz or may_be_table(length, header)


def from_short(
    channels: NDArray[np.floating],
    rate_hz: int,
    name: str,
    sha256: str,
    header: FileHeader,
    start_s: float,
    seconds: float | None,
) -> Recording | None:
    """Return a recording if all of a file is a single cycle, a wavetable or a very short one-shot.

    The excerpt is taken from the sound that they are played as.
    """
    if not may_be_short(len(channels), rate_hz, header) or not (np.abs(channels) < 1e15).all():
        return None
    mono, warnings = mix(channels, rate_hz)
    f0_hz = None
    if (frames := find_frames(mono, rate_hz, header, MIN_SECONDS)) is not None:
        samples, f0_hz = played_in_turn(frames, rate_hz)
        count, size = frames.shape
        warnings.append(
            f"the file is taken as a single cycle of {size} samples, and looped at {f0_hz:.2f} Hz"
            if count == 1
            else f"the file is taken as a wavetable of {count} frames of {size} samples, which "
            f"are played in turn at {f0_hz:.2f} Hz"
        )
    elif len(mono) < MIN_SECONDS * rate_hz and is_one_shot(mono):
        padded = np.pad(mono, (0, round(PADDED_SECONDS * rate_hz) - len(mono)))
        samples = without_rumble(padded, rate_hz, RUMBLE_HZ, CLEAN_HZ)
        warnings.append(
            f"the file lasts only {1000 * len(mono) / rate_hz:.0f} ms and is not a single cycle, "
            f"so silence is added up to {1000 * PADDED_SECONDS:.0f} ms"
        )
    else:
        return None
    first, count = excerpt_bounds(name, len(samples), rate_hz, start_s, seconds)
    _check_length(name, count, rate_hz)
    _check_sounding(name, samples[first : first + count], mono)
    made = Recording(samples[first : first + count], rate_hz, name, sha256, tuple(warnings))
    # A cycle is played at whatever pitch is asked for, so its header's key means nothing.
    return replace(made, f0_hz=f0_hz, root_key=None if f0_hz else header.root_key)


def clean(
    channels: NDArray[np.floating], rate_hz: int, name: str, sha256: str, *warnings: str
) -> Recording:
    """Check `channels` `[sample, channel]`, mix them, and remove DC and rumble."""
    _check_length(name, len(channels), rate_hz)
    if not (np.abs(channels) < 1e15).all():
        raise InputError(f"{name} holds NaN or infinite samples; export it again")
    mono, mix_warnings = mix(channels, rate_hz)
    low_hz = subsonic_fundamental(mono, rate_hz, CLEAN_HZ)
    edges_hz = (RUMBLE_HZ, CLEAN_HZ) if low_hz is None else (0.3 * low_hz, 0.6 * low_hz)
    samples = without_rumble(mono, rate_hz, *edges_hz)
    _check_sounding(name, samples, mono)
    if _is_clipped(channels):
        mix_warnings.append("the recording is clipped, and the patch will match the distortion too")
    return Recording(samples, rate_hz, name, sha256, (*warnings, *mix_warnings))


def _check_length(name: str, length: int, rate_hz: int) -> None:
    if length < MIN_SECONDS * rate_hz:
        raise TooShortError(
            f"{name} is too short: {1000 * length / rate_hz:.0f} ms, and a note needs at "
            f"least {1000 * MIN_SECONDS:.0f} ms"
        )


def _check_sounding(name: str, samples: Floats, unfiltered: Floats) -> None:
    if np.abs(samples).max() <= max(1e-12, 1e-7 * np.abs(unfiltered).max()):
        raise SilenceError(f"{name} is silent; check the file, and start= and seconds= if given")


def _is_clipped(channels: NDArray[np.floating]) -> bool:
    """Whether many runs of three samples sit exactly at the extreme."""
    peak = np.abs(channels).max()
    at_peak = np.abs(channels) == peak
    runs = np.count_nonzero(at_peak[:-2] & at_peak[1:-1] & at_peak[2:])
    # A very quiet integer file has flat tops too, but only a few levels beneath them.
    return bool(runs > 0.002 * len(channels) and len(np.unique(channels)) > 200)
