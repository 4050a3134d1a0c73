"""Each command's call. Heavy imports wait until the arguments are known to be good."""

from fmopt.cli import analyze, export, instrument, render, serve, summaries, timbre
from fmopt.cli.arguments import DONE, INTERRUPTED, SOME_FAILED, Arguments
from fmopt.cli.common import (
    composed_config,
    note_stem,
    one_path,
    refuse_overwrite,
    refuse_settings,
    run_folder,
)
from fmopt.experiments.config import Composed


def run(arguments: Arguments) -> int:
    """Run a command, and return its exit status. The larger ones have modules of their own."""
    return _BY_NAME[arguments.command](arguments)


def _fit(arguments: Arguments) -> int:
    if (composed := composed_config(arguments, "config")) is None:
        return DONE
    if composed.config.get("shared") is True:
        return instrument.run(arguments, composed)
    path = one_path(arguments, ". To fit several notes, use sweep or shared=true")

    from fmopt.experiments.fit import run_fit
    from fmopt.experiments.folder import Destination
    from fmopt.experiments.outputs import FILES

    with run_folder(arguments, note_stem(path, composed)) as folder:
        out = Destination.of(folder, FILES, overwrite=arguments.overwrite)
        metrics = run_fit(path, None, composed, out, progress=True).metrics
    print(summaries.of_fit(metrics, folder))
    return INTERRUPTED if metrics["interrupted"] else DONE


def _landscape(arguments: Arguments) -> int:
    path = one_path(arguments)
    if (composed := composed_config(arguments, "config")) is None:
        return DONE

    from fmopt.experiments.folder import Destination
    from fmopt.experiments.landscape import FILES, run_landscape

    with run_folder(arguments, note_stem(path, composed)) as folder:
        out = Destination.of(folder, FILES, overwrite=arguments.overwrite)
        print(summaries.of_landscape(run_landscape(path, None, composed, out), folder))
    return DONE


def _sweep(arguments: Arguments) -> int:
    from fmopt.experiments.sweeps.grid import expand

    refuse_overwrite(arguments)
    grid = expand(arguments.overrides, saved=arguments.config, config_dir=arguments.config_dir)
    if arguments.show_config:
        print("---\n".join(Composed(m.config | grid.run).to_yaml() for m in grid.methods), end="")
        return DONE

    from fmopt.experiments.sweeps.sweep import run_sweep

    if arguments.dry_run:
        planned = run_sweep(arguments.paths, grid, arguments.out, dry_run=True, progress=False)
        print(summaries.of_plan(planned, len(grid.methods), len(grid.seeds)))
        return DONE
    with run_folder(arguments, "sweep") as folder:
        result = run_sweep(arguments.paths, grid, folder, dry_run=False, progress=True)
    print(summaries.of_sweep(result, folder))
    failed = any(row["status"] != "ok" for row in result.rows)
    return INTERRUPTED if result.interrupted else SOME_FAILED if failed else DONE


def _compare(arguments: Arguments) -> int:
    refuse_settings(arguments)

    from fmopt.experiments.sweeps.compare import compare

    with run_folder(arguments, "comparison") as folder:
        methods = compare(*arguments.paths, out=folder, overwrite=arguments.overwrite)
    print(summaries.of_comparison(methods, folder))
    return DONE


def _tune(arguments: Arguments) -> int:
    refuse_overwrite(arguments)
    if (composed := composed_config(arguments, "tune")) is None:
        return DONE

    from fmopt.experiments.sweeps.tune import run_tuning

    with run_folder(arguments, "tuning") as folder:
        study = run_tuning(arguments.paths, composed.config, folder, progress=True)
    print(summaries.of_tuning(study, folder))
    return DONE


_BY_NAME = {
    "analyze": analyze.run,
    "compare": _compare,
    "export": export.run,
    "fit": _fit,
    "landscape": _landscape,
    "render": render.run,
    "serve": serve.run,
    "sweep": _sweep,
    "timbre": timbre.run,
    "tune": _tune,
}
