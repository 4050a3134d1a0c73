"""Run by test_cuda.py in a process of its own: Triton picks its interpreter when imported."""

import json

import torch

from fmopt.models import Band, DoubleFM, Formant, Simple
from fmopt.objective import Compressive, Loss
from fmopt.objective.cuda import TritonObjective
from fmopt.objective.eager import Objective
from fmopt.objective.space import Space
from tests.helpers import seeded, smooth_problem

CASES = [
    (Formant(), 32, 20, Loss()),
    (Formant(carriers=1), 5, 1, Loss()),
    (Simple(carriers=3), 24, 33, Compressive()),
    (DoubleFM(carriers=5, half_ratios=True), 13, 10, Compressive()),
]


def worst_gaps(device):
    """For each case, the backend chosen and the 95th percentile of the gap from float64."""
    results = []
    for model, harmonics, frames, loss in CASES:
        space = Space.of(model, Band(harmonics, harmonics))
        problems = [smooth_problem(harmonics, frames, seed) for seed in (0, 1)]
        genes = seeded(2, 50, space.size, seed=3)
        genes[:, 0], genes[:, 1] = 1, 0.5
        objective = TritonObjective(space, problems, loss, device=torch.device(device))
        exact = Objective(space, problems, loss, dtype=torch.float64)(genes.double())
        gaps = (objective(genes.to(device)).cpu() - exact).abs()
        results.append((objective.backend, float(gaps.quantile(0.95))))
    return results


if __name__ == "__main__":
    print(json.dumps(worst_gaps("cpu")))
