"""The `fmopt` command."""

import contextlib
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from fmopt.cli.arguments import BAD_INPUT, CLOSED_PIPE, INTERRUPTED, parse
from fmopt.errors import FmoptWarning, InputError


def run() -> NoReturn:
    """Run as a process."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Importing torch makes a million lasting objects, which the collector would keep scanning.
    gc.set_threshold(200_000)
    try:
        status = main(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has gone, as `head` does. The files are written by then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = CLOSED_PIPE
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        with _messages_on_stderr():
            arguments = parse(argv)
            from fmopt.cli.commands import run as run_command  # --help needs no Hydra.

            return run_command(arguments)
    except InputError as error:
        print(f"fmopt: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("fmopt: interrupted", file=sys.stderr)
        return INTERRUPTED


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
