"""What each command prints when it is done."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from fmopt.notes import describe_pitch

if TYPE_CHECKING:
    from fmopt.experiments.analyze import Analysed
    from fmopt.experiments.landscape import Landscape
    from fmopt.experiments.sweeps.sweep import Sweep

# The lines on timbre, and how each shows its descriptors.
DESCRIPTOR_LINES = {
    "Colour": {
        "brightness": "brightness {:.2f}",
        "odd_share": "odd share {:.0%}",
        "irregularity": "irregularity {:.2f}",
        "inharmonicity": "inharmonicity {:.1e}",
    },
    "Shares": {
        "tristimulus1": "fundamental {:.0%}",
        "tristimulus2": "partials 2 to 4 {:.0%}",
        "tristimulus3": "the rest {:.0%}",
    },
    "Shape": {"attack_s": "attack {:.3f} s", "release_s": "release {:.3f} s"},
    "Noise": {"shimmer": "shimmer {:.1%}", "jitter": "jitter {:.2%}"},
}


def of_fit(metrics: dict[str, Any], folder: Path) -> str:
    """Summarise a fit. That of an instrument has a line for each note."""
    mel = "" if metrics["mel_db"] is None else f"; mel spectra {metrics['mel_db']:.1f} dB apart"
    stopped = ", then interrupted: this is the best so far" if metrics["interrupted"] else ""
    carriers = f"{metrics['carriers']} {metrics['model']} carrier" + "s" * (metrics["carriers"] > 1)
    if metrics["optimizer"] == "own" and not metrics["inharmonic"]:
        carriers = metrics["model"]
    evaluations = f"{metrics['evaluations']:,} evaluation" + "s" * (metrics["evaluations"] > 1)
    lines = "partials" if metrics.get("inharmonic") else "harmonics"
    loud = f" (peak {metrics['peak']:.1f}: turn it down to play it)" if metrics["peak"] > 1 else ""
    summary = table(
        Note=metrics["input"],
        Match=describe_match(metrics),
        Pitch=describe_pitch(metrics["f0_hz"]),
        Patch=f"{carriers}, {metrics['parameters']:,} numbers",
        Error=f"{metrics['error']:.1%} in the {lines}, "
        f"{metrics['audio_error']:.1%} on the audio{mel}",
        **metrics["facts"],
        Search=f"{evaluations} in {metrics['search_seconds']:.2f} s on "
        f"{metrics['device']}{stopped}",
        Sound=f"{folder / 'resynth.wav'}{loud}",
        Report=folder / "report.html",
    )
    if "notes" not in metrics:
        return summary
    row = "{note:<6}{velocity:>8}{error:>8.1%}{audio_error:>8.1%}  {input}"
    heading = "\nNote  Velocity   Error   Audio  Recording"
    return "\n".join([summary, heading, *map(row.format_map, metrics["notes"])])


def describe_match(metrics: dict[str, Any]) -> str:
    """Return, for example, `poor (dull): auditory distance 0.120, dissimilarity 8.1`."""
    faults = f" ({', '.join(metrics['faults'][:2])})" if metrics["faults"] else ""
    figures = "auditory distance {auditory_distance:.3f}, dissimilarity {dissimilarity:.1f}"
    return f"{metrics['match']}{faults}: {figures.format_map(metrics)}"


def of_analysis(target: "Analysed", folder: Path) -> str:
    """Summarise an analysis."""
    from fmopt.analysis.kind import describe_kind

    return table(
        Pitch=describe_pitch(None if target.kind == "unpitched" else target.f0_hz),
        Kind=describe_kind(target),
        Note=f"from {target.times_s[0]:.2f} s to {target.times_s[-1]:.2f} s",
        **descriptor_lines(target.descriptors),
        Tables=f"{folder / 'pitch.csv'} and harmonics.csv",
        Report=folder / "report.html",
    )


def descriptor_lines(descriptors: dict[str, Any]) -> dict[str, str]:
    """Return the summary's lines on timbre. What is missing is named with its reason."""
    lines = {}
    for label, forms in DESCRIPTOR_LINES.items():
        parts, missing = [], dict[str, list[str]]()
        for name, form in forms.items():
            if descriptors[name] is None:
                missing.setdefault(descriptors["missing"][name], []).append(form.split(" {")[0])
            else:
                parts.append(form.format(descriptors[name]))
        parts += [f"{' and '.join(names)} missing ({why})" for why, names in missing.items()]
        lines[label] = ", ".join(parts)
    return lines


def of_landscape(result: "Landscape", folder: Path) -> str:
    """Summarise a landscape."""
    place = ", ".join(f"{name}={value:g}" for name, value in result.minimum.items())
    return table(
        Lowest=f"{result.errors.min():.4f} for one carrier, at {place}",
        Random=f"{result.random_errors.min():.4f} at best, of {len(result.random_errors):,}",
        Report=folder / "report.html",
    )


def of_plan(planned: "Sweep", methods: int, seeds: int) -> str:
    """Summarise a dry run."""
    notes, waiting = planned.jobs // (methods * seeds), planned.jobs - planned.reused
    return table(
        Jobs=f"{planned.jobs} (notes {notes}, settings {methods}, seeds {seeds})",
        Waiting=f"{waiting}; {planned.reused} are already done",
    )


def of_sweep(result: "Sweep", folder: Path) -> str:
    """Summarise a sweep."""
    failed = [row for row in result.rows if row["status"] != "ok"]
    new = len(result.rows) - len(failed) - result.reused
    lines = {
        "Jobs": f"{result.jobs}: {new} run, {result.reused} already done, {len(failed)} failed"
    }
    if failed:
        lines["Failed"] = f"{failed[0]['reason']}{' (and more)' * (len(failed) > 1)}"
    if mismatched := {row["file"] for row in result.rows if row["note_mismatch"]}:
        lines["Names"] = f"{len(mismatched)} disagree with the pitch of the audio, which was used"
    if result.interrupted:
        lines["Stopped"] = f"by Ctrl-C; to resume, run it again with out={folder}"
    return table(**lines, Table=folder / "results.csv", Report=folder / "report.html")


def of_comparison(methods: list[dict[str, Any]], folder: Path) -> str:
    """Summarise a comparison."""
    lines = [f"{m['mean_error']:<8.4f}{m['method']}" for m in methods]
    return "\n".join([table(Error="Method"), *lines, table(Report=folder / "report.html")])


def of_tuning(study: dict[str, Any], folder: Path) -> str:
    """Summarise a tuning study."""
    held, failed = study["held_out"], len(study["failed"])
    return table(
        Trials=f"{len(study['complete'])} complete, {study['pruned']} pruned"
        + f", {failed} failed" * bool(failed),
        Best=" ".join(f"{name}={value:.4g}" for name, value in study["best"].items()),
        Error=f"{held['default_error']:.4f} before and {held['tuned_error']:.4f} tuned, on "
        f"{len(held['files'])} held-out notes",
        Config=folder / "config.yaml",
        Report=folder / "report.html",
    )


def table(**rows: object) -> str:
    """Lay out labelled lines."""
    return "\n".join(f"{label:<8}{text}" for label, text in rows.items())
