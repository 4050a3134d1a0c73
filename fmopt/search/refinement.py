"""Gradient refinement of the real genes, alone or inside any optimiser."""

from dataclasses import dataclass
from typing import Annotated, Literal

from fmopt.checks import Between, Checked, Count
from fmopt.search.budget import Search
from fmopt.search.operators import Population, ranking


@dataclass(frozen=True)
class Refinement(Checked):
    """When gradient steps join the search.

    Attributes:
        when: `none`, at the `end`, or `periodic`: every few generations and at the end.
        inherit: `lamarckian` writes refined genes back; `baldwinian` passes on only their errors.
        every: Generations between periodic refinements.
        candidates: How many of the best are refined.
        steps: Gradient steps in a periodic refinement.
        final_steps: Gradient steps at the end.
    """

    when: Literal["none", "end", "periodic"] = "none"
    inherit: Literal["lamarckian", "baldwinian"] = "lamarckian"
    every: Count = 10
    candidates: Annotated[int, Between(1, 1_000_000)] = 16
    steps: Count = 8
    final_steps: Count = 40

    def apply(self, scored: Population, search: Search) -> Population:
        """Return a generation with its best members refined, each in its own place."""
        positions = ranking(scored.errors)[:, : self.candidates]
        refined = search.polish(scored.pick(positions).genes, steps=self.steps)
        changed = scored.put(positions, refined)
        return changed if self.inherit == "lamarckian" else Population(scored.genes, changed.errors)
