"""Ring and amplitude modulation: a baseline that is searched exactly as the FM models are."""

import torch
from torch import Tensor

from fmopt.models.base import Band, Model, Parameter, Values


class Ring(Model):
    """`sin(c t) (leak + m(n t))`, where `m(x)` sums `r^(k-1) cos(k x)` and has a peak of 1.

    A cosine alone (`r` = 0) would give each carrier only two lines. With no `leak` the carrier
    is suppressed; with some, this is amplitude modulation.
    """

    def parameters(self, band: Band) -> list[Parameter]:
        return [
            Parameter("ratio", 1, band.top_ratio, step=1),
            Parameter("modulator", 1, min(band.top_modulator, 4), step=1),
            Parameter("rolloff", -0.8, 0.8),
            Parameter("leak", -1, 1),
        ]

    def wave(self, p: Values, phase: Tensor) -> Tensor:
        r, cosine = p["rolloff"], torch.cos(p["modulator"] * phase)
        modulator = (1 - torch.abs(r)) * (cosine - r) / (1 + r * r - 2 * r * cosine)
        return torch.sin(p["ratio"] * phase) * (p["leak"] + modulator)
