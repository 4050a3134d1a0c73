"""Differentiable rendering of whole populations."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from fmopt.models.formula import Formula


def fundamental_phase(f0_hz: Tensor, sample_rate_hz: float, *, wrap: int | None = None) -> Tensor:
    """Return the phase `[..., sample]` of a pitch contour (trapezoid rule), in float64 on the CPU.

    To render in float32, `wrap` it after the cycles in which the wave repeats. Otherwise a long
    note loses precision.
    """
    cycles_per_sample = f0_hz.cpu().double() / sample_rate_hz
    cycles = cycles_per_sample.cumsum(-1) - (cycles_per_sample + cycles_per_sample[..., :1]) / 2
    return 2 * math.pi * (cycles.remainder(wrap) if wrap else cycles)


def render(
    formula: Formula, values: Tensor | Sequence[Tensor], weights: Tensor, phase: Tensor
) -> Tensor:
    """Return audio `[..., sample]`, the weighted sum of the carriers, on the inputs' device.

    Args:
        formula: The model's wave.
        values: `[..., carrier, sample or 1, parameter]`, or a tensor for each parameter.
        weights: `[..., carrier, sample or 1]`.
        phase: `[..., sample]`, from `fundamental_phase`.
    """
    return torch.sum(weights * formula(values, phase[..., None, :]), dim=-2)
