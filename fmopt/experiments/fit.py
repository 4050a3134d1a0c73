"""`fmopt fit`: from a recorded note to a patch."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmopt.experiments.config import Composed
from fmopt.experiments.folder import Destination
from fmopt.experiments.outputs import finish
from fmopt.experiments.request import compose_call, objective_for, prepare
from fmopt.experiments.watch import deferred_interrupt, watcher
from fmopt.files import PathName
from fmopt.patch.patch import Patch
from fmopt.report.tensorboard import EVENTS_FILE
from fmopt.search.run import optimise

FILES = ("patch.json", "resynth.wav", "metrics.json", "config.yaml", "report.html", EVENTS_FILE)


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`.

    Attributes:
        patch: The best patch found.
        audio: The patch played back, at the recording's rate, length and level.
        metrics: What `metrics.json` holds.
    """

    patch: Patch
    audio: NDArray[np.float32]
    metrics: dict[str, Any]


def fit(
    source: Any = None,
    *overrides: str,
    sample_rate_hz: int | None = None,
    out: PathName | None = None,
    overwrite: bool = False,
    config: PathName | None = None,
    config_dir: PathName | None = None,
    progress: bool = False,
    **settings: Any,
) -> Fit:
    """Find the patch that sounds most like a note.

    Args:
        source: A sound file, or an array with `sample_rate_hz`. None takes the input that
            `config` names, or else the built-in tone.
        overrides: As on the command line, such as `"model.carriers=6"`.
        sample_rate_hz: The array's rate.
        out: A folder for the run's files. Without it nothing is written.
        overwrite: Whether to replace another run's files there.
        config: A saved `config.yaml` to start from.
        config_dir: A folder with your own config groups.
        progress: Whether to show a bar on the terminal.
        settings: Top-level overrides as keywords, such as `model="dfm"` or `seed=1`.

    Raises:
        InputError: If the sound, a setting or the folder cannot be used.
    """
    composed = compose_call(overrides, settings, config, config_dir)
    destination = Destination.of(out, FILES, overwrite=overwrite)
    return run_fit(source, sample_rate_hz, composed, destination, progress=progress)


def run_fit(
    source: Any,
    sample_rate_hz: int | None,
    composed: Composed,
    destination: Destination | None,
    *,
    progress: bool,
) -> Fit:
    """Do `fit` with a config that is already composed."""
    started = time.perf_counter()
    request = prepare(source, sample_rate_hz, composed)
    settings, objective = request.settings, objective_for([request], request.space)
    with deferred_interrupt() as stop:
        with watcher(stop, progress=progress) as watch:
            outcome = optimise(
                objective,
                settings.optimizer,
                [settings.seed],
                budget=settings.budget,
                refinement=settings.refine,
                watch=watch,
            )
        finished = finish(request, objective, outcome)
        finished.metrics["seconds"] = time.perf_counter() - started
        if destination is not None:
            destination.write(finished.files())
    return Fit(finished.match.patch, finished.audio, finished.metrics)
