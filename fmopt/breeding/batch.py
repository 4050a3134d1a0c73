"""Playing a whole generation in one batch, at matched levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from fmopt.audio.recording import Floats
from fmopt.breeding.family import RATE_HZ, Family, Genes
from fmopt.breeding.levels import listening_gain
from fmopt.errors import InputError
from fmopt.models.render import render
from fmopt.patch.patch import Patch
from fmopt.patch.play import decimate, oversampling

MAX_OVERSAMPLING = 32
# Samples times carriers in one step: few enough to stay in the processor's cache.
BLOCK_VALUES = 2**16


@dataclass(frozen=True, eq=False)
class Played:
    """A sound at listening level, and the ordinary patch that makes it."""

    patch: Patch
    audio: Floats


def play_all(family: Family, genes: Sequence[Genes]) -> list[Played]:
    """Render the sounds together. As in `play`, lines above Nyquist do not fold back."""
    patches = [family.patch(each) for each in genes]
    factor = max(map(oversampling, patches))
    if factor > MAX_OVERSAMPLING:
        raise InputError("a sound is too wide to breed; lower its ratios or indices")
    audio = np.array([decimate(fine, factor) for fine in _oversampled(patches, factor)])
    if not np.isfinite(audio).all():
        raise InputError("a sound's wave is not finite; check its parameters")
    return [
        Played(replace(patch, weights=gain * patch.weights), gain * sound)
        for patch, sound, gain in zip(patches, audio, listening_gain(audio, RATE_HZ), strict=True)
    ]


def _oversampled(patches: Sequence[Patch], factor: int) -> Floats:
    """Return `[patch, sample]` for patches that share their pitch, times and wave."""
    first = patches[0]
    # The breakpoints come last, so that one product with two shares joins them by straight lines.
    weights = torch.from_numpy(np.array([patch.weights for patch in patches]))
    values = torch.from_numpy(np.array(np.broadcast_arrays(*(patch.values for patch in patches))))
    values = values.expand(*weights.shape, -1).transpose(-1, -2)

    times_s = np.arange(first.n_samples * factor) / (RATE_HZ * factor)
    edges = np.append(np.searchsorted(times_s, first.times_s[:-1]), len(times_s))
    block = max(256, BLOCK_VALUES // weights[..., 0].numel())
    audio = np.empty((len(patches), len(times_s)))
    for point, (start_s, end_s) in enumerate(zip(first.times_s, first.times_s[1:], strict=False)):
        ends = slice(point, point + 2)
        for start in range(edges[point], edges[point + 1], block):
            span = slice(start, min(start + block, edges[point + 1]))
            now_s = torch.from_numpy(times_s[span])
            shares = torch.stack([end_s - now_s, now_s - start_s]) / (end_s - start_s)
            audio[:, span] = render(
                first.formula,
                (values[..., ends].contiguous() @ shares).transpose(-1, -2),
                weights[..., ends].contiguous() @ shares,
                2 * np.pi * first.f0_hz * now_s,
            ).numpy()
    return audio
