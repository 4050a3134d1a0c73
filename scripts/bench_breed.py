"""How soon a new generation is ready, and whether rating steers the sounds.

python scripts/bench_breed.py [--families 20] [--generations 10] [--only speed|rater]

Speed is timed through a real server: from the request to breed until all ten sounds and their
pictures have arrived. The rater is a script that hears a hidden sound, and stars the nearest.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import stft
from tables import table

import fmopt
from fmopt.breeding.batch import play_all
from fmopt.breeding.evolve import SIZE, breed, random_generation
from fmopt.breeding.family import Family
from fmopt.breeding.founders import random_genes

STARS_BY_RANK = [5, 4, 3, 2, 1, 0, 0, 0, 0, 0]
CASES = {
    "The default: struck `dfm`, 3 carriers, A3": {},
    "Sustained `dfm`, 3 carriers, A3": {"envelope": "sustained"},
    "Sustained `nested`, 6 carriers, C6": {
        "model": "nested",
        "envelope": "sustained",
        "carriers": 6,
        "note": "C6",
    },
    "From a match of the built-in tone, 8 carriers": {"patches": ["tone/patch.json"]},
}


def rated_errors(family: Family, generations: int, *, listens: bool = True) -> np.ndarray:
    """Return errors `[generation, sound]`. A rater that does not listen gives stars at random.

    The error is the distance between magnitude spectrograms, as a share of the hidden sound's.
    """
    random = np.random.default_rng([family.seed, 0, 1])
    (hidden,) = play_all(family, [random_genes(family, random)])
    wanted = np.abs(stft(hidden.audio, nperseg=2048)[2])
    generation, errors = random_generation(family), []
    for number in range(1, generations + 1):
        played = play_all(family, [sound.genes for sound in generation.sounds])
        got = np.abs(stft([each.audio for each in played], nperseg=2048)[2])
        errors.append(np.linalg.norm(got - wanted, axis=(1, 2)) / np.linalg.norm(wanted))
        ranks = errors[-1].argsort().argsort() if listens else random.permutation(SIZE)
        rated = (
            replace(sound, stars=STARS_BY_RANK[rank])
            for sound, rank in zip(generation.sounds, ranks, strict=True)
        )
        generation = breed(replace(generation, sounds=tuple(rated)), number + 1)
    return np.array(errors)


def rater_table(families: int, generations: int) -> str:
    """Return the best sound's error by generation: medians over struck and sustained families."""
    shown, rows = [*(n for n in (1, 2, 3, 5) if n < generations), generations], []
    settings = [Family(envelope=("struck", "sustained")[s % 2], seed=s) for s in range(families)]
    for name, listens in (("To the nearest", True), ("At random", False)):
        best = np.min(
            [rated_errors(each, generations, listens=listens) for each in settings], axis=2
        )
        medians = [float(np.median(best[:, number - 1])) for number in shown]
        rows.append([name, *medians, f"{np.sum(best[:, -1] < best[:, 0] - 1e-3)} of {families}"])
    return table(["Stars go", *(f"Generation {n}" for n in shown), "Fell in"], rows)


def speed_table(generations: int) -> str:
    """Return the seconds that a generation takes, for each kind of family."""
    with tempfile.TemporaryDirectory() as out:
        fmopt.fit(None, "model=formant", "model.carriers=8", out=Path(out) / "tone")
        command = [sys.executable, "-m", "fmopt", "serve", "port=0", f"out={out}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                url = server.stdout.readline().split()[-1] + "api/families"
                times = {
                    name: _generation_seconds(url, asked, generations)
                    for name, asked in CASES.items()
                }
            finally:
                server.terminate()
    rows = [[n, f"{statistics.median(t):.2f} s", f"{max(t):.2f} s"] for n, t in times.items()]
    return table(["Family", "Median", f"Slowest of {generations}"], rows)


def _generation_seconds(url: str, asked: dict[str, Any], generations: int) -> list[float]:
    url += "/" + _call("POST", url, asked | {"seed": 0})["name"]
    seconds = []
    for number in range(1, generations + 1):
        for sound in (2, 5, 8):
            _call("PUT", f"{url}/{number}/{sound}/rating", {"stars": 4})
        started = time.perf_counter()
        _call("POST", f"{url}/{number}/breed", {})
        assert len(_call("GET", f"{url}/{number + 1}")["sounds"]) == SIZE
        seconds.append(time.perf_counter() - started)
    return seconds


def _call(method: str, url: str, body: Any = None) -> Any:
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"}, method=method)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(request) as response:
        return json.loads(response.read() or "null")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", type=int, default=20)
    parser.add_argument("--generations", type=int, default=10)
    parser.add_argument("--only", choices=("speed", "rater"))
    options = parser.parse_args()
    if options.only != "rater":
        print(speed_table(options.generations), end="\n\n")
    if options.only != "speed":
        print(rater_table(options.families, options.generations))


if __name__ == "__main__":
    main()
