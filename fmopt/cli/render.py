"""`fmopt render` on the command line."""

from fmopt.cli.arguments import DONE, Arguments
from fmopt.cli.common import one_path, refuse_settings, run_folder
from fmopt.errors import InputError


def run(arguments: Arguments) -> int:
    """Play a patch into a file."""
    refuse_settings(arguments)
    if (path := one_path(arguments)) is None:
        raise InputError("render needs a patch: fmopt render DIR/patch.json out=note.wav")

    from fmopt.experiments.render import render

    with run_folder(arguments, path.stem) as place:
        out = arguments.out or place / "render.wav"
        render(path, out=out, overwrite=arguments.overwrite)
    print(f"Wrote {out}")
    return DONE
