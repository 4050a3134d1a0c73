"""`fmopt analyze` on the command line."""

from fmopt.cli.arguments import DONE, Arguments
from fmopt.cli.common import composed_config, note_stem, one_path, run_folder
from fmopt.cli.summaries import table
from fmopt.notes import describe_pitch


def run(arguments: Arguments) -> int:
    """Analyse a note, and say where its tables are."""
    path = one_path(arguments)
    if (composed := composed_config(arguments, "config")) is None:
        return DONE

    from fmopt.experiments.analyze import FILES, run_analysis
    from fmopt.experiments.folder import Destination

    with run_folder(arguments, note_stem(path, composed)) as folder:
        out = Destination.of(folder, FILES, overwrite=arguments.overwrite)
        target = run_analysis(path, None, composed, out)
    summary = table(
        Pitch=describe_pitch(target.f0_hz),
        Note=f"from {target.times_s[0]:.2f} s to {target.times_s[-1]:.2f} s",
        Tables=f"{folder / 'pitch.csv'} and harmonics.csv",
        Report=folder / "report.html",
    )
    print(summary)
    return DONE
