"""A finished job: its patch, sound and metrics, and the files that hold them."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmopt.audio.write import float_wav, previews
from fmopt.experiments.assemble import Match, assemble, audio_figures, provenance
from fmopt.experiments.request import Request
from fmopt.objective.eager import Objective
from fmopt.patch.file import to_json
from fmopt.patch.play import play
from fmopt.report.pages import fit_page
from fmopt.report.tensorboard import EVENTS_FILE, event_file
from fmopt.search.history import History
from fmopt.search.run import Outcome

METRICS_VERSION = 1


@dataclass(frozen=True, eq=False)
class Finished:
    """All that is known about one note's fit."""

    request: Request
    match: Match
    audio: NDArray[np.float32]
    history: History
    metrics: dict[str, Any]

    def files(
        self, *, audio: bool = True, report: bool = True, **labels: str
    ) -> dict[str, bytes | str]:
        """Return the run's files. `metrics.json` is last, so that it marks a complete folder.

        `labels` join the hyperparameters in TensorBoard.
        """
        recording, composed = self.request.recording, self.request.composed
        rate_hz, config_yaml = recording.sample_rate_hz, composed.to_yaml()
        wavs = previews([recording.samples, self.audio], rate_hz) if report else []
        files: dict[str, bytes | str] = {
            "patch.json": to_json(self.match.patch),
            "config.yaml": config_yaml,
            EVENTS_FILE: event_file(
                self.history, composed.config | labels, self.metrics, wavs, rate_hz
            ),
        }
        if audio:
            files["resynth.wav"] = float_wav(self.audio, rate_hz)
        if report:
            files["report.html"] = fit_page(
                recording,
                self.request.target,
                patch=self.match.patch,
                fitted=self.match.amplitudes,
                audio=self.audio,
                wavs=wavs,
                history=self.history,
                metrics=self.metrics,
                config_yaml=config_yaml,
            )
        return files | {"metrics.json": json.dumps(self.metrics, indent=2) + "\n"}


def finish(request: Request, objective: Objective, outcome: Outcome) -> Finished:
    """Turn the `outcome` of one problem into a patch, play it, and measure it.

    `seconds` starts as the search's time; a caller that knows the whole time replaces it.
    """
    settings, match = request.settings, assemble(request, objective.space, outcome.genes[0])
    audio = play(match.patch)
    metrics = {
        "format_version": METRICS_VERSION,
        "model": settings.model_name,
        "carriers": objective.space.carriers,
        "optimizer": settings.optimizer_name,
        "seed": settings.seed,
        **audio_figures(request, audio.astype(float)),
        **match.figures,
        "fitness": float(outcome.errors[0]),
        "evaluations": outcome.evaluations,
        "search_seconds": outcome.seconds,
        "seconds": outcome.seconds,
        "interrupted": outcome.stopped_early,
        "device": str(objective.device),
        "backend": objective.backend,
        **provenance(request),
    }
    return Finished(request, match, audio, outcome.history, metrics)
