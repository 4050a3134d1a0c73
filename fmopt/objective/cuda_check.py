"""Compares the kernels with plain PyTorch on the device itself, before they are first used."""

import warnings
from collections.abc import Callable, Hashable, Sequence

import torch
from torch import Tensor

from fmopt.errors import FmoptWarning
from fmopt.objective.cuda import TritonObjective, variant
from fmopt.objective.eager import Objective
from fmopt.objective.losses import Compressive, Loss
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space

# Sizes that fill more than one tile, and not the whole of the last.
CANDIDATES, FRAMES, ATOMS, STEPS = 19, 20, 40, 3
# Float32 decides little where carriers nearly coincide, and a near tie between two signs or atoms
# can go either way. So a few candidates may differ by more.
TOLERANCE, TOLERATED_SHARE = 1e-4, 0.2

Gaps = dict[str, Tensor]

_verdicts: dict[Hashable, bool] = {}


def objective_gaps(
    spaces: Sequence[Space], loss: Loss, device: torch.device, candidates: int = CANDIDATES
) -> Gaps:
    """Return how far each candidate's result lies from PyTorch's in float64, for each method.

    The kernels get one batch, with a problem for each of `spaces`. PyTorch gets each alone.
    """
    generator = torch.Generator().manual_seed(0)
    problems = [
        decaying_problem(space.harmonics + 2, FRAMES - row, generator)
        for row, space in enumerate(spaces)
    ]
    fast = TritonObjective(spaces, problems, loss, device=device)
    genes = torch.rand(len(spaces), candidates, fast.n_genes, generator=generator)
    placed = genes.to(device)
    results = (
        genes,
        fast(placed),
        fast.gradient(placed)[1],
        *fast.polish(placed, steps=STEPS),
        fast.solve_signs(placed),
        fast.replace_carriers(placed, atoms=ATOMS, page=0),
    )
    rows = []
    for row, (space, problem) in enumerate(zip(spaces, problems, strict=True)):
        own = [each[row : row + 1].cpu().double() for each in results]
        own = [each[..., : space.size] if each.ndim == 3 else each for each in own]
        rows.append(_gaps(Objective(space, [problem], loss, dtype=torch.float64), *own))
    return {name: torch.cat([row[name] for row in rows]) for name in rows[0]}


def decaying_problem(harmonics: int, frames: int, generator: torch.Generator) -> Problem:
    """Return a random spectrum that falls with frequency and brightens with time."""
    decay = torch.exp(-torch.arange(harmonics)[:, None] / torch.linspace(2, 8, frames))
    return Problem(decay * (0.5 + torch.rand(decay.shape, generator=generator)), 220.0)


def _gaps(plain: Objective, genes: Tensor, *results: Tensor) -> Gaps:
    """Compare returned genes by their errors, and gradients over 1 relatively."""
    errors, gradient, polished, polished_errors, signed, replaced = results

    def gap(got: Tensor, wanted: Tensor) -> Tensor:
        return (plain(got) - plain(wanted)).abs()

    exact = plain.gradient(genes)[1]
    reported = (polished_errors - plain(polished)).abs()
    return {
        "scoring": (errors - plain(genes)).abs(),
        "gradient": (gradient - exact).abs().amax(-1) / exact.abs().amax(-1).clamp(min=1),
        "polishing": gap(polished, plain.polish(genes, steps=STEPS)[0]).maximum(reported),
        "signs": gap(signed, plain.solve_signs(genes)),
        "replacement": gap(replaced, plain.replace_carriers(genes, atoms=ATOMS, page=0)),
    }


def agrees(gaps: Tensor) -> bool:
    """Whether a kernel's `gaps` are small enough for it to be used."""
    return bool(gaps.isfinite().all() and (gaps > TOLERANCE).float().mean() <= TOLERATED_SHARE)


def passes(key: Hashable, measure: Callable[[], Gaps]) -> bool:
    """Whether the kernels agree with PyTorch. Each `key` is measured, and warned of, once."""
    if key not in _verdicts:
        try:
            reasons = [
                f"{name} differs from PyTorch's by up to {float(gaps.max()):.2g}"
                for name, gaps in measure().items()
                if not agrees(gaps)
            ]
        except Exception as error:  # Compilers and drivers fail in too many ways to list.
            reasons = [f"{type(error).__name__}: {str(error).strip()[:200]}"]
        _verdicts[key] = not reasons
        if reasons:
            message = (
                f"the Triton kernels cannot be used ({reasons[0]}); device=auto keeps to the CPU, "
                "and device=cuda uses plain PyTorch"
            )
            warnings.warn(message, FmoptWarning, stacklevel=2)
    return _verdicts[key]


def objective_passes(space: Space, device: torch.device) -> bool:
    """Whether the kernels for `space` can be used. The first call compiles them."""
    return passes((variant(space), device), lambda: objective_gaps([space], Compressive(), device))
