"""`fmopt analyze`: a note's pitch and harmonics, as tables and plots."""

import json
from typing import Any

import numpy as np

from fmopt.analysis.target import Target, matched_harmonics, strong_harmonics
from fmopt.experiments.assemble import provenance
from fmopt.experiments.config import Composed
from fmopt.experiments.folder import Destination
from fmopt.experiments.request import compose_call, prepare
from fmopt.files import PathName
from fmopt.notes import nearest_note
from fmopt.report import plots
from fmopt.report.pages import analysis_page
from fmopt.report.tables import csv_of_numbers

ANALYSIS_VERSION = 1
FILES = (
    "pitch.csv",
    "harmonics.csv",
    "analysis.json",
    "config.yaml",
    "pitch.svg",
    "harmonics.svg",
    "report.html",
)


def analyze(
    source: Any = None,
    *overrides: str,
    sample_rate_hz: int | None = None,
    out: PathName | None = None,
    overwrite: bool = False,
    config: PathName | None = None,
    config_dir: PathName | None = None,
    **settings: Any,
) -> Target:
    """Measure a note's pitch and harmonics. The arguments are those of `fit`."""
    composed = compose_call(overrides, settings, config, config_dir)
    return run_analysis(
        source, sample_rate_hz, composed, Destination.of(out, FILES, overwrite=overwrite)
    )


def run_analysis(
    source: Any, sample_rate_hz: int | None, composed: Composed, destination: Destination | None
) -> Target:
    """Do `analyze` with a config that is already composed."""
    request = prepare(source, sample_rate_hz, composed)
    target = request.target
    if destination is None:
        return target
    summary = {
        "format_version": ANALYSIS_VERSION,
        "f0_hz": target.f0_hz,
        "note": nearest_note(target.f0_hz),
        "start_s": round(float(target.times_s[0]), 6),
        "end_s": round(float(target.times_s[-1]), 6),
        "harmonics": matched_harmonics(target, request.settings.analysis),
        "strong_harmonics": strong_harmonics(target),
        "inharmonicity": target.inharmonicity,
        **provenance(request),
    }
    level_db = 20 * np.log10(np.maximum(target.levels, 1e-15))
    pitch = {"f0_hz": target.pitch_hz, "hpm_hz": target.hpm_hz, "level_db": level_db}
    harmonics = {f"h{k}": row for k, row in enumerate(target.amplitudes, start=1)}
    contents = [
        csv_of_numbers({"time_s": target.times_s, **pitch}),
        csv_of_numbers({"time_s": target.times_s, **harmonics}),
        json.dumps(summary, indent=2) + "\n",
        request.composed.to_yaml(),
        plots.pitch_contour(target),
        plots.harmonic_tracks(target),
        analysis_page(request.recording, target, summary),
    ]
    destination.write(dict(zip(FILES, contents, strict=True)))
    return target
