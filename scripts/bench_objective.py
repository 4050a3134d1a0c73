"""Candidates a second on the reference problems: the fused objective beside its baselines.

python scripts/bench_objective.py [--json] [--models] [--seconds 10] [--device cuda]

Every form is checked against the others first. They are then timed in turns, so that a machine
whose speed drifts treats them alike, and each one's median is reported. The eager figure is that
of the fastest form at its fastest population size.
"""

import argparse
import json
import os
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import baselines
import numba
import torch
from data import ANY_PITCH_HZ, reference_problems, reference_space

from fmopt._kernels.lanes import WIDTH, load, splat, store
from fmopt.models import BUILT_IN, Band
from fmopt.objective import Loss
from fmopt.objective.backends import find_device, make_objective
from fmopt.objective.eager import Objective
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space

TURN_S = 0.045
POPULATION = 16384
EAGER_POPULATIONS = (1024, 4096, 16384)
Timed = tuple[Callable[[], object], int]


def rates(tasks: dict[object, Timed], seconds: float) -> dict[object, float]:
    """Return each task's median rate. A task is a call and how many items it does."""
    samples: dict[object, list[float]] = {name: [] for name in tasks}
    end = time.perf_counter() + seconds
    while time.perf_counter() < end or min(map(len, samples.values())) < 3:
        for name, (call, count) in tasks.items():
            # Each turn is a sustained run: caches and wide vector units take a while to warm up.
            _repeat(call, TURN_S / 3)
            samples[name].append(count * _repeat(call, TURN_S))
    return {name: statistics.median(values) for name, values in samples.items()}


def _repeat(call: Callable[[], object], seconds: float) -> float:
    """Return calls a second."""
    started, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < seconds:
        call()
        calls += 1
    return calls / elapsed


def compare(
    space: Space, problem: Problem, device: torch.device, seconds: float, *, full: bool
) -> dict[str, float]:
    """Time the forms of one objective. `full` adds the NumPy loop, two threads and the peak."""
    fused = make_objective(space, [problem], Loss(), device=device)
    eager = Objective(space, [problem], Loss(), device=device)
    genes = torch.rand(1, POPULATION, space.size, generator=torch.Generator().manual_seed(0))
    forms = {"own": eager, "candidates_last": baselines.candidates_last(eager)}
    if eager.table:
        forms["gram_schmidt"] = baselines.gram_schmidt(eager)

    def task(
        scorer: baselines.Scorer, count: int, threads: int = 1, on: torch.device = device
    ) -> Timed:
        some = genes[:, :count].to(on)
        assert (scorer(some).cpu() - fused(some.to(device)).cpu()).abs().median() < 1e-4

        def call() -> None:
            if torch.get_num_threads() != threads:
                torch.set_num_threads(threads)
            scorer(some).cpu()  # Waits for a GPU.

        return call, count

    tasks = {
        (name, size): task(form, size) for name, form in forms.items() for size in EAGER_POPULATIONS
    }
    tasks["fused"] = task(fused, POPULATION)
    if full:
        on_cpu = Objective(space, [problem], Loss())
        tasks["numpy_loop"] = task(baselines.numpy_loop(on_cpu), 64, on=on_cpu.device)
        tasks["fused_two_cores"] = task(fused, POPULATION, threads=2)
        steps, scratch = 100_000, torch.ones(WIDTH).numpy()
        tasks["peak_flops"] = partial(_multiply_adds, scratch, steps), steps * 12 * 2 * WIDTH
        tasks["peak_two_cores"] = (
            partial(_on_two_cores, scratch, 20 * steps),
            40 * tasks["peak_flops"][1],
        )
    measured = rates(tasks, seconds if full else seconds / 2)
    results = {name: rate for name, rate in measured.items() if isinstance(name, str)}
    for name in forms:
        results[f"eager_{name}"] = max(measured[name, size] for size in EAGER_POPULATIONS)
    results["torch_eager"] = max(results[f"eager_{name}"] for name in forms)
    if full:
        results["fused_flops"] = results["fused"] * flops_per_candidate(eager)
    return results


def flops_per_candidate(objective: Objective) -> int:
    """Count the arithmetic that a tabulated objective cannot avoid, at two for a multiply-add."""
    carriers, (frames, harmonics) = objective.space.carriers, objective.frames.shape[1:]
    pairs = carriers * (carriers + 1) // 2
    interpolation, gram = 4 * carriers * objective.lines, pairs * objective.lines
    return 2 * (interpolation + gram + carriers * frames * harmonics + (pairs + carriers) * frames)


@numba.njit
def _multiply_adds(scratch, steps):
    """Twelve independent chains of vector multiply-adds: as fast as one core can go."""
    x = load(scratch, 0)
    keep, add = x * 0.5, x * 0.25
    a, b, c, d, e, f = splat(1), splat(2), splat(3), splat(4), splat(5), splat(6)
    g, h, i, j, k, m = splat(7), splat(8), splat(9), splat(10), splat(11), splat(12)
    for _ in range(steps):
        a, b, c, d = a * keep + add, b * keep + add, c * keep + add, d * keep + add
        e, f, g, h = e * keep + add, f * keep + add, g * keep + add, h * keep + add
        i, j, k, m = i * keep + add, j * keep + add, k * keep + add, m * keep + add
    store(scratch, 0, (a + b + c + d + e + f + g + h + i + j + k + m) * (1 / 6))


@numba.njit(parallel=True)
def _on_two_cores(scratch, steps):
    """The same twice at once. It shows whether the machine's two cores are really two."""
    for _ in numba.prange(2):
        _multiply_adds(scratch.copy(), steps)


def a_problem() -> tuple[Space, Problem]:
    """Return a reference problem. Speed depends only on its shape, so noise will also do."""
    path = Path(os.environ.get("FMOPT_DATA", "")) / "reference" / "problems.npz"
    if path.is_file():
        space, problems = reference_problems(path)
        return space, next(iter(problems.values()))
    return reference_space(32), Problem(torch.rand(32, 20), ANY_PITCH_HZ)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--models", action="store_true", help="time every model instead")
    parser.add_argument("--seconds", type=float, default=10, help="of timing; half for a model")
    parser.add_argument("--device", default="cpu")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    device, (space, problem) = find_device(arguments.device), a_problem()

    if arguments.models:
        spaces = {name: Space.of(model(), Band(32, 32)) for name, model in BUILT_IN.items()}
        results = {
            name: compare(each, problem, device, arguments.seconds, full=False)
            for name, each in spaces.items()
        }
        lines = [
            f"{name:<17}{r['fused']:>12,.0f} fused {r['torch_eager']:>10,.0f} eager "
            f"{r['fused'] / r['torch_eager']:5.1f}x"
            for name, r in results.items()
        ]
    else:
        results = r = compare(space, problem, device, arguments.seconds, full=True)
        lines = [
            f"{name:<22}{r[name]:>12,.0f} a second; fused is {r['fused'] / r[name]:,.1f}x"
            for name in ("fused", "torch_eager", *(n for n in r if "eager_" in n), "numpy_loop")
        ]
        gain, ceiling = r["fused_two_cores"] / r["fused"], r["peak_two_cores"] / r["peak_flops"]
        lines.append(f"two cores are {gain:.2f}x one; for bare multiply-adds, {ceiling:.2f}x")
        lines.append(f"{r['fused_flops'] / 1e9:.0f} of a peak {r['peak_flops'] / 1e9:.0f} GFLOP/s")
    print(json.dumps(results) if arguments.json else "\n".join(lines))


if __name__ == "__main__":
    main()
