"""What a whole `fmopt fit` costs, and how the cost grows.

python scripts/bench_fit.py [--device cuda] [--once]

Commands are timed as whole processes, in turns with `python -c "import torch"`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from data import data_folder, reference_problems

import fmopt
from fmopt.objective import Loss
from fmopt.objective.backends import find_device, make_objective
from fmopt.search import GeneticAlgorithm, Hybrid
from fmopt.search.run import optimize

COMMAND_ROUNDS, GROWTH_ROUNDS = 7, 3


def medians(*calls: Callable[[], object], rounds: int, once: bool) -> list[float]:
    """Return each call's median seconds after a round that is not counted, or time it `once`."""
    table = []
    for _ in range(1 if once else rounds + 1):
        marks = [time.perf_counter()]
        for call in calls:
            call()
            marks.append(time.perf_counter())
        table.append(np.diff(marks))
    return [statistics.median(column) for column in np.array(table[-rounds:]).T]


def python(*words: object, **environment: str) -> None:
    """Run Python in a process of its own."""
    command = [sys.executable, *map(str, words)]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def whole_commands(note: Path, scratch: Path, device: str, once: bool) -> None:
    """Print the cost of a warm fit, a cold fit, and the help."""
    fit = partial(
        python,
        "-m",
        "fmopt",
        "fit",
        note,
        "seconds=3",
        f"device={device}",
        f"out={scratch}",
        "overwrite=true",
    )
    importing, warm, horner, helping = medians(
        partial(python, "-c", "import torch"),
        fit,
        partial(fit, "loss=horner"),
        partial(python, "-m", "fmopt", "--help"),
        rounds=COMMAND_ROUNDS,
        once=once,
    )
    print(f"fit loss=horner {horner:.2f} s ({horner / importing:.2f}x)")
    print(
        f"import torch {importing:.2f} s; fit {warm:.2f} s ({warm / importing:.2f}x); --help "
        f"{helping:.2f} s"
    )
    started = time.perf_counter()
    fit(NUMBA_CACHE_DIR=str(scratch / "empty"))
    cold = time.perf_counter() - started
    print(f"cold fit {cold:.1f} s ({cold / importing:.1f}x)")


def growth(note: Path, scratch: Path, device: str, once: bool) -> None:
    """Print what ten times the population, the notes and the duration cost."""
    space, named = reference_problems()

    def search(optimizer: object, notes: int) -> Callable[[], object]:
        problems = (list(named.values()) * 2)[:notes]
        objective = make_objective(space, problems, Loss(), device=find_device(device))
        return partial(optimize, objective, optimizer, [0] * notes)

    samples, rate = soundfile.read(note)
    there_and_back = np.concatenate(
        [samples[rate // 2 : 2 * rate], samples[2 * rate : rate // 2 : -1]]
    )

    def fit(repeats: int) -> Callable[[], object]:
        options = {"sample_rate_hz": rate, "out": scratch, "overwrite": True, "device": device}
        return partial(fmopt.fit, np.tile(there_and_back, repeats), "loss=horner", **options)

    pairs = {
        "hybrid, population 1,024 to 10,240": [search(Hybrid(n, 10), 1) for n in (1024, 10240)],
        "ga, population 1,024 to 10,240": [
            search(GeneticAlgorithm(n, 30), 1) for n in (1024, 10240)
        ],
        "hybrid, 10 to 100 notes": [search(Hybrid(generations=10), n) for n in (10, 100)],
        "a whole fit, 3 to 30 s": [fit(1), fit(10)],
    }
    for name, calls in pairs.items():
        small, large = medians(*calls, rounds=GROWTH_ROUNDS, once=once)
        print(f"{name}: {small:.3f} s to {large:.3f} s ({large / small:.1f}x)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--once", action="store_true", help="time each call once, with no warm-up")
    arguments, note = parser.parse_args(), data_folder() / "notes" / "trumpet_C4.flac"
    with tempfile.TemporaryDirectory() as scratch:
        whole_commands(note, Path(scratch), arguments.device, arguments.once)
        growth(note, Path(scratch), arguments.device, arguments.once)


if __name__ == "__main__":
    main()
