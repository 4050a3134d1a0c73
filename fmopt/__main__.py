"""`python -m fmopt`."""

from fmopt.cli.main import run

run()
