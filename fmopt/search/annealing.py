"""Simulated annealing, as many independent chains."""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from fmopt.checks import Between, Count, Share
from fmopt.search.base import PopulationOptimizer, PopulationSize
from fmopt.search.budget import Search
from fmopt.search.operators import Population, metropolis, mutate

Temperature = Annotated[float, Between(1e-9, 100)]


@dataclass(frozen=True)
class Cooled(PopulationOptimizer):
    """The settings that annealing methods share.

    Attributes:
        hot: The first temperature, in units of error.
        cold: The last temperature.
        stages: Steps in which the temperature falls, by equal ratios, over the budget.
        changes: Genes that a perturbation changes, on average.
        spread: Size of a change at the start, as a share of the range. It narrows tenfold.
    """

    hot: Temperature = 0.03
    cold: Temperature = 0.0003
    stages: Annotated[int, Between(2, 10**9)] = 25
    changes: Annotated[float, Between(0, 1000)] = 2.5
    spread: Share = 0.3

    def temperature(self, search: Search) -> float:
        """Return the present stage's temperature."""
        stage = min(int(search.progress * self.stages), self.stages - 1)
        return float(self.hot * (self.cold / self.hot) ** (stage / (self.stages - 1)))

    def perturb(self, genes: Tensor, search: Search) -> Tensor:
        """Return `genes` with a few of them changed."""
        rate, spread = self.changes / search.space.size, self.spread * 0.1**search.progress
        return mutate(genes, search.levels, rate, spread, search.random)


@dataclass(frozen=True)
class Annealing(Cooled):
    """Each of `population` chains takes a perturbation, or not, by the Metropolis rule."""

    population: PopulationSize = 8
    generations: Count = 3000

    def ask(self, state: Population, search: Search) -> Tensor:
        return self.perturb(state.genes, search)

    def tell(self, state: Population, scored: Population, search: Search) -> Population:
        increase = scored.errors - state.errors
        return state.replaced(metropolis(increase, self.temperature(search), search.random), scored)
