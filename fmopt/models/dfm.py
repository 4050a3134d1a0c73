"""Double FM (Tan, 2001): two modulators and no carrier frequency."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fmopt.models.base import Band, Model, Parameter, Values


@dataclass(frozen=True)
class DoubleFM(Model):
    """`sin(I1 sin(n1 t) + I2 sin(n2 t))`. With `half_ratios`, `n1` and `n2` step by halves."""

    half_ratios: bool = False

    def parameters(self, band: Band) -> list[Parameter]:
        step = 0.5 if self.half_ratios else 1
        return [
            Parameter("modulator1", step, 2, step=step),
            Parameter("modulator2", step, band.top_modulator, step=step),
            Parameter("index1", 0, band.top_index),
            Parameter("index2", 0, min(band.top_index / 2, 6)),
        ]

    def wave(self, p: Values, phase: Tensor) -> Tensor:
        return torch.sin(
            p["index1"] * torch.sin(p["modulator1"] * phase)
            + p["index2"] * torch.sin(p["modulator2"] * phase)
        )
