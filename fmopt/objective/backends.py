"""Chooses the device, and the fastest form of the objective that runs on it."""

import importlib.util
from collections.abc import Sequence
from typing import Literal

import torch

from fmopt.errors import InputError
from fmopt.objective.eager import Objective
from fmopt.objective.fused import FusedObjective
from fmopt.objective.losses import Loss
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space

Backend = Literal["auto", "torch"]


def find_device(name: str) -> torch.device:
    """Return the device for `auto`, `cpu`, `cuda`, `cuda:N` or `mps`, or say that it is absent."""
    if name == "cpu":
        return torch.device("cpu")
    kind, _, number = name.partition(":")
    if name not in ("auto", "cuda", "mps") and not (kind == "cuda" and number.isdecimal()):
        raise InputError(f"device must be auto, cpu, cuda, cuda:N or mps, not {name!r}")
    cuda = torch.cuda.device_count() if torch.cuda.is_available() else 0
    counts = {"cuda": cuda, "mps": int(torch.backends.mps.is_available())}
    if name == "auto":
        return torch.device("cuda" if cuda else "cpu")  # MPS has no fused kernel, so it is opt-in.
    if int(number or 0) >= counts[kind]:
        raise InputError(f"device={name} is not available to PyTorch here; use device=auto or cpu")
    return torch.device(name)


def objective_class(loss: Loss, device: torch.device, backend: Backend) -> type[Objective]:
    """Return the fastest form that can compute `loss` on `device`."""
    if backend == "auto" and loss.is_euclidean:
        if device.type == "cpu":
            return FusedObjective
        if device.type == "cuda" and importlib.util.find_spec("triton"):
            from fmopt.objective.cuda import TritonObjective

            return TritonObjective
    return Objective


def make_objective(
    space: Space,
    problems: Sequence[Problem],
    loss: Loss,
    *,
    device: torch.device,
    backend: Backend = "auto",
    memory_mb: float = 1024,
) -> Objective:
    """Return an objective that is ready to run, so that compiling spends none of a time budget."""
    kind = objective_class(loss, device, backend)
    objective = kind(space, problems, loss, device=device, memory_mb=memory_mb)
    objective(objective.solve_signs(torch.zeros(len(problems), 1, space.size, device=device)))
    return objective
