"""What `device=auto` means: a GPU only for work that is large enough to gain from one.

The limits are estimates from counted launches and operations; docs/gpu.md gives the reasoning.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import torch

from fmopt.errors import InputError
from fmopt.fitters.base import Task
from fmopt.fitters.settings import Settings
from fmopt.models import Model
from fmopt.objective.backends import cuda_devices, triton_computes
from fmopt.objective.rendered_losses import RenderedLoss
from fmopt.search.gpu.choice import has_kernels, kernels_pass

# About ten seconds of two CPU cores, which pays for starting CUDA and checking the kernels.
MIN_EVALUATIONS, CPU_EVALUATIONS_PER_S = 1.5e8, 1.5e7
# With fewer candidates in a generation, its launches take longer than a CPU's kernel does.
MIN_CANDIDATES = 4096


def placed(tasks: Sequence[Task], gpu: int | None = None) -> list[Task]:
    """Return tasks of one method, on a GPU if they ask for one or together gain from one.

    Args:
        gpu: Which of several CUDA devices to use.
    """
    device = tasks[0].settings.device if tasks else "cpu"
    cuda = "cuda" if gpu is None else f"cuda:{gpu}"
    if device == "cuda" or (device == "auto" and _is_quicker_on(torch.device(cuda), tasks)):
        device = cuda
    return [
        task
        if task.settings.device == device
        else replace(task, settings=replace(task.settings, device=device))
        for task in tasks
    ]


def _is_quicker_on(gpu: torch.device, tasks: Sequence[Task]) -> bool:
    """Whether the tasks gain from `gpu`, and the kernels that bring the gain pass their check."""
    settings = tasks[0].settings
    if not (cuda_devices() and gains_from_gpu(settings, len(tasks))):
        return False
    if isinstance(settings.loss, RenderedLoss):  # It has no kernels.
        return True
    for task in tasks:
        with contextlib.suppress(InputError):  # That note is refused when it is fitted.
            if not kernels_pass(task.first_search[0], gpu):
                return False
    return True


def gains_from_gpu(settings: Settings, searches: int) -> bool:
    """Whether so many searches, run together, would be quicker on a GPU whose kernels work."""
    if not isinstance(settings.model, Model):
        return False
    if isinstance(settings.loss, RenderedLoss):  # Every candidate is a whole sound.
        return True
    if not (triton_computes(settings.loss, settings.backend) and has_kernels(settings.optimizer)):
        return False
    together = 1 if settings.budget.seconds else searches
    return (
        together * settings.optimizer.population >= MIN_CANDIDATES
        and searches * _evaluations(settings) >= MIN_EVALUATIONS
    )


def _evaluations(settings: Settings) -> float:
    """Return what one search spends on a CPU."""
    budget, optimizer = settings.budget, settings.optimizer
    limits = [budget.evaluations, budget.seconds and budget.seconds * CPU_EVALUATIONS_PER_S]
    own = (
        optimizer.generations
        * optimizer.population
        * optimizer.evaluations_a_candidate(settings.carriers or 1)
    )
    return min(filter(None, limits), default=own)
