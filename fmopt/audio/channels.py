"""Reducing channels to one: their mean, unless that would cancel the sound.

A warning says which channel was taken, or that a stereo image was lost.
"""

import numpy as np
from numpy.typing import NDArray

from fmopt.arrays import Floats

EXAMINED_S = 1.0
# Sound travels about 3.4 m in this time.
MAX_DELAY_S = 0.01
# A comb filter matters if this share of the power lies where the mean is 10 dB down.
NOTCH_GAIN, MIN_NOTCHED_SHARE = 0.1, 0.15
MIN_COHERENCE = 0.9
_LAG_STEPS = 4  # Between samples.
# The stereo image is measured over this long, in frames that can follow a pan of 10 Hz.
IMAGE_S, FRAME_S = 10.0, 0.03
# Channels of equal level lose this share of their power at a correlation of 0.6.
MAX_LOST_SHARE = 0.2
# The RMS movement of the pan, whose whole range is pi/2. Near the centre it is 3.5 dB.
MAX_SWAY_RAD = 0.2


def mix(channels: NDArray[np.floating], rate_hz: int) -> tuple[Floats, list[str]]:
    """Return one channel made of `channels` `[sample, channel]`, and any warning."""
    mono = channels.mean(axis=1, dtype=np.float64)
    if channels.shape[1] == 1:
        return mono, []
    powers = np.array([channel.var(dtype=np.float64) for channel in channels.T])
    loudest, second = map(int, np.argsort(-powers, kind="stable")[:2])
    # Unrelated channels keep 1/n of their power in a mix. Far less means that they cancel.
    if mono.var() < 0.25 * powers.mean() / len(powers):
        cause = "the channels cancel when mixed"
    elif _is_comb_filtered(channels[:, loudest], channels[:, second], mono, len(powers), rate_hz):
        cause = "one channel is a delayed copy of another, and mixing them would cancel partials"
    else:
        return mono, _stereo_warnings(channels, (loudest, second), rate_hz)
    warning = f"{cause}, so channel {loudest + 1} is used alone"
    return channels[:, loudest].astype(np.float64), [warning]


def _stereo_warnings(
    channels: NDArray[np.floating], pair: tuple[int, int], rate_hz: int
) -> list[str]:
    """Warn if a `pair` of channels holds an image that one channel at a fixed pan cannot give."""
    length = round(IMAGE_S * rate_hz)
    peak = int(np.abs(channels[:, pair[0]]).argmax())
    start = max(0, min(peak - length // 4, len(channels) - length))
    sides = channels[start : start + length, pair].T.astype(np.float64)
    size = max(2, min(round(FRAME_S * rate_hz), sides.shape[1]))
    frames = sides[:, : sides.shape[1] // size * size].reshape(2, -1, size)
    frames = frames - frames.mean(axis=2, keepdims=True)  # DC and rumble are not heard.
    powers = np.sum(frames**2, axis=2)
    if not powers.any():
        return []
    pans_rad, weights = np.arctan2(*np.sqrt(powers)), powers.sum(axis=0) / powers.sum()
    sway_rad = np.sqrt(weights @ (pans_rad - weights @ pans_rad) ** 2)
    # The larger eigenvalue is the power that the best fixed pan of one channel keeps.
    lost, _ = np.linalg.eigvalsh(np.einsum("afs,bfs->ab", frames, frames)) / powers.sum()
    if sway_rad <= MAX_SWAY_RAD and lost <= MAX_LOST_SHARE:
        return []
    image = "moves between its channels" if sway_rad > MAX_SWAY_RAD else "has a wide stereo image"
    return [f"the recording {image}, but the patch is mono, so the stereo is lost"]


def _is_comb_filtered(
    first: NDArray[np.floating],
    second: NDArray[np.floating],
    mono: Floats,
    channels: int,
    rate_hz: int,
) -> bool:
    """Whether strong partials vanish from `mono`, and one delay between the two explains it.

    A room or a chorus also turns some partials over, but each by a phase of its own. That is
    part of the sound, and is left as it is.
    """
    length = round(EXAMINED_S * rate_hz)
    start = max(0, min(int(np.abs(first).argmax()) - length // 4, len(first) - length))
    parts = np.array([each[start : start + length] for each in (first, second, mono)], float)
    parts = (parts - parts.mean(axis=1, keepdims=True)) * np.hanning(parts.shape[1])
    size = 1 << parts.shape[1].bit_length()
    one, other, mixed = np.fft.rfft(parts, size)
    power = (np.abs(one) ** 2 + np.abs(other) ** 2) / 2
    # Silent channels lower the mean without cancelling anything.
    notched = np.abs(mixed * channels / 2) ** 2 < NOTCH_GAIN * power
    if power[notched].sum() <= MIN_NOTCHED_SHARE * power.sum():
        return False
    # Generalised cross-correlation. Weighed by amplitude and not power, weak partials have a say.
    weights = np.sqrt(power) * (power > 1e-4 * power.max())
    cross = weights * np.exp(1j * np.angle(one * other.conj()))
    correlation = np.fft.irfft(cross, _LAG_STEPS * size) * _LAG_STEPS * size / 2
    reach = min(round(_LAG_STEPS * MAX_DELAY_S * rate_hz), size)
    return bool(np.abs(correlation[np.arange(-reach, reach)]).max() > MIN_COHERENCE * weights.sum())
