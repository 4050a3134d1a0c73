"""`fmopt sweep`: every note, with every combination of settings."""

import contextlib
import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fmopt.audio.collection import Entry, list_notes
from fmopt.checks import is_number
from fmopt.errors import FmoptWarning, InputError
from fmopt.experiments.inputs import as_paths, spell
from fmopt.experiments.live import LiveCounts
from fmopt.experiments.settings import build_part, build_settings
from fmopt.experiments.sweeps import store
from fmopt.experiments.sweeps.cluster import InProcess
from fmopt.experiments.sweeps.compare import comparison_page
from fmopt.experiments.sweeps.grid import Grid, Method, expand
from fmopt.experiments.sweeps.jobs import Done, Keep, SweepJob
from fmopt.experiments.sweeps.notes import hashed_notes
from fmopt.experiments.sweeps.rows import row_of, summary_of
from fmopt.experiments.sweeps.scheduler import ClusterError
from fmopt.experiments.watch import progress_bar
from fmopt.files import PathName, write_atomically
from fmopt.fitters.settings import Settings

MAX_JOBS = 2_000_000


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `sweep`.

    Attributes:
        rows: What `results.csv` holds, with None for an empty figure. A dry run has none.
        jobs: How many the sweep has.
        reused: How many of those the folder already held.
        interrupted: Whether Ctrl-C left some undone.
    """

    rows: list[dict[str, Any]]
    jobs: int
    reused: int
    interrupted: bool = False


def sweep(
    notes: PathName | Sequence[PathName],
    *overrides: str,
    out: PathName | None = None,
    dry_run: bool = False,
    config: PathName | None = None,
    config_dir: PathName | None = None,
    progress: bool = False,
    **settings: Any,
) -> Sweep:
    """Fit every note with every combination of settings.

    Args:
        notes: Folders, globs, CSV manifests, SFZ files, SoundFonts or sound files.
        overrides: As on the command line, such as `"seed=range(5)"`.
        out: The sweep's folder. Its jobs are not run again. Without it nothing is written.
        dry_run: Only count the jobs.

    The other arguments are those of `fit`. A keyword's value may be a sweep: `model="formant,dfm"`.
    """
    saved, folder, destination = as_paths(config, config_dir, out)
    grid = expand(spell(overrides, settings), saved=saved, config_dir=folder, out=destination)
    sources = notes if isinstance(notes, list | tuple) else [notes]
    return run_sweep(sources, grid, destination, dry_run=dry_run, progress=progress)


def run_sweep(
    sources: Sequence[Any], grid: Grid, folder: Path | None, *, dry_run: bool, progress: bool
) -> Sweep:
    """Do `sweep` with a grid that is already expanded."""
    settings = {method: build_settings(method.config) for method in grid.methods}
    for seed in grid.seeds:
        settings[grid.methods[0]].with_seed(seed)
    cluster, keep = (build_part(InProcess, grid.run, "cluster"), build_part(Keep, grid.run, "keep"))
    entries = list_notes(sources)
    _check_count(len(entries) * len(grid.methods) * len(grid.seeds))

    with contextlib.ExitStack() as stack:
        if folder and not dry_run:
            stack.enter_context(store.locked(folder, store.MANIFEST))
            store.begin(folder)
        jobs = _jobs(entries, settings, grid.seeds)
        summaries = _already_done(jobs, folder, keep) if folder else {}
        reused = sum(job.run_dir in summaries for job in jobs)
        if dry_run:
            return Sweep([], len(jobs), reused)

        waiting = list({job.run_dir: job for job in jobs if job.run_dir not in summaries}.values())
        failures, interrupted, lost = {}, False, None
        live, by_dir = LiveCounts(folder), {job.run_dir: job for job in jobs}
        for run_dir, summary in summaries.items():
            _count(live, by_dir[run_dir], summary)
        live.show()
        bar = stack.enter_context(progress_bar(len(waiting), shown=progress, unit="job"))
        try:
            with contextlib.closing(
                cluster.run(waiting, keep, folder and folder / "cache")
            ) as results:
                for done in results:
                    if done.failure:
                        failures[done.run_dir] = done.failure
                    else:
                        summaries[done.run_dir] = _store(done, folder)
                    _count(live, by_dir[done.run_dir], summaries.get(done.run_dir))
                    live.show()
                    bar.update()
        except KeyboardInterrupt:
            interrupted = True
        except ClusterError as error:
            lost = str(error)
            undone = (job.run_dir for job in waiting if job.run_dir not in summaries)
            failures = dict.fromkeys(undone, lost) | failures

        ended = [job for job in jobs if job.run_dir in summaries or job.run_dir in failures]
        rows = [
            row_of(
                job, settings[job.method], summaries.get(job.run_dir), failures.get(job.run_dir, "")
            )
            for job in ended
        ]
        if folder:
            store.write_table(folder, rows, [_details(job) for job in ended])
            write_atomically(folder / "report.html", comparison_page([folder])[0])
    if lost:
        lost += f". {folder} has the table so far, and the same out= resumes" * bool(folder)
        if not any(job.run_dir in summaries for job in waiting):
            raise InputError(lost)
        warnings.warn(lost, FmoptWarning, stacklevel=3)
    return Sweep(rows, len(jobs), reused, interrupted)


def _check_count(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(f"the sweep has more than {MAX_JOBS:,} jobs; split it")


def _jobs(
    entries: list[Entry], methods: dict[Method, Settings], seeds: list[Any]
) -> list[SweepJob]:
    """Return the jobs, note by note. Methods that split files alike share their notes."""
    alike: dict[object, list[Method]] = {}
    for method, settings in methods.items():
        alike.setdefault(settings.split and (settings.start, settings.seconds), []).append(method)
    groups = [(hashed_notes(entries, methods[group[0]]), group) for group in alike.values()]
    _check_count(sum(len(notes) * len(group) for notes, group in groups) * len(seeds))
    return [
        SweepJob(note, method, seed)
        for notes, group in groups
        for note in notes
        for method in group
        for seed in seeds
    ]


def _count(live: LiveCounts, job: SweepJob, summary: store.Row | None) -> None:
    if summary and is_number(summary["error"]):
        live.add_job(" ".join(job.method.words) or "defaults", summary["error"])
    else:
        live.add_failure()


def _store(done: Done, folder: Path | None) -> store.Row | None:
    """Write a finished job's files, and return its summary."""
    if folder:
        for name, contents in done.files.items():
            write_atomically(folder / done.run_dir / name, contents)
    return summary_of(json.loads(done.files["metrics.json"]))


def _already_done(jobs: list[SweepJob], folder: Path, keep: Keep) -> dict[str, store.Row | None]:
    needed = ["patch.json", *["resynth.wav"] * keep.audio, *["report.html"] * keep.reports]
    return {
        job.run_dir: summary
        for job in jobs
        if (summary := summary_of(store.read_job(folder, job.run_dir, "metrics.json")))
        and all((folder / job.run_dir / name).is_file() for name in needed)
    }


def _details(job: SweepJob) -> store.Row:
    """What a comparison needs beyond the row: the note, the method, and where to listen."""
    config = job.config
    return {
        "path": str(job.note.entry.path),
        "sha256": job.note.sha256,
        "note": job.note.identity,
        "excerpt": [config["start"], config["seconds"]],
        "method": job.method.digest,
        "words": job.method.words,
    }
