"""The last step of every fit: playing the patch, and the figures that say how good it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from fmopt.analysis.comparison import compare_by_ear
from fmopt.analysis.distance import audio_error, harmonics_of, horner_error, mel_db
from fmopt.analysis.floor import fixed_spectra_floor
from fmopt.analysis.formants import formant_harmonics
from fmopt.analysis.kind import describe_kind, kind_figures
from fmopt.arrays import Floats
from fmopt.fitters.base import PatchFit, Task
from fmopt.fitters.verdict import poor_match_warnings, verdict_figures
from fmopt.objective.losses import FormantWeighted
from fmopt.patch.base import Playable
from fmopt.patch.patch import Patch
from fmopt.patch.play import play
from fmopt.search.history import History

# What 1 dB in the mel spectra is worth, when fits of one note are compared.
ERROR_PER_DB = 0.03


@dataclass(frozen=True, eq=False)
class SearchStats:
    """What a fit cost. `curve` has the evaluations, seconds and loss of work with no population."""

    evaluations: int
    seconds: float
    interrupted: bool
    curve: list[tuple[int, float, float]]


@dataclass(frozen=True, eq=False)
class MeasuredFit:
    """A task's `fit`, with its sound, its fitness curve, and its figures for `metrics.json`."""

    task: Task
    fit: PatchFit
    audio: NDArray[np.float32]
    history: History
    metrics: dict[str, Any]


def measure(task: Task, fit: PatchFit, stats: SearchStats) -> MeasuredFit:
    """Play a fitted patch, and measure it.

    `seconds` starts as the search's time; a caller that knows the whole time replaces it.
    """
    audio, figures = play(fit.patch), _harmonic_figures(task, fit)
    comparison = compare_by_ear(audio.astype(float), task.recording)
    if fit.search:
        history, fitness = fit.search.result.history, float(fit.search.result.errors[0])
    else:
        curve = stats.curve or [(stats.evaluations, stats.seconds, figures["error"])]
        history, fitness = History.of_curve(*map(list, zip(*curve, strict=True))), curve[-1][2]
    metrics = {
        "model": fit.patch.model,
        "carriers": fit.carriers,
        "seed": task.settings.seed,
        **verdict_figures(comparison),
        **_audio_figures(task, audio.astype(float)),
        **figures,
        "fitness": fitness,
        "evaluations": stats.evaluations,
        "search_seconds": stats.seconds,
        "seconds": stats.seconds,
        "interrupted": stats.interrupted,
        "device": _device_used(task, fit),
        "backend": fit.search.backend if fit.search else "own",
        "facts": {"Kind": describe_kind(task.target)} | fit.facts | _layers(fit.patch),
        "warnings": [*task.target.warnings, *poor_match_warnings(comparison, task)],
    }
    return MeasuredFit(task, fit, audio, history, metrics)


def audio_distance(task: Task, fit: PatchFit) -> float:
    """Return how far the patch's sound is from the recording, to compare fits of any kind."""
    sound = play(fit.patch).astype(float)
    if task.settings.by_ear:
        comparison = compare_by_ear(sound, task.recording)
        return comparison.distance * comparison.dissimilarity
    figures = _audio_figures(task, sound)
    return float(figures["audio_error"] + ERROR_PER_DB * (figures["mel_db"] or 0))


def fit_error(task: Task, fit: PatchFit) -> float:
    """Return the method's own `error`, or else Horner's error on the audible frames' harmonics."""
    wanted, got = (each.amplitudes[:, task.target.audible] for each in (task.target, fit))
    return float(fit.figures["error"]) if "error" in fit.figures else horner_error(wanted, got)


def played_harmonics(patch: Playable, task: Task) -> Floats:
    """Return the patch's sound in the bands and frames of the task's target."""
    return harmonics_of(play(patch).astype(float), patch.sample_rate_hz, task.target)


def _device_used(task: Task, fit: PatchFit) -> str:
    """Name the device of the search, or else of any work on audio. All the rest uses the CPU."""
    if fit.search:
        return fit.search.device
    return str(task.settings.torch_device) if task.settings.audio.steps else "cpu"


def _audio_figures(task: Task, sound: Floats) -> dict[str, Any]:
    """Measure the rendered `sound` against the recording."""
    return {
        "audio_error": audio_error(sound, task.recording, task.target),
        "mel_db": mel_db(sound, task.recording, task.target),
        "peak": float(np.abs(sound).max()),
    }


def _harmonic_figures(task: Task, fit: PatchFit) -> dict[str, Any]:
    """Measure a patch by its harmonics."""
    target = task.target
    wanted, got = target.amplitudes[:, target.audible], fit.amplitudes[:, target.audible]
    return {
        "f0_hz": None if target.kind == "unpitched" else fit.patch.f0_hz,
        **kind_figures(target),
        "error": fit_error(task, fit),
        "envelope_error": None,
        "breakpoints": None,
        "parameters": fit.patch.size,
        "additive_numbers": target.amplitudes.size,
        "floor": fixed_spectra_floor(target, fit.carriers),
        "harmonics": task.harmonics,
        "inharmonic": False,
        "inharmonicity": target.inharmonicity,
        **_formant_figures(task, wanted[: task.harmonics], got[: task.harmonics]),
        **fit.figures,
    }


def _formant_figures(task: Task, wanted: Floats, got: Floats) -> dict[str, Any]:
    """Luo's error for each matched harmonic, and its mean and deviation over the formants."""
    target, loss = task.target, task.settings.loss
    errors = np.linalg.norm(wanted - got, axis=1) / (np.linalg.norm(wanted, axis=1) + 1e-30)
    frames = torch.nn.functional.normalize(task.problem.amplitudes, dim=0, eps=1e-300)
    order = (loss if isinstance(loss, FormantWeighted) else FormantWeighted).order
    rms = frames.square().mean(1).sqrt().numpy()
    inside = formant_harmonics(rms, target.f0_hz, order=order)[: len(wanted)]
    return {
        "harmonic_errors": errors.round(5).tolist(),
        "formant_harmonics": (1 + np.flatnonzero(inside)).tolist(),
        "formant_error_mean": float(errors[inside].mean()) if inside.any() else None,
        "formant_error_std": float(errors[inside].std()) if inside.any() else None,
    }


def _layers(patch: Playable) -> dict[str, str]:
    """Describe what a patch holds beside its carriers."""
    facts = {}
    if isinstance(patch, Patch) and (found := patch.vibrato):
        depths = f"±{found.depth_cents:.0f} cents and ±{found.tremolo_db:.1f} dB"
        facts["Vibrato"] = f"{found.rate_hz:.1f} Hz, {depths}"
    if isinstance(patch, Patch) and patch.noise:
        facts["Noise"] = f"a layer of {len(patch.noise.centres_hz)} bands"
        facts["Noise"] += ", with a fast envelope" * (patch.noise.gain is not None)
    if isinstance(patch, Patch) and patch.transients:
        facts["Clicks"] = f"a transient layer of {len(patch.transients.times_s)} pulses"
    return facts
