"""A whole number that is given for a real setting arrives as a float."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import torch

from fmopt.checks import Between, Checked
from fmopt.objective import Loss


@dataclass(frozen=True)
class Mixed(Checked):
    plain: float = 1
    bounded: Annotated[float, Between(0, 5)] | None = 2
    chosen: Literal["auto"] | float = 3
    either: int | float = 4
    count: int = 5
    listed: Sequence[float] = (6, 7)
    pair: tuple[int, float] = (8, 9)
    named: dict[str, float] = field(default_factory=lambda: {"a": 10})


def test_only_what_is_annotated_as_real_is_converted():
    wanted = [1.0, 2.0, 3.0, 4, 5, (6.0, 7.0), (8, 9.0), {"a": 10.0}]
    assert repr(list(vars(Mixed()).values())) == repr(wanted)
    other = Mixed(bounded=None, chosen="auto")
    assert (other.bounded, other.chosen) == (None, "auto")


@dataclass(frozen=True)
class Bright(Loss):
    tilt: float = 0.25

    def emphasis(self, amplitudes, f0_hz):
        return torch.arange(1, len(amplitudes) + 1) ** self.tilt


def test_the_manuals_loss_takes_a_whole_negative_tilt():
    assert Bright(tilt=-2).emphasis(torch.ones(2, 1), 220).tolist() == [1, 0.25]
