"""`fmopt export` on the command line."""

from fmopt.cli.arguments import DONE, Arguments
from fmopt.cli.common import run_folder
from fmopt.cli.options import read_options
from fmopt.errors import InputError


def run(arguments: Arguments) -> int:
    """Write patches in another instrument's format."""
    options = read_options(arguments, ("format",), paths=("out",))
    if not arguments.paths:
        raise InputError("export needs a patch: fmopt export DIR format=csound out=note.csd")

    from fmopt.experiments.export import SUFFIXES, export

    with run_folder(arguments, "export") as out:
        files = export(*arguments.paths, **options, out=out, overwrite=arguments.overwrite)
    folder = out.parent if out.suffix.lower() in SUFFIXES.values() else out
    first, *others = files
    more = f", {len(others) - 1} more" * (len(others) > 1)
    print(f"Wrote {folder / first}" + (f"{more} and the listing {others[-1]}" if others else ""))
    return DONE
