"""A job's row in the results."""

import contextlib
from typing import Any

from fmopt.errors import InputError
from fmopt.experiments.descriptors import SIDES
from fmopt.experiments.settings import optimizer_name
from fmopt.experiments.sweeps.jobs import SweepJob
from fmopt.experiments.sweeps.store import Row
from fmopt.fitters.settings import Settings
from fmopt.notes import cents, nearest_note, note_to_hz
from fmopt.timbre.descriptors import NAMES

METRICS = (
    "f0_hz",
    "error",
    "audio_error",
    "mel_db",
    "fitness",
    "formant_error_mean",
    "parameters",
    "evaluations",
    "search_seconds",
    "seconds",
    "device",
)
# A fit may depart from these settings, as it does for a tolerance or an inharmonic note.
USED = ("model", "carriers", "optimizer")
# Jobs from an earlier release lack these, and the two groups after them.
OPTIONAL = ("floor", "inharmonic")
DESCRIPTORS = (*(f"{side}_{name}" for name in NAMES for side in SIDES), "descriptors_missing")
BY_EAR = ("auditory_distance", "dissimilarity", "match")


def summary_of(metrics: Any) -> Row | None:
    """Return the part of `metrics.json` that a row shows, or None if it is not all there."""
    if not isinstance(metrics, dict) or not {*METRICS, "warnings"} <= metrics.keys():
        return None
    summary = {key: metrics[key] for key in METRICS} | {"warnings": "; ".join(metrics["warnings"])}
    summary |= {key: metrics.get(key) for key in (*USED, *OPTIONAL, *BY_EAR)}
    return summary | _descriptor_cells(metrics.get("descriptors"))


def row_of(job: SweepJob, settings: Settings, summary: Row | None, failure: str) -> Row:
    """Return the row of a job that ended with a `summary`, or else with a `failure`."""
    columns = dict(job.note.entry.columns)
    f0_hz = summary["f0_hz"] if summary else None
    row = {
        "file": columns.pop("file"),
        "model": settings.model_name,
        "carriers": settings.carriers,
        "optimizer": optimizer_name(settings),
        "seed": job.seed,
        "status": "ok" if summary else "failed",
        "run_dir": job.run_dir if summary else "",
        **{key: summary[key] if summary else None for key in (*METRICS, "warnings")},
        "reason": failure,
        "settings": " ".join(job.method.words),
        "heard_note": nearest_note(f0_hz) if f0_hz else "",
        "note_mismatch": _mismatch(columns["note"], f0_hz),
    }
    row |= {key: summary[key] for key in USED if summary and summary[key] is not None}
    for name, cell in columns.items():
        key = name
        while key in row or (key != name and key in columns):
            key = f"manifest_{key}"
        row[key] = cell
    # These come last and yield their names, so that no earlier column moves or changes.
    for name in (*OPTIONAL, *DESCRIPTORS, *BY_EAR):
        key = name
        while key in row:
            key = f"measured_{key}"
        row[key] = summary[name] if summary else None
    return row


def _descriptor_cells(stored: Any) -> Row:
    """Return a job's descriptors. One from an earlier release has none, and is still done."""
    try:
        cells = {f"{side}_{name}": stored[side][name] for name in NAMES for side in SIDES}
        reasons: dict[str, list[str]] = {}
        for side in SIDES:
            for name, reason in stored[side]["missing"].items():
                reasons.setdefault(reason, []).append(f"{side}_{name}")
    except (AttributeError, KeyError, TypeError):
        cells, reasons = {}, {"the job was stored without descriptors": ["all"]}
    missing = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in reasons.items())
    return dict.fromkeys(DESCRIPTORS) | cells | {"descriptors_missing": missing}


def _mismatch(named: str, f0_hz: float | None) -> bool | None:
    """Whether the audio is over 50 cents from the named note; None if either is unknown."""
    with contextlib.suppress(InputError):
        return abs(cents(f0_hz, note_to_hz(named))) > 50 if f0_hz else None
    return None
