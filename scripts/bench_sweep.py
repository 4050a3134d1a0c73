"""A sweep against a shell loop of fits, and how a sweep's cost grows with its notes.

python scripts/bench_sweep.py loop [--every 1] [--notes 60]
python scripts/bench_sweep.py growth [--notes 60 600 6000]
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import soundfile
from data import data_folder

import fmopt

COUNTS = (60, 600, 6000)
COPY_S = 0.5
METHOD, SMALL_BUDGET = "loss=horner", "budget.evaluations=2000"


def timed(*words: object) -> float:
    """Return the seconds that an fmopt command takes, as a whole process."""
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "fmopt", *map(str, words)], check=True, capture_output=True
    )
    return time.perf_counter() - started


def against_a_loop(scratch: Path, every: int, count: int) -> None:
    """Half of the loop runs before the sweep and half after, in case the machine's speed drifts."""
    notes = sorted((data_folder() / "notes").glob("*.flac"))[:count]
    timed("fit", METHOD, f"out={scratch / 'warm'}")
    fits = [
        timed("fit", note, METHOD, f"out={scratch / note.stem}") for note in notes[:: 2 * every]
    ]
    sweep = timed("sweep", *notes, METHOD, f"out={scratch / 'sweep'}")
    fits += [
        timed("fit", note, METHOD, f"out={scratch / note.stem}")
        for note in notes[every :: 2 * every]
    ]
    loop = sum(fits) / len(fits) * len(notes)
    print(
        f"{len(notes)} notes: loop {loop:.0f} s (from {len(fits)} fits), sweep {sweep:.1f} s: "
        f"{loop / sweep:.1f}x"
    )


def sweep_alone(notes: list[Path], out: Path) -> tuple[float, float]:
    """Return a sweep's seconds, start-up aside, and its process's peak memory in MB."""
    fmopt.sweep(notes[:2], METHOD, SMALL_BUDGET, out=out / "warm")
    started = time.perf_counter()
    rows = fmopt.sweep(notes, METHOD, SMALL_BUDGET, out=out / "timed").rows
    assert sum(row["status"] == "ok" for row in rows) == len(notes)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth(scratch: Path, counts: Sequence[int]) -> None:
    """The copies are transposed by their sample rate, over about two semitones."""
    originals = sorted((data_folder() / "notes").glob("*.flac"))
    sounds = [soundfile.read(path, frames=round(COPY_S * 44100))[0] for path in originals]
    copies = []
    for number in range(max(counts)):
        step, which = divmod(number, len(sounds))
        copies.append(scratch / f"{originals[which].stem}_{step}.wav")
        soundfile.write(copies[-1], sounds[which], 44100 + 50 * step)
    for count in counts:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, peak_mb = fresh.submit(
                sweep_alone, copies[:count], scratch / str(count)
            ).result()
        print(
            f"{count:>5} notes: {1000 * seconds / count:.1f} ms a note, peak {peak_mb:.0f} MB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["loop", "growth"])
    parser.add_argument("--every", type=int, default=1, help="time every Nth fit of the loop")
    parser.add_argument("--notes", type=int, nargs="+", help="how many to sweep, in each run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.what == "loop":
            for count in arguments.notes or COUNTS[:1]:
                against_a_loop(Path(scratch, str(count)), arguments.every, count)
        else:
            growth(Path(scratch), arguments.notes or COUNTS)


if __name__ == "__main__":
    main()
