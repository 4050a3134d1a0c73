"""High-pass filters that change no phase."""

import numpy as np

from fmopt.arrays import Floats

# As shares of the peak: the most at which an end of a file is at rest, and a step that is heard.
AT_REST, AUDIBLE_STEP = 0.05, 0.005


def high_pass(samples: Floats, rate_hz: int, stop_hz: float, pass_hz: float) -> Floats:
    """Remove all below `stop_hz`, and keep all above `pass_hz` unchanged, phase included."""
    return _filtered(samples, rate_hz, stop_hz, pass_hz, (False, False))


def without_rumble(samples: Floats, rate_hz: int, stop_hz: float, pass_hz: float) -> Floats:
    """Do `high_pass`, and keep an end of the file at rest if it is so.

    Where a kick drum begins or ends with its file, the filter would leave a step, and so a click.
    """
    filtered, peak = high_pass(samples, rate_hz, stop_hz, pass_hz), np.abs(samples).max()
    before, after = (np.abs(each[[0, -1]]) for each in (samples, filtered))
    first, last = (before < AT_REST * peak) & (after > before + AUDIBLE_STEP * peak)
    return (
        _filtered(samples, rate_hz, stop_hz, pass_hz, (first, last)) if first or last else filtered
    )


def _filtered(
    samples: Floats, rate_hz: int, stop_hz: float, pass_hz: float, inverted: tuple[bool, bool]
) -> Floats:
    # Mirrored ends keep the filter from ringing where rumble meets the edge of the file.
    margin, centred = rate_hz // 4, samples - samples.mean()
    size = -(-(len(samples) + 2 * margin) // 4096) * 4096
    before = _mirrored(centred[::-1], margin, inverted=inverted[0])[::-1]
    after = _mirrored(centred, size - margin - len(samples), inverted=inverted[1])
    spectrum = np.fft.rfft(np.concatenate([before, centred, after]))
    hz = np.arange(min(int(pass_hz * size / rate_hz) + 1, len(spectrum))) * rate_hz / size
    opening = np.clip((hz - stop_hz) / (pass_hz - stop_hz), 0, 1)
    spectrum[: len(hz)] *= np.sin(np.pi / 2 * opening) ** 2
    return np.fft.irfft(spectrum, size)[margin : margin + len(samples)]


def _mirrored(samples: Floats, count: int, *, inverted: bool) -> Floats:
    """Return `count` samples to follow the end. If `inverted`, a high-pass gives 0 there."""
    if not inverted:
        return np.pad(samples, (0, count), "reflect")[len(samples) :]
    swing = samples - samples[-1]
    return np.asarray(samples[-1] + np.resize(np.concatenate([-swing[-2::-1], swing[1:]]), count))
