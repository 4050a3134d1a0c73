"""`fmopt compare`: the methods of one or more sweeps, side by side."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fmopt.audio.read import read_recording
from fmopt.audio.write import previews
from fmopt.checks import is_number
from fmopt.errors import InputError
from fmopt.experiments.folder import Destination
from fmopt.experiments.locate import locate_input
from fmopt.experiments.sweeps import statistics, store
from fmopt.experiments.sweeps.statistics import Result, by_note, grouped, median_by_note
from fmopt.files import PathName
from fmopt.patch.file import load_patch
from fmopt.patch.play import play
from fmopt.report.pages import sweep_page
from fmopt.report.tables import csv_of_rows

FILES = ("comparison.csv", "report.html")
WORST_MATCHES, PREVIEW_S = 5, 5
# Enough for a steady median, and it keeps a large sweep's report quick.
CURVE_NOTES = 200
MEDIANS = ("audio_error", "mel_db", "parameters", "evaluations", "search_seconds")


def compare(
    *folders: PathName, out: PathName | None = None, overwrite: bool = False
) -> list[dict[str, Any]]:
    """Return a row for each method in the sweeps' `folders`, best first.

    With `out`, write the rows and a report there.
    """
    if not folders:
        raise InputError("compare needs the folders of one or more sweeps")
    destination = Destination.of(out, FILES, overwrite=overwrite)
    page, methods = comparison_page([Path(folder) for folder in folders])
    if destination:
        destination.write(dict(zip(FILES, [csv_of_rows(methods), page], strict=True)))
    return methods


def comparison_page(folders: Sequence[Path]) -> tuple[str, list[dict[str, Any]]]:
    """Return the report, and its table of methods."""
    results, failed = load_results(folders)
    by_method = grouped(results, lambda result: result.method)
    methods = _method_table(by_method)
    names = [method["method"] for method in methods]
    instruments = []
    for instrument, group in sorted(
        grouped(results, lambda r: r.cells["instrument"] or "unknown").items()
    ):
        runs = grouped(group, lambda result: result.method)
        errors = {name: median_by_note(runs.get(name, [])) for name in names}
        best = min(runs, key=lambda name: errors[name] or 0)
        model = runs[best][0].cells["model"]
        instruments.append(
            {
                "name": instrument,
                "notes": len(by_note(group)),
                "errors": errors,
                "best": best,
                "model": model,
            }
        )
    page = sweep_page(
        ", ".join(folder.absolute().name for folder in folders),
        jobs=len(results),
        notes=len(by_note(results)),
        methods=methods,
        instruments=instruments,
        curves={name: _curves(by_method[name]) for name in names},
        worst=_worst(by_method[names[0]]) if names else [],
        failed=failed,
        mismatched=list({r.note: r.cells for r in results if r.cells["note_mismatch"]}.values()),
    )
    return page, methods


def load_results(folders: Sequence[Path]) -> tuple[list[Result], list[store.Row]]:
    """Return the sweeps' finished jobs, each once, and the rows of those that failed."""
    tables = [(folder, store.read_table(folder)) for folder in folders]
    results, failed = {}, []
    try:
        labels = _labels({row["method"]: row["words"] for _, rows in tables for row in rows})
        for folder, row in ((folder, row) for folder, rows in tables for row in rows):
            cells = row["cells"]
            if cells["status"] != "ok":
                failed.append(cells)
                continue
            if not all(is_number(cells[key]) for key in ("error", "parameters", "search_seconds")):
                raise TypeError
            note, (start_s, seconds) = str(row.get("note", row["sha256"])), row["excerpt"]
            result = Result(
                labels[row["method"]], note, folder, cells, Path(row["path"]), (start_s, seconds)
            )
            results[row["method"], note, cells["seed"]] = result
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"a {store.MANIFEST} is damaged; run its sweep again to rebuild it"
        ) from None
    return list(results.values()), failed


def _labels(words: dict[str, list[str]]) -> dict[str, str]:
    """Name each method by the overrides that set it apart, and by its hash if need be."""
    shared = set.intersection(*map(set, words.values())) if len(words) > 1 else set()
    names = {
        key: " ".join(w for w in each if w not in shared) or "defaults"
        for key, each in words.items()
    }
    repeated = [name for name in names.values() if list(names.values()).count(name) > 1]
    return {key: f"{name} ({key[:6]})" if name in repeated else name for key, name in names.items()}


def _method_table(by_method: dict[str, list[Result]]) -> list[dict[str, Any]]:
    """Summarise each method, and test it against the best."""
    errors = {name: by_note(runs) for name, runs in by_method.items()}
    # Methods are ranked on the notes that all have, or one could win by skipping the hard ones.
    common = set.intersection(*map(set, errors.values())) if errors else set()
    names = sorted(
        errors, key=lambda name: np.mean([errors[name][n] for n in sorted(common or errors[name])])
    )
    rows: list[dict[str, Any]] = []
    for name in names:
        values = list(errors[name].values())
        row = {"method": name, "notes": len(values), "mean_error": float(np.mean(values))}
        row |= dict(
            zip(
                ("lower_quartile", "median_error", "upper_quartile"),
                np.quantile(values, [0.25, 0.5, 0.75]).tolist(),
                strict=True,
            )
        )
        row |= {column: median_by_note(by_method[name], column) for column in MEDIANS}
        test = statistics.paired(errors[name], errors[names[0]]) if rows else None
        figures = asdict(test) if test else dict.fromkeys(statistics.Paired.__annotations__)
        rows.append(row | {f"paired_{key}": value for key, value in figures.items()})
    tested = [row for row in rows if row["paired_p"] is not None]
    for row, p in zip(tested, statistics.holm([row["paired_p"] for row in tested]), strict=True):
        row["paired_p"] = p
    # This column comes last, so that no earlier one moves.
    for name, row in zip(names, rows, strict=True):
        row["auditory_distance"] = median_by_note(by_method[name], "auditory_distance")
    return rows


def _curves(results: list[Result]) -> dict[str, Any]:
    notes = list(grouped(results, lambda result: result.note).values())
    chosen = notes[:: -(-len(notes) // CURVE_NOTES)]
    stored = [
        [store.read_job(r.folder, r.cells["run_dir"], "curve.json") for r in runs]
        for runs in chosen
    ]
    whole = [curves for curves in stored if all(curves)]
    return {
        axis: statistics.convergence(whole, axis) for axis in ("evaluations", "seconds") if whole
    }


def _worst(results: list[Result]) -> list[dict[str, Any]]:
    """Return the notes that are matched worst, with both sounds where the files are still there."""
    runs = [
        max(each, key=lambda r: r.cells["error"])
        for each in grouped(results, lambda r: r.note).values()
    ]
    matches = []
    for result in sorted(runs, key=lambda r: -r.cells["error"])[:WORST_MATCHES]:
        sounds, wavs = {}, []
        with contextlib.suppress(InputError):
            patch = load_patch(result.folder / result.cells["run_dir"] / "patch.json")
            sounds["Patch"] = play(patch)
            sha256 = result.note.partition(" ")[0]  # The note's own settings may follow it.
            path, _ = locate_input(str(result.path), sha256, result.folder)
            recording = read_recording(
                Path(path), start_s=result.excerpt[0], seconds=result.excerpt[1]
            )
            if recording.sha256 == sha256:
                sounds = {"Recording": recording.samples.astype(np.float32), **sounds}
        if sounds:
            first = int(np.argmax(sounds["Patch"] != 0))
            excerpts = [
                sound[first:][: PREVIEW_S * patch.sample_rate_hz] for sound in sounds.values()
            ]
            wavs = previews(list(excerpts), patch.sample_rate_hz)
        matches.append({**result.cells, "wavs": dict(zip(sounds, wavs, strict=True))})
    return matches
