"""Run each script in scripts/ at its smallest size, to show that it still runs to its end.

    python .ci/run_scripts.py [NAME ...]

It needs FMOPT_DATA and the `bench` extra. The figures that such small runs print mean nothing.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fmopt.cores import usable_cores

SCRIPTS = Path(__file__).resolve().parent.parent / "scripts"
QUICK, VOICE = "budget.evaluations=500", "budget.evaluations=3000"

# The arguments of each run. A script has one run for each of its modes, and the slowest come first.
RUNS = {
    "reproduce": [f"--out page.md --seeds 1 --every 56 seconds=0.4 {QUICK}"],
    "study_size": ["--out page.md --every 28"],
    "bench_fit": ["--once"],
    "study": ["--out page.md --seeds 1 --every 12 --most-evaluations 500"],
    "measure_playing": [
        f"csound {QUICK} --every 56 --models formant",
        f"instruments {QUICK} --every 56",
        f"sfz {QUICK} --every 56",
        f"modal {QUICK} --every 4",
        f"song {QUICK} --notes 3",
    ],
    "measure_voices": [
        f"notes --every 56 model=dx7 {VOICE}",
        f"random --count 1 model=opm {VOICE}",
        f"pycma --count 1 model=opn2 {VOICE}",
        "engine --every 32",
    ],
    "bench_breed": ["--families 1 --generations 2"],
    "bench_dx7": [f"--notes 1 --seconds 0.5 {VOICE}"],
    "bench_objective": ["--seconds 0"],
    "bench_search": ["--seconds 0.05 --every 56 --plot search.svg"],
    "bench_sweep": ["loop --notes 1", "growth --notes 2"],
    "check_kernels": ["--parts objective --models formant --harmonics 3 --candidates 1"],
    "compare_optimisers": ["--seeds 1 --every 56"],
    "compile_kernels": ["--models formant --targets sm_80 --kernels score"],
    "count_batches": ["--seeds 1 --every 56"],
    "count_launches": ["--problems 1"],
    "draw_match": [f"--out match.png {QUICK} motion.steps=2 audio.steps=2"],
    "fit_generated": ["--examples 1 '' loss=horner"],
    "measure_opinion": ["'' --every 56", "'' --library --every 78"],
    "measure_pitch": ["--every 56"],
    "measure_quality": [f"--every 56 {QUICK}"],
    "pin_patches": ["pins.json ga sweep"],
    "roofline": ["--models formant"],
    "solve_reference": [f"{{data}}/reference/problems.npz solutions.json {QUICK}"],
    "study_timbre": ["--every 6"],
}
# `make test-install` runs the first, and `make docs` the second.
RUN_BY_MAKE = {"check_install", "docs_index"}
# These have no command of their own. The scripts above import them.
MODULES = {"baselines", "chip_engines", "data", "dx7_engines", "peers", "tables", "without_gpu"}


def check_listing() -> None:
    """Exit unless the tables above name exactly the files in scripts/."""
    present, listed = {path.stem for path in SCRIPTS.glob("*.py")}, {*RUNS, *RUN_BY_MAKE, *MODULES}
    if present - listed:
        sys.exit(f"add these scripts to RUNS in {__file__}: {', '.join(sorted(present - listed))}")
    if listed - present:
        sys.exit(f"{__file__} lists scripts that are gone: {', '.join(sorted(listed - present))}")


def passes(name: str, arguments: str) -> bool:
    """Run a script in an empty folder, and show its output if it fails."""
    data, started = Path(os.environ["FMOPT_DATA"]).resolve(), time.perf_counter()
    words = [word.format(data=data) for word in shlex.split(arguments)]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, SCRIPTS / f"{name}.py", *words],
            cwd=folder,
            env=os.environ | {"FMOPT_DATA": str(data), "OMP_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    line = f"{time.perf_counter() - started:4.0f} s  {name}.py {arguments}"
    print(f"FAILED {line}\n{done.stdout}" if done.returncode else f"ok     {line}", flush=True)
    return done.returncode == 0


def main() -> None:
    check_listing()
    if "FMOPT_DATA" not in os.environ:
        sys.exit("set FMOPT_DATA to the folder of recordings")
    runs = [(name, arguments) for name in sys.argv[1:] or RUNS for arguments in RUNS[name]]
    with ThreadPoolExecutor(usable_cores()) as pool:
        results = list(pool.map(lambda run: passes(*run), runs))
    print(f"scripts: {sum(results)} passed, {results.count(False)} failed")
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
