"""`fmopt timbre` on the command line."""

from dataclasses import replace
from pathlib import Path

from fmopt.cli.arguments import DONE, SOME_FAILED, Arguments
from fmopt.cli.common import composed_config, note_stem, run_folder
from fmopt.cli.summaries import table
from fmopt.experiments.config import Composed
from fmopt.experiments.timbre.settings import TimbreSettings, quoted
from fmopt.notes import describe_pitch


def run(arguments: Arguments) -> int:
    """Make a model, or classify a collection."""
    arguments = replace(arguments, overrides=quoted(arguments.overrides))
    if (composed := composed_config(arguments, "timbre")) is None:
        return DONE
    command = _model if TimbreSettings.of(composed.config).classify is None else _classify
    stem = note_stem(next(iter(arguments.paths), None), composed)
    with run_folder(arguments, f"{stem}-timbre") as folder:
        return command(arguments, composed, folder)


def _model(arguments: Arguments, composed: Composed, folder: Path) -> int:
    from fmopt.experiments.folder import Destination
    from fmopt.experiments.timbre.model import FILES, run_model

    out = Destination.of(folder, FILES, overwrite=arguments.overwrite)
    timbre = run_model(arguments.paths, None, composed, out, progress=True)
    note = timbre.hla()
    summary = table(
        Timbre=timbre.name,
        Pitch=describe_pitch(timbre.f0_hz),
        Model=f"{timbre.level.upper()}, {timbre.size:,} numbers, in {folder / 'timbre.json'}",
        Sound=f"{len(note.amplitudes)} partials, {note.seconds:.2f} s, in {folder / 'resynth.wav'}",
        Report=folder / "report.html",
    )
    print(summary)
    return DONE


def _classify(arguments: Arguments, composed: Composed, folder: Path) -> int:
    from fmopt.experiments.folder import Destination
    from fmopt.experiments.timbre.classify import FILES, run_classification

    out = Destination.of(folder, FILES, overwrite=arguments.overwrite)
    result = run_classification(arguments.paths, composed, out, progress=True)
    labelled = sum(map(sum, result["confusion"]))
    lines = {
        "Notes": f"{labelled} labelled, in {len(result['classes'])} classes",
        "Right": f"{result['accuracy']:.1%}, each note classed from the others",
    }
    if guessed := sum(bool(note["predicted"] and not note["label"]) for note in result["notes"]):
        lines["Others"] = f"{guessed} had no label, and were given one"
    if failed := [note["reason"] for note in result["notes"] if note["reason"]]:
        lines["Failed"] = f"{len(failed)}: {failed[0]}{' (and more)' * (len(failed) > 1)}"
    print(table(**lines, Table=folder / "predictions.csv", Report=folder / "report.html"))
    return SOME_FAILED if failed else DONE
