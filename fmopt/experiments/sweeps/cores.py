"""Giving each core its own item. Small tensors gain little from PyTorch's own threads."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import TypeVar

import torch

T = TypeVar("T")
U = TypeVar("U")


def across_cores(
    work: Callable[[T], U], items: Sequence[T], ended: Event | None = None
) -> Generator[U, None, None]:
    """Yield the results in order. `ended` tells work under way that nobody waits for it."""
    threads = torch.get_num_threads()
    if min(threads, len(items)) <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    try:
        yield from pool.map(work, items)
    finally:
        if ended:
            ended.set()
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
