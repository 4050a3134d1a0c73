"""`fmopt fit shared=true`: one set of carriers, or one voice, for several notes."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmopt.audio.naming import read_name
from fmopt.audio.write import float_wav, previews
from fmopt.errors import InputError
from fmopt.experiments.config import Composed
from fmopt.experiments.folder import Destination, safe_stem
from fmopt.experiments.instrument_notes import read_notes
from fmopt.experiments.live import live_fit
from fmopt.experiments.outputs import FitResult, run_metrics
from fmopt.experiments.settings import build_settings
from fmopt.experiments.watch import deferred_interrupt, watcher
from fmopt.fitters.base import Fitter, Task
from fmopt.fitters.measure import MeasuredFit
from fmopt.fitters.operators.fitter import VoiceFitter
from fmopt.fitters.shared import fit_shared
from fmopt.notes import nearest_note
from fmopt.patch.base import Playable
from fmopt.patch.file import to_json
from fmopt.patch.play import play
from fmopt.patch.voice import SynthPatch
from fmopt.progress import Watch
from fmopt.report.instrument import ReportedNote, instrument_page
from fmopt.report.tensorboard import EVENTS_FILE, event_file

AVERAGED = ("auditory_distance", "error", "audio_error", "mel_db")
OF_THE_RUN = (
    *("format_version", "model", "carriers", "optimizer", "seed", "fitness", "evaluations"),
    *("search_seconds", "seconds", "interrupted", "device", "backend", "synthetic", "versions"),
)


def fit_instrument(
    sources: Any,
    sample_rate_hz: int | None,
    composed: Composed,
    destination: Destination | None,
    progress: bool,
    watch: Watch | None,
) -> FitResult:
    """Fit `sources`: files, folders, globs or manifests, or arrays, or None for the config's."""
    started = time.perf_counter()
    settings = build_settings(composed.config)
    model = settings.model
    if isinstance(model, Fitter) and not isinstance(model, VoiceFitter):
        raise InputError(
            f"model={settings.model_name} has no carriers to share; use shared=true with a "
            "searched model or a synthesiser, or fit each note alone with sweep"
        )
    tasks, velocities, inputs = read_notes(sources, sample_rate_hz, composed)
    sounds = tuple(
        f"notes/{number:02d}-{safe_stem(Path(task.recording.name).stem)}.wav"
        for number, task in enumerate(tasks, start=1)
    )
    destination = destination and destination.with_files(sounds + getattr(model, "files", ()))
    with deferred_interrupt() as stop, live_fit(destination, watch) as live:
        with watcher(stop, progress=progress, also=live.watch) as shown:
            patch, notes, home = fit_shared(_name(tasks), tasks, velocities, shown)
        audio = play(patch)
        metrics = _metrics(patch, notes, home, velocities, sounds)
        metrics["peak"] = float(np.abs(audio).max())
        result = FitResult(patch, audio, metrics | {"seconds": time.perf_counter() - started})
        if destination is not None:
            live.write(_files(result, notes, home, Composed(composed.config, notes=inputs)))
    return result


def _name(tasks: Sequence[Task]) -> str:
    named = {read_name(Path(task.recording.name).stem)["instrument"] for task in tasks}
    instrument = (named.pop() if len(named) == 1 else "") or "instrument"
    return f"{instrument}, {len(tasks)} note" + "s" * (len(tasks) > 1)


def _metrics(
    patch: Playable,
    notes: list[MeasuredFit],
    home: MeasuredFit,
    velocities: Sequence[int],
    sounds: Sequence[str],
) -> dict[str, Any]:
    of_notes = [run_metrics(note) for note in notes]
    each: list[dict[str, Any]] = [
        {"note": nearest_note(note.fit.patch.f0_hz), "velocity": velocity, "sound": sound}
        | {key: value for key, value in metrics.items() if key not in OF_THE_RUN}
        for note, velocity, metrics, sound in zip(notes, velocities, of_notes, sounds, strict=True)
    ]
    columns = {key: [note[key] for note in each] for key in AVERAGED}
    farthest = max(each, key=lambda note: note["dissimilarity"])
    worst = max(each, key=lambda note: note["error"])
    return {
        **{key: of_notes[0][key] for key in OF_THE_RUN},
        **{key: None if None in row else float(np.mean(row)) for key, row in columns.items()},
        **{key: farthest[key] for key in ("dissimilarity", "match", "faults")},
        "f0_hz": patch.f0_hz,
        "parameters": patch.size,
        "input": patch.name,
        "input_sha256": [note["input_sha256"] for note in each],
        "warnings": [warning for note in each for warning in note["warnings"]],
        **(patch.playing if isinstance(patch, SynthPatch) else {}),
        "facts": (home.fit.facts if isinstance(patch, SynthPatch) else {})
        | {"Worst": f"{worst['error']:.1%} on {worst['input']}; the errors above are means"},
        "notes": each,
    }


def _files(
    result: FitResult, notes: list[MeasuredFit], home: MeasuredFit, composed: Composed
) -> dict[str, bytes | str]:
    patch, metrics, config_yaml = result.patch, result.metrics, composed.to_yaml()
    recording = home.task.recording
    wavs = previews([recording.samples, home.audio], recording.sample_rate_hz)
    shown = [
        ReportedNote(n.task.recording, n.task.target, n.fit.amplitudes, n.audio) for n in notes
    ]
    return {
        "patch.json": to_json(patch),
        "config.yaml": config_yaml,
        **home.fit.files,
        "resynth.wav": float_wav(result.audio, patch.sample_rate_hz),
        **{
            row["sound"]: float_wav(note.audio, note.task.recording.sample_rate_hz)
            for row, note in zip(metrics["notes"], notes, strict=True)
        },
        EVENTS_FILE: event_file(
            home.history, composed.config, metrics, wavs, recording.sample_rate_hz
        ),
        "report.html": instrument_page(patch, shown, home.history, metrics, config_yaml),
        "metrics.json": json.dumps(metrics, indent=2) + "\n",
    }
