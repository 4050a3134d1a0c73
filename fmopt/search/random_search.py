"""Random search: the baseline that any optimiser should beat."""

from torch import Tensor

from fmopt.search.base import PopulationOptimizer
from fmopt.search.budget import Search
from fmopt.search.operators import Population


class RandomSearch(PopulationOptimizer):
    """Every generation is drawn afresh."""

    def ask(self, state: Population, search: Search) -> Tensor:
        return self.first_generation(search)

    def tell(self, state: Population, scored: Population, search: Search) -> Population:
        return scored
