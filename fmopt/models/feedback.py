"""Feedback FM, without the sample of delay, so that it sounds the same at any rate."""

import torch
from torch import Tensor

from fmopt.checks import SettingError
from fmopt.models.base import Band, Model, Parameter, Values

# At 1 the wave has a vertical edge and no bandwidth limit.
MAX_FEEDBACK = 0.9
NEWTON_STEPS = 3


class Feedback(Model):
    """`y = sin(c t + beta y)`: Kepler's equation, solved by Newton's method."""

    def parameters(self, band: Band) -> list[Parameter]:
        return [
            Parameter("ratio", 1, min(band.top_ratio, 8), step=1),
            Parameter("feedback", -MAX_FEEDBACK, MAX_FEEDBACK),
        ]

    def bounded(self, band: Band) -> tuple[Parameter, ...]:
        ratio, feedback = super().bounded(band)
        if max(-feedback.low, feedback.high) > MAX_FEEDBACK:
            raise SettingError(f"ranges.feedback must stay within ±{MAX_FEEDBACK}")
        return ratio, feedback

    def wave(self, p: Values, phase: Tensor) -> Tensor:
        beta, carrier = p["feedback"], p["ratio"] * phase
        y = torch.sin(carrier) / torch.sqrt(1 + beta * beta - 2 * beta * torch.cos(carrier))
        for _ in range(NEWTON_STEPS):
            angle = carrier + beta * y
            y = y - (y - torch.sin(angle)) / (1 - beta * torch.cos(angle))
        return y
