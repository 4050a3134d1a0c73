"""Regenerate docs/study.md: every optimiser at equal cost, and every FM model.

python scripts/study.py [--out docs/study.md] [--seeds 5] [--every N] [--most-evaluations N]

It runs on the pitched notes with the sweeps' batches and statistics, but stops at the search: no
patch is rendered. The page's last section is study_size.py's, and is kept.
"""

import argparse
import functools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from data import pitched_notes
from study_size import split_page
from tables import table

from fmopt.experiments.config import compose
from fmopt.experiments.inputs import prepare
from fmopt.experiments.settings import build_settings
from fmopt.experiments.sweeps.batching import search_all
from fmopt.experiments.sweeps.statistics import paired
from fmopt.files import write_atomically
from fmopt.fitters.base import Task
from fmopt.models import BUILT_IN

TINY, SMALL, LARGE = (f"budget.evaluations={count}" for count in (128, 2000, 20000))
TIME = "budget.seconds=0.05"
OPTUNA = "optuna optimizer.sampler=NSGAIISampler optimizer.population=4"
OPTIMISERS = ["hybrid", "ga", "de", "annealing", "tea", "gaa", "binary_ga", "cmaes", "gradient"]
OPTIMISERS += [OPTUNA, "random"]
FAMILIES = {
    "brass": ("horn", "trombone", "trumpet", "tuba"),
    "woodwind": ("bassoon", "clarinet", "flute", "oboe", "saxophone"),
    "bowed": ("cello", "doublebass", "viola", "violin"),
    "struck or plucked": ("guitar", "piano"),
}
Errors = dict[int, float]


def options() -> argparse.Namespace:
    """Return the options. All but `--out` make the run smaller than the page's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/study.md"))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--every", type=int, default=1, help="take every Nth note; two are needed")
    parser.add_argument("--most-evaluations", type=int, help="cut the larger budgets down to this")
    return parser.parse_args()


OPTIONS = options()
SEEDS, NOTES = OPTIONS.seeds, pitched_notes()[:: OPTIONS.every]


@functools.cache
def analysed() -> list[Task]:
    """Return the pitched notes, analysed."""
    defaults = compose([])
    return [prepare(note.path, None, defaults)[0] for note in NOTES]


@functools.cache
def errors(words: str) -> Errors:
    """Return each note's least error under the overrides in `words`, averaged over the seeds."""
    settings = build_settings(compose(words.split()).config)
    if (most := OPTIONS.most_evaluations) and (settings.budget.evaluations or 0) > most:
        settings = replace(settings, budget=replace(settings.budget, evaluations=most))
    numbers = {
        replace(task, settings=settings.with_seed(seed)): number
        for number, task in enumerate(analysed())
        for seed in range(SEEDS)
    }
    means = dict.fromkeys(numbers.values(), 0.0)
    for task, search in search_all(list(numbers)).items():
        means[numbers[task]] += float(search.result.errors[0]) / SEEDS
    print(f"{mean(means):.4f} {words}", flush=True)
    return means


def mean(by_note: Errors) -> float:
    """Return the mean over the notes."""
    return float(np.mean(list(by_note.values())))


def change(first: Errors, second: Errors) -> tuple[str, int]:
    """Describe `first - second` with its interval, and give its sign if that excludes zero."""
    test = paired(first, second)
    sign = (test.low > 0) - (test.high < 0)
    return f"{test.difference:+.4f} ({test.low:+.4f} to {test.high:+.4f})", sign


def optimisers() -> Iterator[str]:
    yield "## Optimisers at equal cost"
    yield (
        "Mean error with four `formant` carriers. `optuna` uses NSGA-II here. It and TPE spend "
        "milliseconds on each trial, which rules out the larger budget. [Gradient and dictionary "
        "steps are charged](methods.md#the-budget) as evaluations. At 128 evaluations, an "
        "optimiser with a large first generation is still random search."
    )
    budgets = {"128 evaluations": TINY, "20,000 evaluations": LARGE, "50 ms on one core": TIME}
    results = {
        label: {
            n: errors(f"optimizer={n} {budget}")
            for n in OPTIMISERS
            if (n, budget) != (OPTUNA, LARGE)
        }
        for label, budget in budgets.items()
    }
    rows = [
        (
            f"`{name.split()[0]}`",
            *(f"{mean(r[name]):.4f}" if name in r else "" for r in results.values()),
        )
        for name in OPTIMISERS
    ]
    yield table(["Optimiser", *budgets], rows)
    lines = []
    for label, result in results.items():
        best, second = sorted(result, key=lambda name: mean(result[name]))[:2]
        gap, _ = change(result[second], result[best])
        lines.append(
            f"- At {label}, `{best.split()[0]}` leads; `{second.split()[0]}` is next, at {gap}."
        )
    yield "\n".join(lines)


def gradients() -> Iterator[str]:
    yield "## When gradients help a GA"
    yield "The change in error that each kind of `refine=` brings, within the same budget."
    kinds, rows, verdicts = ("end", "lamarckian", "baldwinian"), [], {-1: [], 1: []}
    cases = [("ga", SMALL), ("ga", LARGE), ("ga", TIME), ("binary_ga", SMALL), ("binary_ga", LARGE)]
    for name, budget in cases:
        plain = errors(f"optimizer={name} {budget}")
        changes = [
            change(errors(f"optimizer={name} {budget} refine={kind}"), plain) for kind in kinds
        ]
        label = f"`{name}`, {' '.join(reversed(budget.removeprefix('budget.').split('=')))}"
        rows.append((label, f"{mean(plain):.4f}", *(text for text, _ in changes)))
        for sign in verdicts:
            if found := [
                f"`{kind}`" for kind, (_, s) in zip(kinds, changes, strict=True) if s == sign
            ]:
                verdicts[sign].append(f"{label} ({', '.join(found)})")
    yield table(["Search", "Without", *(f"`{kind}`" for kind in kinds)], rows)
    yield (
        f"- They help: {'; '.join(verdicts[-1]) or 'nowhere'}.\n"
        f"- They cost more than they bring: {'; '.join(verdicts[1]) or 'nowhere'}."
    )
    with_steps, without = (
        errors(f"optimizer=hybrid {LARGE}{extra}") for extra in ("", " optimizer.steps=0")
    )
    yield (
        "Inside `hybrid`, at 20,000 evaluations, the gradient steps on each child change the "
        f"error by {change(with_steps, without)[0]}."
    )


def models() -> Iterator[str]:
    yield "## Which model suits which family"
    yield (
        "Mean error with four carriers, by `hybrid` at 100,000 evaluations. The models differ in "
        "size: a carrier has 2 parameters in `formant` and `feedback`, 3 in `simple`, 4 in `dfm` "
        "and `afm`, and 5 in the rest."
    )
    names = [name for name in BUILT_IN if name != "ring"]  # That one is a baseline.
    results = {name: errors(f"model={name} budget.evaluations=100000") for name in names}
    instruments, rows, lines = [note.instrument for note in NOTES], [], []
    for family, members in FAMILIES.items():
        if sum(instrument in members for instrument in instruments) < 2:
            continue  # An interval needs two notes.
        own = {
            n: {i: e for i, e in r.items() if instruments[i] in members} for n, r in results.items()
        }
        best, second = sorted(own, key=lambda name: mean(own[name]))[:2]
        cells = [f"{'**' * (n == best)}{mean(r):.4f}{'**' * (n == best)}" for n, r in own.items()]
        rows.append((family, len(own[best]), *cells))
        clear = "clearly" if change(own[second], own[best])[1] else "not clearly"
        lines.append(
            f"- {family.capitalize()}: `{best}`, {clear} ahead of `{second}`. Against `formant` it "
            f"changes the error by {change(own[best], own['formant'])[0]}."
        )
    yield table(["Family", "Notes", *(f"`{name}`" for name in results)], rows)
    yield "\n".join(lines)


def main() -> None:
    torch.set_num_threads(1)
    blocks = [
        "# Study: optimisers, gradients and models",
        f"`python scripts/study.py` writes all but the last section, from the {len(analysed())} "
        f"pitched [test recordings](accuracy.md#the-recordings) and {SEEDS} seeds. The error is "
        "the search's own, on its 20 frames. The note is the unit, and brackets hold 95% intervals "
        "of paired differences. Every optimiser has its default settings. "
        "[Methods](methods.md#defaults) says what the defaults take from this.",
        *optimisers(),
        *gradients(),
        *models(),
    ]
    blocks.append(split_page(OPTIONS.out)[1])
    write_atomically(OPTIONS.out, "\n\n".join(blocks).rstrip() + "\n")


if __name__ == "__main__":
    main()
