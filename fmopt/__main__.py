"""`python -m fmopt`."""

from fmopt.cli.main import run

if __name__ == "__main__":  # Worker processes import this module too.
    run()
