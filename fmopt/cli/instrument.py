"""`fmopt fit shared=true` on the command line."""

from fmopt.cli.arguments import DONE, INTERRUPTED, Arguments
from fmopt.cli.common import run_folder
from fmopt.cli.summaries import of_fit
from fmopt.experiments.config import Composed


def run(arguments: Arguments, composed: Composed) -> int:
    """Fit an instrument, and say how well it matches each note."""
    from fmopt.experiments.folder import Destination
    from fmopt.experiments.instrument import fit_instrument
    from fmopt.experiments.outputs import FILES

    with run_folder(arguments, "instrument") as folder:
        out = Destination.of(folder, FILES, overwrite=arguments.overwrite)
        metrics = fit_instrument(
            arguments.paths or None, None, composed, out, progress=True
        ).metrics
    print(of_fit(metrics, folder))
    print("\nNote  Velocity   Error   Audio  Recording")
    for note in metrics["notes"]:
        print("{note:<6}{velocity:>8}{error:>8.1%}{audio_error:>8.1%}  {input}".format_map(note))
    return INTERRUPTED if metrics["interrupted"] else DONE
