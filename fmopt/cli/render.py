"""`fmopt render` on the command line."""

from fmopt.cli.arguments import DONE, Arguments
from fmopt.cli.common import one_path, run_folder
from fmopt.cli.options import read_options
from fmopt.errors import InputError

KEYS = ("note", "f0", "seconds", "velocity", "vibrato", "tremolo")


def run(arguments: Arguments) -> int:
    """Play a patch into a file."""
    options = read_options(arguments, KEYS, paths=("midi", "out"))
    if (path := one_path(arguments, ". A song is given as midi=song.mid")) is None:
        raise InputError("render needs a patch: fmopt render DIR/patch.json out=note.wav")

    from fmopt.experiments.render import render

    with run_folder(arguments, (arguments.midi or path).stem) as place:
        out = arguments.out or place / "render.wav"
        audio = render(path, **options, midi=arguments.midi, out=out, overwrite=arguments.overwrite)
    peak = abs(audio).max()
    print(f"Wrote {out}" + (f" (peak {peak:.1f}: turn it down to play it)" if peak > 1 else ""))
    return DONE
