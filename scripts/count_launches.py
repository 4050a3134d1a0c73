"""Count what one generation asks of a GPU, for each optimiser. It needs no GPU.

    python scripts/count_launches.py [--json] [--model dfm] [--loss harmonic] [--problems 560]

A fit's own search runs on tensors without values, with the callbacks that follow its progress and
keep its best candidates. A launch is a Triton kernel, or a PyTorch operation that is neither a view
nor an empty allocation. A synchronisation is an operation that reads a value on the host or copies
from it. Each figure is the most in any generation after the first, which only draws and scores.

A fit reads its best error every 20 ms. The generations between those reads are counted apart.
"""

import argparse
import json
import math
from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
import torch
from tables import table
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from without_gpu import META, launching

from fmopt.experiments.config import compose
from fmopt.experiments.inputs import prepare
from fmopt.fitters.search import search_batch
from fmopt.fitters.settings import Settings
from fmopt.models import BUILT_IN
from fmopt.objective.cuda import TritonObjective
from fmopt.progress import BudgetTracker
from fmopt.search import GeneticAlgorithm, Hybrid

OPTIMIZERS = {"ga": GeneticAlgorithm, "hybrid": Hybrid}
LOSSES = {"auditory": "experiment=ear", "harmonic": "loss=horner"}
RATE_HZ, PITCH_HZ = 16_000, 220
ALLOCATIONS = {"empty", "empty_like", "empty_strided", "new_empty"}
GENERATIONS = 4


class Counting(TorchDispatchMode):
    """Lists the launches and counts the synchronisations of each generation."""

    def __init__(self):
        super().__init__()
        self.launches, self.synchronisations = [Counter()], [0]

    def next_generation(self):
        self.launches.append(Counter())
        self.synchronisations.append(0)

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.overloadpacket.__name__, kwargs or {}
        inputs = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        on_device = any(x.is_meta for x in inputs)
        if on_device and name == "_local_scalar_dense":
            self.synchronisations[-1] += 1
            return 0
        if on_device and name == "_to_copy" and str(kwargs.get("device")) == "cpu":
            self.synchronisations[-1] += 1
            return torch.zeros_like(args[0], device="cpu")
        result = function(*args, **kwargs)
        if any(isinstance(x, torch.Tensor) and x.is_meta for x in tree_leaves(result)):
            self.synchronisations[-1] += any(x.is_cpu and x.ndim for x in inputs)
            if not function.is_view and name not in ALLOCATIONS:
                self.launches[-1][f"torch.{name}"] += 1
        return result


def tone_task(harmonics, *overrides):
    """Return the task of fitting a tone with so many harmonics."""
    phases = 2 * np.pi * PITCH_HZ * np.arange(RATE_HZ // 4) / RATE_HZ
    tone = sum(np.sin(k * phases) / (2 * k) for k in range(1, harmonics + 1))
    return prepare(tone, RATE_HZ, compose(overrides))[0]


def count(tasks, optimizer, *, reads_error):
    """Count a generation of one batch, which `reads_error` for the progress bar or does not."""
    counting, settings = Counting(), replace(tasks[0].settings, optimizer=optimizer)
    spaces, problems = zip(*(task.first_search for task in tasks), strict=True)
    objective = TritonObjective(spaces, problems, settings.loss, device=META)
    with (
        mock.patch.object(Settings, "objective", return_value=objective),
        mock.patch("fmopt.fitters.search.READ_EVERY_S", 0 if reads_error else math.inf),
        launching(lambda kernel, *_, **__: counting.launches[-1].update([kernel.__name__])),
        counting,
    ):
        batch = [replace(task, settings=settings) for task in tasks]
        search_batch(batch, BudgetTracker(lambda _: counting.next_generation() or False))
    busiest = max(counting.launches[1:-1], key=Counter.total)
    return {
        "launches": busiest.total(),
        "synchronisations": max(counting.synchronisations[1:-1]),
        "kernels": dict(busiest),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--model", choices=BUILT_IN, default="formant")
    parser.add_argument("--loss", choices=LOSSES, default="auditory")
    parser.add_argument("--problems", type=int, default=4, help="of 32, 24, 16 and 8 harmonics")
    parser.add_argument("--population", type=int, default=256)
    arguments = parser.parse_args()
    overrides = LOSSES[arguments.loss], f"model={arguments.model}"
    tones = [tone_task(harmonics, *overrides) for harmonics in (32, 24, 16, 8)]
    tasks = [tones[row % len(tones)] for row in range(arguments.problems)]
    counts, rows = {}, []
    for name, kind in OPTIMIZERS.items():
        optimizer = kind(arguments.population, generations=GENERATIONS)
        reading, between = (count(tasks, optimizer, reads_error=each) for each in (True, False))
        counts[name] = reading | {"between_reads": between}
        for when, each in (("reads the error", reading), ("between reads", between)):
            kernels = ", ".join(each["kernels"])
            rows.append([name, when, each["launches"], each["synchronisations"], kernels])
    header = ["Optimiser", "Generation", "Launches", "Synchronisations", "Of"]
    print(json.dumps(counts) if arguments.json else table(header, rows))


if __name__ == "__main__":
    main()
