"""Targets, emphasised and stacked into the tensors that every backend reads."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from fmopt.errors import InputError
from fmopt.objective.losses import Loss
from fmopt.objective.space import Space


@dataclass(frozen=True, eq=False)
class Problem:
    """One note to match: `amplitudes` `[harmonic, frame]`, of all its harmonics, at any level."""

    amplitudes: Tensor
    f0_hz: float


@dataclass(frozen=True, eq=False)
class Batch:
    """Problems that share a space. Emphasised frames have unit length, `beyond` included.

    Attributes:
        wanted: `[problem, frame, harmonic]`, the emphasised target.
        beyond: `[problem, frame]`, the emphasised amplitude above the matched harmonics.
        emphasis: `[problem, harmonic + 1]`, at most 1; the last is for stray energy.
        principal: `[problem, rank, harmonic]`, a few spectra that stand in for the frames when
            signs and replacement carriers are chosen.
    """

    wanted: Tensor
    beyond: Tensor
    emphasis: Tensor
    principal: Tensor

    def to(self, device: torch.device, dtype: torch.dtype) -> "Batch":
        """Return a copy on `device`. The cast comes first, since MPS has no float64."""
        return Batch(*(getattr(self, f.name).to(dtype).to(device) for f in fields(self)))


def stack(problems: Sequence[Problem], space: Space, loss: Loss) -> Batch:
    """Prepare each problem on its own, so that none depends on its batch, and stack them."""
    prepared = [_prepare(problem, space, loss) for problem in problems]
    return Batch(*(torch.stack(column) for column in zip(*prepared, strict=True)))


def emphasis_for(problem: Problem, harmonics: int, loss: Loss) -> Tensor:
    """Return the loss's factor, at most 1, for each harmonic and last for stray energy."""
    amplitudes = problem.amplitudes.double()
    silent = torch.nn.functional.pad(_unit(amplitudes), (0, 0, 0, 1))
    emphasis = loss.emphasis(silent, problem.f0_hz).double().clone()
    if emphasis.shape != silent.shape[:1] or not (emphasis.isfinite() & (emphasis > 0)).all():
        raise InputError(
            f"{type(loss).__name__}.emphasis must return {len(silent)} finite positive numbers"
        )
    if not loss.count_stray:
        emphasis[harmonics:] = 0
    return emphasis / emphasis.max()


def _prepare(problem: Problem, space: Space, loss: Loss) -> tuple[Tensor, ...]:
    emphasis = emphasis_for(problem, space.harmonics, loss)
    frames = _unit(problem.amplitudes.double() * emphasis[:-1, None]).T
    wanted, beyond = frames[:, : space.harmonics], frames[:, space.harmonics :].norm(dim=1)
    matched = torch.cat([emphasis[: space.harmonics], emphasis[-1:]])
    return wanted, beyond, matched, _principal(wanted, space.carriers)


def _principal(wanted: Tensor, carriers: int) -> Tensor:
    """Reduce frames to their leading singular vectors.

    Least squares favours the frames that fit worst, which the mean of lengths does not. Dividing
    each frame by the root of the error to be expected there removes most of that bias.
    """
    weighted = wanted
    for _ in range(3):
        basis = torch.linalg.svd(weighted, full_matrices=False).Vh[:carriers]
        floor = (wanted - wanted @ basis.T @ basis).norm(dim=1)
        expected = floor + floor.mean() + 1e-3
        weighted = wanted * (expected.mean() / expected).sqrt()[:, None]
    _, strengths, directions = torch.linalg.svd(weighted, full_matrices=False)
    principal: Tensor = (strengths[:, None] * directions)[: carriers + 1] / len(wanted) ** 0.5
    return principal


def _unit(amplitudes: Tensor) -> Tensor:
    return torch.nn.functional.normalize(amplitudes, dim=0, eps=1e-300)
