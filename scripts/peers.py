"""Other libraries' optimisers on the unit cube. Each runs until it converges, or `score` raises."""

from collections.abc import Callable

import numpy as np
import torch

Score = Callable[[np.ndarray], np.ndarray]


def scipy_de(score: Score, levels: list[int], seed: int) -> None:
    """Differential evolution with 3 members a gene, scored a generation at a time."""
    from scipy.optimize import differential_evolution

    differential_evolution(
        lambda genes: score(genes.T),
        [(0, 1)] * len(levels),
        popsize=3,
        maxiter=10**6,
        tol=1e-4,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )


def pycma(score: Score, levels: list[int], seed: int) -> None:
    """CMA-ES with a population of 50, from the middle of the cube."""
    import cma

    options = {"bounds": [0, 1], "popsize": 50, "seed": seed, "verbose": -9, "tolfun": 1e-5}
    strategy = cma.CMAEvolutionStrategy([0.5] * len(levels), 0.3, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, score(np.array(points)).tolist())


def evotorch_ga(score: Score, levels: list[int], seed: int) -> None:
    """An elitist GA of 512, with two-point crossover and Gaussian mutation, and no actors."""
    from evotorch import Problem
    from evotorch.algorithms import GeneticAlgorithm
    from evotorch.operators import GaussianMutation, TwoPointCrossOver

    problem = Problem(
        "min",
        lambda genes: torch.from_numpy(score(genes.clone().numpy())),
        solution_length=len(levels),
        bounds=(0, 1),
        vectorized=True,
        seed=seed,
    )
    operators = [
        TwoPointCrossOver(problem, tournament_size=2),
        GaussianMutation(problem, stdev=0.25, mutation_probability=0.1),
    ]
    GeneticAlgorithm(problem, operators=operators, popsize=512, re_evaluate=False).run(10**6)


def optuna_tpe(score: Score, levels: list[int], seed: int) -> None:
    """TPE with its defaults. Ratios and signs are integers."""
    import optuna

    def objective(trial: optuna.Trial) -> float:
        genes = [
            (trial.suggest_int(str(i), 0, n - 1) + 0.5) / n
            if n
            else trial.suggest_float(str(i), 0, 1)
            for i, n in enumerate(levels)
        ]
        return float(score(np.array([genes]))[0])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective)


PEERS = {"SciPy DE": scipy_de, "pycma": pycma, "EvoTorch GA": evotorch_ga, "Optuna TPE": optuna_tpe}
