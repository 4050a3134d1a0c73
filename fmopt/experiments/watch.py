"""Watching a search: the progress bar, and Ctrl-C."""

import contextlib
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm

from fmopt.search.budget import Search

REFRESH_S = 0.1


def progress_bar(total: int, *, shown: bool, **options: Any) -> "tqdm[Any]":
    """Return a bar that shows only on a terminal, and leaves no trace."""
    # Some terminals report no size, and tqdm would then draw nothing.
    columns, rows = shutil.get_terminal_size()
    hidden = None if shown else True
    return tqdm(total=total, leave=False, disable=hidden, ncols=columns - 1, nrows=rows, **options)


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that the best patch is kept. A second is obeyed."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked
        return

    def note_request(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, note_request)
    try:
        yield asked
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if previous is None else previous)


@contextlib.contextmanager
def watcher(stop: threading.Event, *, progress: bool) -> Iterator[Callable[[Search], bool]]:
    """Yield the `watch` function for `optimise`."""
    layout = "Searching {percentage:3.0f}%|{bar:30}| {desc}"
    with progress_bar(1, shown=progress, bar_format=layout) as bar:
        shown_s = -REFRESH_S

        def watch(search: Search) -> bool:
            nonlocal shown_s
            # Reading the error waits for the device, so it is done only when it is shown.
            if not bar.disable and search.seconds - shown_s >= REFRESH_S:
                shown_s, bar.n = search.seconds, search.progress
                bar.set_description_str(f"best {float(search.best_errors.mean()):.4f}")
            return stop.is_set()

        yield watch
