"""An Optuna study for each problem, asked and told a batch of trials at a time."""

import importlib
import inspect
import warnings
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
from torch import Tensor

from fmopt.checks import Count, SettingError
from fmopt.models.genes import to_level
from fmopt.search.base import Optimizer, PopulationSize
from fmopt.search.budget import Search
from fmopt.search.operators import Population


@dataclass(eq=False)
class Studies:
    """A study for each problem, the trials that await their errors, and what they sample from."""

    studies: list[Any]
    pending: list[list[Any]]
    distributions: dict[str, Any]


@dataclass(frozen=True)
class OptunaStudy(Optimizer[Studies]):
    """Optuna's samplers run on the host, one trial at a time. Only the scoring is batched.

    Attributes:
        sampler: A class in `optuna.samplers`, or the dotted path of any other sampler.
        options: Arguments for the sampler, apart from its seed.
    """

    population: PopulationSize = 16
    generations: Count = 25
    sampler: str = "TPESampler"
    options: dict[str, Any] = field(default_factory=dict)

    accepts_changed_genes: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._make_sampler(0)

    def start(self, first: Population, search: Search) -> Studies:
        import optuna
        from optuna.distributions import FloatDistribution, IntDistribution

        optuna.logging.set_verbosity(optuna.logging.WARNING)  # It would print every trial.
        levels = search.space.levels
        distributions: dict[str, Any] = {
            f"gene_{number}": IntDistribution(0, count - 1) if count else FloatDistribution(0, 1)
            for number, count in enumerate(levels)
        }
        columns = zip(first.genes.unbind(-1), levels, strict=True)
        values = torch.stack([to_level(gene, n) if n else gene for gene, n in columns], dim=-1)
        studies = [optuna.create_study(sampler=self._make_sampler(s)) for s in search.random.seeds]
        for study, rows, errors in zip(
            studies, values.tolist(), first.errors.tolist(), strict=True
        ):
            for row, error in zip(rows, errors, strict=True):
                typed = [int(value) if n else value for value, n in zip(row, levels, strict=True)]
                params = dict(zip(distributions, typed, strict=True))
                trial = optuna.create_trial(params=params, distributions=distributions, value=error)
                study.add_trial(trial)
        return Studies(studies, [], distributions)

    def ask(self, state: Studies, search: Search) -> Tensor:
        try:
            state.pending = [
                [study.ask(state.distributions) for _ in range(self.population)]
                for study in state.studies
            ]
        except ImportError as error:  # Some samplers import their own packages only now.
            raise SettingError(f"sampler {self.sampler} needs another package: {error}") from None
        rows = [[list(trial.params.values()) for trial in trials] for trials in state.pending]
        values = torch.tensor(rows, dtype=torch.float32).to(search.levels.device)
        return torch.where(search.levels > 0, (values + 0.5) / search.levels, values)

    def tell(self, state: Studies, scored: Population, search: Search) -> Studies:
        batches = zip(state.studies, state.pending, scored.errors.tolist(), strict=True)
        for study, trials, errors in batches:
            for trial, error in zip(trials, errors, strict=True):
                study.tell(trial, error)
        return state

    def _make_sampler(self, seed: int) -> Any:
        import optuna

        module, _, name = self.sampler.rpartition(".")
        try:
            kind = getattr(importlib.import_module(module or "optuna.samplers"), name)
            if not issubclass(kind, optuna.samplers.BaseSampler):
                raise TypeError("it is not a sampler")
            seeded = {"seed": seed % 2**32} if "seed" in inspect.signature(kind).parameters else {}
            # With so many sign genes, TPE's joint model does no better than random search.
            # Nor does a batch that ignores its own pending trials, the default before Optuna 5.
            tpe = {"multivariate": False, "constant_liar": True}
            usual = tpe if kind is optuna.samplers.TPESampler else {}
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Argument ``constant_liar`` is an experimental")
                return kind(**(seeded | usual | self.options))
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise SettingError(
                f"sampler {self.sampler} cannot be made ({error}); TPESampler, NSGAIISampler and "
                "RandomSampler need no options"
            ) from None
