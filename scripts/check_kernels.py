"""Run the Triton kernels in Triton's interpreter, on the CPU, and compare them with PyTorch.

    python scripts/check_kernels.py [--json] [--models formant dfm] [--parts objective planted]

| Part | What is compared |
| --- | --- |
| `objective` | Each method, on a batch of two notes that differ in size and range |
| `optimizers` | Generations of `ga` and `hybrid`, with each problem's own run in PyTorch |
| `planted` | A whole search's result, with the carriers that made its target |
| `batch` | A problem's search in a mixed batch, with the same search alone |
"""

import argparse
import json
import os
from dataclasses import replace
from unittest import mock

os.environ["TRITON_INTERPRET"] = "1"  # Triton reads it as each kernel is defined.

import torch
import triton.language as tl
from tables import table
from triton.runtime import interpreter

from fmopt.models import BUILT_IN, Band, Formant
from fmopt.objective import Auditory, Loss
from fmopt.objective.base import CPU
from fmopt.objective.cuda import ROWS, TritonObjective
from fmopt.objective.cuda_check import CANDIDATES, decaying_problem, objective_gaps
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space
from fmopt.objective.weights import Carriers
from fmopt.search import GeneticAlgorithm, Hybrid, Refinement, optimize
from fmopt.search.gpu.check import optimizer_gaps

LOSSES = {"harmonic": Loss(), "auditory": Auditory()}
PLANTED = torch.tensor([[2.0, 0.9], [8.0, 1.2]])


def quicken_interpreter():
    """Spare it patching `triton.language` in every call, and checks that only debugging reads."""
    builder = interpreter.interpreter_builder
    builder.options = replace(builder.options, sanitize_overflow=False)
    builder.get_int1_ty = lambda: tl.int1  # Older interpreters lack it.
    patch, scopes = interpreter._patch_lang, {}

    def patch_once(function):
        if function.__module__ not in scopes:
            scopes[function.__module__] = patch(function)
            # Older interpreters call `int` on an array, which NumPy refuses from 2.4.
            tl.tensor.__index__ = lambda self: int(self.handle.data.item())
        return mock.Mock()

    interpreter._patch_lang = patch_once


def objective(arguments):
    gaps = {}
    for name in arguments.models:
        model = BUILT_IN[name](carriers=arguments.carriers)
        spaces = [Space.of(model, Band(count, count)) for count in arguments.harmonics]
        for loss in arguments.losses:
            found = objective_gaps(spaces, LOSSES[loss], CPU, arguments.candidates)
            gaps[f"{name}, {loss}"] = {method: float(each.max()) for method, each in found.items()}
    return gaps


def optimizers(arguments):
    gaps = optimizer_gaps(arguments.carriers, CPU)
    return {name: {"genes and errors": float(each.max())} for name, each in gaps.items()}


def search(spaces, problems, optimizer, seeds, final_steps=1):
    kernels = TritonObjective(spaces, problems, Loss(), device=CPU)
    refinement = Refinement(when="end", candidates=2, final_steps=final_steps)
    # The part `optimizers` is that check.
    with mock.patch("fmopt.search.gpu.choice.optimizers_pass", return_value=True):
        return optimize(kernels, optimizer, seeds, refinement=refinement)


def planted(arguments):
    space = Space.of(Formant(carriers=2), Band(12, 12))
    weights = torch.stack([torch.linspace(1, 0.3, 4), torch.linspace(0.2, 0.9, 4)]).double()
    spectra = Carriers.of(space, PLANTED.double(), space.harmonics).harmonics
    problem = Problem((spectra @ weights).abs(), 220.0)
    with mock.patch("fmopt.objective.cuda.ROWS", arguments.planted_rows):
        result = search([space], [problem], Hybrid(32, generations=4, steps=2), [0], final_steps=16)
    values = space.decode(result.genes[0])[0]
    gap = (values[values[:, 0].argsort()] - PLANTED).abs().max()
    return {"hybrid": {"error": float(result.errors[0]), "ratios and indices": float(gap)}}


def batch(_):
    generator = torch.Generator().manual_seed(0)
    spaces = [Space.of(Formant(carriers=2), Band(count, count)) for count in (9, 4)]
    problems = [decaying_problem(9, 5, generator), decaying_problem(4, 3, generator)]
    gaps = {}
    for name, optimizer in (
        ("ga", GeneticAlgorithm(6, generations=2)),
        ("hybrid", Hybrid(6, generations=2, atoms=8, steps=1)),
    ):
        together = search(spaces, problems, optimizer, [1, 2]).genes[1, : spaces[1].size]
        alone = search(spaces[1:], problems[1:], optimizer, [2]).genes[0]
        gaps[name] = {"genes": float((together - alone).abs().max())}
    return gaps


PARTS = {part.__name__: part for part in (objective, optimizers, planted, batch)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--models", nargs="+", choices=BUILT_IN, default=list(BUILT_IN))
    parser.add_argument("--losses", nargs="+", choices=LOSSES, default=list(LOSSES))
    parser.add_argument("--harmonics", nargs="+", type=int, default=[17, 6])
    parser.add_argument("--carriers", type=int, default=4)
    parser.add_argument("--candidates", type=int, default=CANDIDATES)
    parser.add_argument("--planted-rows", type=int, default=ROWS, help="more are quicker here")
    arguments = parser.parse_args()
    quicken_interpreter()
    results = {name: PARTS[name](arguments) for name in arguments.parts}
    if arguments.json:
        print(json.dumps(results))
        return
    for name, cases in results.items():
        rows = [[case, *(f"{gap:.1e}" for gap in gaps.values())] for case, gaps in cases.items()]
        print(table([name, *next(iter(cases.values()))], rows), end="\n\n")


if __name__ == "__main__":
    main()
