"""The objective on CUDA, through the Triton kernels in `objective.gpu`."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from fmopt.errors import InputError
from fmopt.objective.base import BatchedObjective, needs_gradient
from fmopt.objective.dictionary import dictionary_page
from fmopt.objective.eager import Objective
from fmopt.objective.gpu.packing import (
    NARROW,
    WIDE,
    Packed,
    pack_dictionaries,
    pack_problems,
    padded_carriers,
)
from fmopt.objective.losses import Loss
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space
from fmopt.objective.table import tabulate

# Carriers in a program. The least that Triton multiplies wastes the least on the Gram matrix.
ROWS = NARROW
# About twice as many as the largest GPUs run at once. Each needs scratch memory.
MAX_PROGRAMS = 4096
# A wave of more steps than this needs the registers of twice as many threads.
LONG_WAVE = 32


def variant(space: Space) -> Hashable:
    """Return what spaces must have in common to share a launch. Ranges and harmonics may differ."""
    real = tuple(not parameter.step for parameter in space.parameters)
    return space.formula, real, space.carriers, tabulate(space) is None


class TritonObjective(BatchedObjective):
    """The same numbers as `Objective`, with one launch for each method.

    Each problem has a space of its own, all of one `variant`. Genomes are as long as the longest,
    and a problem ignores the signs past its own harmonics.
    """

    backend = "triton"
    space: Space

    def __init__(
        self,
        spaces: Sequence[Space],
        problems: Sequence[Problem],
        loss: Loss,
        *,
        device: torch.device,
        memory_mb: float = 1024,
    ) -> None:
        longest = max(spaces, key=lambda space: space.harmonics)
        super().__init__(longest, len(problems), device=device, memory_mb=memory_mb)
        self.spaces, self.loss, self._problems = list(spaces), loss, problems
        plain = [Objective(s, [p], loss) for s, p in zip(spaces, problems, strict=True)]
        self._packed = pack_problems(plain, device)
        self._lines = {each.space: each.lines for each in plain}
        self._tabulated = plain[0].table is not None
        samples = 0 if self._tabulated else max(len(each.phases) for each in plain)
        frames = max(each.frames.shape[1] for each in plain)
        self._tiles = math.ceil(max(*self._lines.values(), samples, frames) / WIDE)
        self._pages: dict[tuple[int, int], Packed] = {}

    def __call__(self, genes: Tensor) -> Tensor:
        self.check_shape(genes)
        if needs_gradient(genes):
            return self._errors(genes)
        errors = self._empty(*genes.shape[:2])
        self._launch("score", genes, errors)
        return errors

    def gradient(self, genes: Tensor) -> tuple[Tensor, Tensor]:
        gradient, errors = self._descend(genes, steps=1, gradient_only=True)
        return errors, gradient

    def polish(self, genes: Tensor, *, steps: int) -> tuple[Tensor, Tensor]:
        return self._descend(genes, steps=max(1, steps), gradient_only=False)

    def solve_signs(self, genes: Tensor) -> Tensor:
        return self._sweep(genes, self._packed, atoms=0)

    def replace_carriers(self, genes: Tensor, *, atoms: int, page: int) -> Tensor:
        return self._sweep(genes, self.dictionaries(atoms=atoms, page=page), atoms=atoms)

    def dictionaries(self, *, atoms: int, page: int) -> Packed:
        """Return each problem's page. The first call copies it to the device, and waits."""
        if (atoms, page) not in self._pages:
            by_space = {
                space: dictionary_page(space, lines=lines, atoms=atoms, page=page)
                for space, lines in self._lines.items()
            }
            pages = [by_space[space] for space in self.spaces]
            self._pages[atoms, page] = pack_dictionaries(pages, self.device)
        return self._pages[atoms, page]

    def _errors(self, genes: Tensor) -> Tensor:
        return self._plain(genes)

    @cached_property
    def _plain(self) -> Objective:
        """The definition, for autograd to follow. It takes one space only."""
        (space,) = set(self.spaces)
        return Objective(
            space, self._problems, self.loss, device=self.device, memory_mb=self.memory_mb
        )

    def _descend(self, genes: Tensor, *, steps: int, gradient_only: bool) -> tuple[Tensor, Tensor]:
        self.check_shape(genes)
        out, errors = self._empty(*genes.shape), self._empty(*genes.shape[:2])
        self._launch("descend", genes, out, errors, steps, int(gradient_only))
        return out, errors

    def _sweep(self, genes: Tensor, pages: Packed, *, atoms: int) -> Tensor:
        self.check_shape(genes)
        out = self._empty(*genes.shape)
        self._launch("sweep", genes, out, *pages, atoms)
        return out

    def _launch(self, name: str, genes: Tensor, *arguments: Any) -> None:
        from fmopt.objective.gpu import kernels
        from fmopt.objective.gpu.launch import launch
        from fmopt.objective.gpu.waves import wave_functions

        floats, records = self._packed
        if genes.device != floats.device:
            raise InputError(f"genes must be on {floats.device}, not {genes.device}")
        genes = genes.detach().float()
        if not genes[0].is_contiguous():
            genes = genes.contiguous()
        problems, candidates, size = genes.shape
        real = tuple(not parameter.step for parameter in self.space.parameters)
        wave, gradient = (
            (None, None) if self._tabulated else wave_functions(self.space.formula, real)
        )
        group = padded_carriers(self.space.carriers)
        height = max(ROWS, group)
        scratch_floats = height * WIDE * (4 * self._tiles + 1)
        affordable = max(1, self.chunk_bytes // (4 * scratch_floats))
        programs = min(problems * math.ceil(candidates * group / height), affordable, MAX_PROGRAMS)
        warps = 4 if len(self.space.formula.steps) > LONG_WAVE else 2
        # Replacing carriers from a table spills registers with any fewer.
        warps = 8 if name == "sweep" and self._tabulated else warps
        launch(
            getattr(kernels, name),
            programs,
            *(floats, records, self._empty(programs, scratch_floats), genes, *arguments),
            *(problems, candidates, size, genes.stride(0), self._tiles),
            wave=wave,
            width=len(real),
            height=height,
            group=group,
            warps=warps * (height // NARROW) ** 2,
            **({"gradient": gradient} if name == "descend" else {}),
        )

    def _empty(self, *shape: int) -> Tensor:
        return torch.empty(shape, dtype=torch.float32, device=self.device)
