"""Optimisers. They see genes and errors, and know nothing of audio.

A user's own optimiser builds on `Optimizer`, `Population` and `Search`.
"""

from fmopt.search.annealing import Annealing
from fmopt.search.base import Optimizer
from fmopt.search.binary_ga import BinaryGA
from fmopt.search.budget import Search
from fmopt.search.cmaes import CMAES
from fmopt.search.de import DifferentialEvolution
from fmopt.search.ga import GeneticAlgorithm
from fmopt.search.gaa import GeneticAnnealing, TreeEvolution
from fmopt.search.gradient import MultiStartAdam
from fmopt.search.hybrid import Hybrid
from fmopt.search.operators import Population
from fmopt.search.optuna_study import OptunaStudy
from fmopt.search.random_search import RandomSearch

__all__ = [
    "CMAES",
    "Annealing",
    "BinaryGA",
    "DifferentialEvolution",
    "GeneticAlgorithm",
    "GeneticAnnealing",
    "Hybrid",
    "MultiStartAdam",
    "Optimizer",
    "OptunaStudy",
    "Population",
    "RandomSearch",
    "Search",
    "TreeEvolution",
]
