"""How long work reports its progress, and is asked to stop."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """A moment in a fit.

    Attributes:
        stage: What is being done, such as "Searching". Each stage has its own loss.
        share: How much of the stage is done, from 0 to 1.
        evaluations: Spent since the fit began.
        best: The stage's least loss so far.
    """

    stage: str
    share: float
    evaluations: int
    best: float


# Returning True asks the work to stop, and to keep its best result so far.
Watch = Callable[[Progress], bool]


def unwatched(_: Progress) -> bool:
    """Let the work run to its end."""
    return False
