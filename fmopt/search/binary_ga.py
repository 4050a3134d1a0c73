"""The binary genetic algorithm of Horner (1993), Johnson (1995) and Luo (2017)."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import torch
from torch import Tensor

from fmopt.checks import Between, Share
from fmopt.search.base import Optimizer, PopulationSize
from fmopt.search.budget import Search
from fmopt.search.operators import Population, one_point_crossover, roulette, take, tournament


class BitCode:
    """Converts between genes and bit strings, most significant bit first.

    A discrete gene gets the bits that its levels need, so a sign has one and 16 ratios have four.
    """

    def __init__(self, search: Search, real_bits: int) -> None:
        levels, device = search.space.levels, search.levels.device
        widths = [max(1, (count - 1).bit_length()) if count else real_bits for count in levels]
        bits = [(gene, bit) for gene, width in enumerate(widths) for bit in reversed(range(width))]
        self._owners, self._shifts = torch.tensor(bits).T.to(device)
        self._codes = torch.tensor([2.0**width for width in widths]).to(device)
        # Real genes reach both ends of their range; discrete ones sit in the middle of a bin.
        self._offsets = (search.levels > 0) / 2
        self._spans = self._codes - 1 + 2 * self._offsets

    def encode(self, genes: Tensor) -> Tensor:
        """Return the nearest bit strings `[..., bit]`."""
        codes = (genes * self._spans - self._offsets).round().clamp(min=0).minimum(self._codes - 1)
        return torch.bitwise_and(codes.long()[..., self._owners] >> self._shifts, 1).bool()

    def decode(self, bits: Tensor) -> Tensor:
        """Return the genes of bit strings."""
        codes = self._codes.new_zeros(*bits.shape[:-1], len(self._codes))
        codes.index_add_(-1, self._owners, (bits.long() << self._shifts).float())
        return (codes + self._offsets) / self._spans


class BinaryState(NamedTuple):
    """The population is kept as genes, so that refined ones can be encoded again."""

    parents: Population
    code: BitCode


@dataclass(frozen=True)
class BinaryGA(Optimizer[BinaryState]):
    """One-point crossover and bit flips, on strings that include a bit for each sign.

    Attributes:
        selection: A binary `tournament`, or a `roulette` wheel on `1 / error`.
        crossover: Chance that a pair is crossed.
        mutation: Chance that each bit flips.
        elites: How many of the best survive unchanged.
        real_bits: Bits for a real parameter.
    """

    population: PopulationSize = 50
    selection: Literal["tournament", "roulette"] = "tournament"
    crossover: Share = 0.6
    mutation: Share = 0.01
    elites: Annotated[int, Between(0, 1000)] = 1
    real_bits: Annotated[int, Between(1, 20)] = 7

    def first_generation(self, search: Search) -> Tensor:
        code = BitCode(search, self.real_bits)
        return code.decode(code.encode(super().first_generation(search)))

    def start(self, first: Population, search: Search) -> BinaryState:
        return BinaryState(first, BitCode(search, self.real_bits))

    def ask(self, state: BinaryState, search: Search) -> Tensor:
        (genes, errors), random = state.parents, search.random
        count = self.population + self.population % 2
        if self.selection == "roulette":
            chosen = roulette(errors, count, random)
        else:
            chosen = tournament(errors, count, 2, random)
        first, second = state.code.encode(take(genes, chosen)).chunk(2, dim=1)
        bits = one_point_crossover(first, second, self.crossover, random)[:, : self.population]
        return state.code.decode(bits ^ random.chance(self.mutation, *bits.shape[1:]))

    def tell(self, state: BinaryState, scored: Population, search: Search) -> BinaryState:
        return state._replace(parents=state.parents.fittest(self.elites).joined(scored))
