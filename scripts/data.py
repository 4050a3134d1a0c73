"""What the scripts share: the recordings, the judge and the reference problems under FMOPT_DATA."""

import csv
import functools
import importlib.util
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
import torch
from scipy.signal import resample_poly

from fmopt.models import Band, Formant
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space

# The reference problems have no pitch, and Horner's loss needs none.
ANY_PITCH_HZ = 220.0


@dataclass(frozen=True)
class Note:
    """A recording, and its true pitch."""

    path: Path
    instrument: str
    f0_hz: float


def data_folder() -> Path:
    """Return the folder that FMOPT_DATA names."""
    folder = Path(os.environ.get("FMOPT_DATA", ""))
    if not (folder / "notes" / "index.csv").is_file():
        sys.exit("set FMOPT_DATA to the folder that holds notes/, wild/, reference/ and tools/")
    return folder


def pitched_notes() -> list[Note]:
    """Return the notes that have a measured pitch."""
    return _listed("notes", "measured_hz")


def inharmonic_notes() -> list[Note]:
    """Return the bells and bars, with their nominal pitch."""
    pitched = {note.path for note in pitched_notes()}
    return [note for note in _listed("notes", "nominal_hz") if note.path not in pitched]


def wild_notes() -> list[Note]:
    """Return the files as their owners saved them, with their nominal pitch."""
    return _listed("wild", "nominal_hz")


def sounds() -> list[Path]:
    """Return the synthesiser sounds, drums and effects."""
    return sorted(path for path in (data_folder() / "sounds").iterdir() if path.suffix != ".csv")


def library() -> list[Path]:
    """Return the files of the sample library."""
    return sorted(path for path in (data_folder() / "library").iterdir() if path.suffix != ".csv")


def opinion(original: np.ndarray, resynthesis: np.ndarray, rate_hz: int) -> float:
    """Return the score, from 1 to 5, that a model of a listener gives two sounds of one rate."""
    model = tool("opinion")
    return model.score(*(resample_poly(s, model.RATE, rate_hz) for s in (original, resynthesis)))


def on_each_core(work, items):
    """Return `work` of each item, from a process with one thread for each core."""
    with ProcessPoolExecutor(initializer=torch.set_num_threads, initargs=(1,)) as pool:
        return list(pool.map(work, items))


@functools.cache
def tool(name: str) -> ModuleType:
    """Import one of the scoring tools that come with the data."""
    spec = importlib.util.spec_from_file_location(name, data_folder() / "tools" / f"{name}.py")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def reference_space(harmonics: int) -> Space:
    """Return the space of the reference problems."""
    model = Formant(carriers=4, ranges={"ratio": [0, 15], "index": [0, 10]})
    return Space.of(model, Band(harmonics, harmonics))


def reference_problems(path: Path | None = None) -> tuple[Space, dict[str, Problem]]:
    """Return the reference problems by name, and their space."""
    with np.load(path or data_folder() / "reference" / "problems.npz") as file:
        names, spectra = file["names"], torch.from_numpy(file["spectra"])
    problems = {str(n): Problem(s, ANY_PITCH_HZ) for n, s in zip(names, spectra, strict=True)}
    return reference_space(spectra.shape[1]), problems


def _listed(folder: str, pitch_column: str) -> list[Note]:
    with (data_folder() / folder / "index.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row[pitch_column]]
    return [
        Note(data_folder() / folder / r["file"], r["instrument"], float(r[pitch_column]))
        for r in rows
    ]
