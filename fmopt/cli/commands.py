"""Each command's call. Heavy imports wait until the arguments are known to be good."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from fmopt.cli import summaries
from fmopt.cli.arguments import DONE, INTERRUPTED, SOME_FAILED, Arguments
from fmopt.errors import InputError
from fmopt.experiments.config import Composed, compose


def _one_note(arguments: Arguments) -> int:
    """Run one of the commands that take a note and a config."""
    if (composed := _composed(arguments, "config")) is None:
        return DONE

    from fmopt.experiments import analyze, fit, landscape
    from fmopt.experiments.folder import Destination

    path, status = next(iter(arguments.paths), None), DONE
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
    _refuse_settings(arguments)
    if not arguments.paths:
        raise InputError("render needs a patch: fmopt render DIR/patch.json out=note.wav")

    from fmopt.experiments.render import render

    with _folder(arguments, arguments.paths[0].stem) as place:
        out = arguments.out or place / "render.wav"
        render(arguments.paths[0], out=out, overwrite=arguments.overwrite)
    print(f"Wrote {out}")
    return DONE


def _sweep(arguments: Arguments) -> int:
    from fmopt.experiments.sweeps.grid import expand

    _refuse_overwrite(arguments)
    grid = expand(arguments.overrides, saved=arguments.config, config_dir=arguments.config_dir)
    if arguments.show_config:
        print("---\n".join(Composed(m.config | grid.run).to_yaml() for m in grid.methods), end="")
        return DONE

    from fmopt.experiments.sweeps.sweep import run_sweep

    if arguments.dry_run:
        planned = run_sweep(arguments.paths, grid, arguments.out, dry_run=True, progress=False)
        print(summaries.of_plan(planned, len(grid.methods), len(grid.seeds)))
        return DONE
    with _folder(arguments, "sweep") as folder:
        result = run_sweep(arguments.paths, grid, folder, dry_run=False, progress=True)
    print(summaries.of_sweep(result, folder))
    failed = any(row["status"] != "ok" for row in result.rows)
    return INTERRUPTED if result.interrupted else SOME_FAILED if failed else DONE


def _compare(arguments: Arguments) -> int:
    _refuse_settings(arguments)

    from fmopt.experiments.sweeps.compare import compare

    with _folder(arguments, "comparison") as folder:
        methods = compare(*arguments.paths, out=folder, overwrite=arguments.overwrite)
    print(summaries.of_comparison(methods, folder))
    return DONE


def _tune(arguments: Arguments) -> int:
    _refuse_overwrite(arguments)
    if (composed := _composed(arguments, "tune")) is None:
        return DONE

    from fmopt.experiments.sweeps.tune import run_tuning

    with _folder(arguments, "tuning") as folder:
        study = run_tuning(arguments.paths, composed.config, folder, progress=True)
    print(summaries.of_tuning(study, folder))
    return DONE


BY_NAME = {"sweep": _sweep, "compare": _compare, "tune": _tune, "render": _render}
BY_NAME |= dict.fromkeys(("fit", "analyze", "landscape"), _one_note)


def _composed(arguments: Arguments, primary: str) -> Composed | None:
    """Return the config, or print it and return None if that is all that was asked."""
    composed = compose(
        arguments.overrides,
        primary=primary,
        saved=arguments.config,
        config_dir=arguments.config_dir,
    )
    if arguments.show_config:
        print(composed.to_yaml(), end="")
    return None if arguments.show_config else composed


def _refuse_settings(arguments: Arguments) -> None:
    if arguments.overrides or arguments.config or arguments.config_dir or arguments.show_config:
        extra = arguments.overrides[0] if arguments.overrides else "a config"
        raise InputError(f"{arguments.command} takes only paths, out= and overwrite=, not {extra}")


def _refuse_overwrite(arguments: Arguments) -> None:
    if arguments.overwrite:
        raise InputError(
            f"{arguments.command} resumes and never overwrites; choose a new out= to start afresh"
        )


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
