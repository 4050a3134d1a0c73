"""What the readers of all synthesisers' files return."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from fmopt.errors import FmoptWarning

V = TypeVar("V")

MAX_MB = 4
REMARKS_SHOWN = 3


class NamedVoice(NamedTuple, Generic[V]):
    """A synthesiser's voice, and its name.

    Attributes:
        name: The name that its file gives it, or else the file's own.
        voice: The panel's own numbers: a DX7's `Voice`, or a four-operator chip's `ChipVoice`.
    """

    name: str
    voice: V


class Remark(NamedTuple):
    """Damage that was read past, or something that is not played.

    Attributes:
        voice: The index of the voice that it is about, or None if it is about the whole file.
    """

    text: str
    voice: int | None = None


class Reading(NamedTuple, Generic[V]):
    """A file's voices, and what its user should be told."""

    voices: list[NamedVoice[V]]
    remarks: list[Remark]


def warn_of(path: Path, remarks: Sequence[Remark]) -> None:
    """Give one warning for all the remarks on a file, if there are any."""
    if texts := list(dict.fromkeys(remark.text for remark in remarks)):
        warnings.warn(f"in {path}, {first_few(texts)}", FmoptWarning, stacklevel=3)


def first_few(texts: Sequence[str]) -> str:
    """Join the first few of `texts`, and count the rest."""
    rest = len(texts) - REMARKS_SHOWN
    return "; ".join(texts[:REMARKS_SHOWN]) + f"; and {rest} more" * (rest > 0)
