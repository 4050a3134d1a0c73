"""Differential evolution (Storn and Price, 1997)."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from fmopt.checks import Count, Share
from fmopt.search.base import PopulationOptimizer, PopulationSize
from fmopt.search.budget import Search
from fmopt.search.operators import Population, take


@dataclass(frozen=True)
class DifferentialEvolution(PopulationOptimizer):
    """Each member is challenged by a base vector plus a scaled difference of two others.

    Attributes:
        base: The `best` member (best/1/bin) or a `random` one (rand/1/bin).
        min_scale: Each trial's scale is drawn between this and `max_scale`.
        crossover: Chance that each gene comes from the mutant.
    """

    population: PopulationSize = 60
    generations: Count = 800
    base: Literal["best", "random"] = "best"
    min_scale: Share = 0.3
    max_scale: Share = 0.8
    crossover: Share = 0.5

    def ask(self, state: Population, search: Search) -> Tensor:
        (genes, errors), random = state, search.random
        _, count, size = genes.shape
        first = random.integers(count, count)
        second = (first + 1 + random.integers(count - 1, count)) % count
        base = (
            errors.argmin(1, keepdim=True) if self.base == "best" else random.integers(count, count)
        )
        scale = self.min_scale + (self.max_scale - self.min_scale) * random.uniform(count, 1)
        mutants = take(genes, base) + scale * (take(genes, first) - take(genes, second))
        mutants = torch.where((mutants < 0) | (mutants > 1), random.uniform(count, size), mutants)
        forced = torch.arange(size, device=genes.device) == random.integers(size, count, 1)
        return torch.where(random.chance(self.crossover, count, size) | forced, mutants, genes)

    def tell(self, state: Population, scored: Population, search: Search) -> Population:
        return state.replaced(scored.errors <= state.errors, scored)
