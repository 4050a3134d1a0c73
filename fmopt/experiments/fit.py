"""`fmopt fit`: from a recorded note to a patch."""

import json
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmopt.audio.write import float_wav, previews
from fmopt.experiments.assemble import assemble, audio_figures, provenance
from fmopt.experiments.config import Composed
from fmopt.experiments.folder import Destination
from fmopt.experiments.request import compose_call, prepare
from fmopt.experiments.watch import deferred_interrupt, watcher
from fmopt.files import PathName
from fmopt.patch.file import to_json
from fmopt.patch.patch import Patch
from fmopt.patch.play import play
from fmopt.report.pages import fit_page
from fmopt.report.tensorboard import EVENTS_FILE, event_file
from fmopt.search.run import optimise

METRICS_VERSION = 1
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
    settings, space = request.settings, request.space
    objective = request.objective(space)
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
        match = assemble(request, space, outcome.genes[0])
        audio = play(match.patch)
        metrics = {
            "format_version": METRICS_VERSION,
            "model": settings.model_name,
            "carriers": space.carriers,
            "optimizer": type(settings.optimizer).__name__,
            "seed": settings.seed,
            **audio_figures(request, audio.astype(float)),
            **match.figures,
            "fitness": float(outcome.errors[0]),
            "evaluations": outcome.evaluations,
            "search_seconds": outcome.seconds,
            "seconds": time.perf_counter() - started,
            "interrupted": outcome.stopped_early,
            "device": str(objective.device),
            "backend": objective.backend,
            **provenance(request),
        }
        if destination is not None:
            recording, history = request.recording, outcome.history
            wavs = previews([recording.samples, audio], recording.sample_rate_hz)
            config_yaml = request.composed.to_yaml()
            page = fit_page(
                recording,
                request.target,
                patch=match.patch,
                fitted=match.amplitudes,
                audio=audio,
                wavs=wavs,
                history=history,
                metrics=metrics,
                config_yaml=config_yaml,
            )
            contents: list[bytes | str] = [
                to_json(match.patch),
                float_wav(audio, recording.sample_rate_hz),
                json.dumps(metrics, indent=2) + "\n",
                config_yaml,
                page,
                event_file(history, composed.config, metrics, wavs, recording.sample_rate_hz),
            ]
            destination.write(dict(zip(FILES, contents, strict=True)))
    return Fit(match.patch, audio, metrics)
