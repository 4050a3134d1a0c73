"""The `fmopt` command. Heavy imports wait until the arguments are known to be good."""

import contextlib
import gc
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

from fmopt.cli import summaries
from fmopt.cli.arguments import Arguments, parse
from fmopt.errors import FmoptWarning, InputError

DONE, BAD_INPUT, INTERRUPTED = 0, 2, 130


def run() -> NoReturn:
    """Run as a process."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Importing torch makes a million lasting objects, which the collector would keep scanning.
    gc.set_threshold(200_000)
    status = main(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        with _messages_on_stderr():
            arguments = parse(argv)
            return _render(arguments) if arguments.command == "render" else _study(arguments)
    except InputError as error:
        print(f"fmopt: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("fmopt: interrupted", file=sys.stderr)
        return INTERRUPTED


def _study(arguments: Arguments) -> int:
    """Run one of the commands that take a note and a config."""
    from fmopt.experiments.config import compose

    composed = compose(arguments.overrides, saved=arguments.config, config_dir=arguments.config_dir)
    if arguments.show_config:
        print(composed.to_yaml(), end="")
        return DONE

    from fmopt.experiments import analyze, fit, landscape
    from fmopt.experiments.folder import Destination

    path, status = arguments.path, DONE
    names = {"fit": fit.FILES, "analyze": analyze.FILES, "landscape": landscape.FILES}
    with _folder(arguments, Path(path or composed.input_path or "built-in-tone").stem) as folder:
        out = Destination.of(folder, names[arguments.command], overwrite=arguments.overwrite)
        if arguments.command == "fit":
            result = fit.run_fit(path, None, composed, out, progress=True)
            print(summaries.of_fit(result.metrics, folder))
            status = INTERRUPTED if result.metrics["interrupted"] else DONE
        elif arguments.command == "analyze":
            print(summaries.of_analysis(analyze.run_analysis(path, None, composed, out), folder))
        else:
            print(
                summaries.of_landscape(landscape.run_landscape(path, None, composed, out), folder)
            )
    return status


def _render(arguments: Arguments) -> int:
    if arguments.overrides or arguments.config or arguments.config_dir or arguments.show_config:
        extra = arguments.overrides[0] if arguments.overrides else "a config"
        raise InputError(f"render takes only a patch, out= and overwrite=, not {extra}")
    if arguments.path is None:
        raise InputError("render needs a patch: fmopt render DIR/patch.json out=note.wav")

    from fmopt.experiments.render import render

    with _folder(arguments, arguments.path.stem) as place:
        out = arguments.out or place / "render.wav"
        render(arguments.path, out=out, overwrite=arguments.overwrite)
    print(f"Wrote {out}")
    return DONE


@contextlib.contextmanager
def _folder(arguments: Arguments, stem: str) -> Iterator[Path]:
    """Yield `out`, or else a new folder, which goes again if the run leaves it empty."""
    from fmopt.experiments.folder import DEFAULT_PARENT, new_folder

    if arguments.out is not None:
        yield arguments.out
        return
    had_parent, folder = DEFAULT_PARENT.exists(), new_folder(stem)
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()
            if not had_parent:
                DEFAULT_PARENT.rmdir()


@contextlib.contextmanager
def _messages_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("fmopt"), logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FmoptWarning)
            warnings.showwarning = lambda text, *_: print(
                f"fmopt: warning: {text}", file=sys.stderr
            )
            yield
    finally:
        logger.removeHandler(handler)
