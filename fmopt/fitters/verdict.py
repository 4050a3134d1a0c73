"""A fit's verdict in words: how near it sounds, in what way it differs, and what to try."""

from typing import Any

from fmopt.analysis.comparison import Comparison
from fmopt.fitters.base import Task
from fmopt.models import BUILT_IN, Model

# Under this many numbers, the size is what holds a fit by ear back. The default allows the second.
AMPLE_NUMBERS, USUAL_NUMBERS = 1000, 1500


def verdict_figures(comparison: Comparison) -> dict[str, Any]:
    """Return what `metrics.json` says of the comparison."""
    return {
        "auditory_distance": comparison.distance,
        "dissimilarity": comparison.dissimilarity,
        "match": comparison.quality,
        "faults": list(comparison.faults) if comparison.quality != "close" else [],
    }


def poor_match_warnings(comparison: Comparison, task: Task) -> list[str]:
    """Return a warning if the match is poor, and none otherwise."""
    if comparison.quality != "poor":
        return []
    faults, remedy = " and ".join(comparison.faults[:2]), _remedy(task)
    return [f"the match is poor ({faults})" + f"; {remedy}" * bool(remedy)]


def _remedy(task: Task) -> str | None:
    """Return advice that usually helps, if there is any.

    The words after `try` can be added to the same command. `docs/accuracy.md` has their gains.
    """
    settings = task.settings
    if settings.shared:
        return "a note that is fitted by itself usually comes nearer"
    if not isinstance(settings.model, Model):
        return "the default model has more freedom, and usually comes nearer"
    if not settings.by_ear:
        # The experiment's own model would refuse the ranges of another.
        has_ranges = any(settings.model.ranges.values()) and settings.model_name in BUILT_IN
        return "try experiment=ear loss=auditory" + f" model={settings.model_name}" * has_ranges
    if task.numbers is not None and task.numbers < AMPLE_NUMBERS:
        return f"try max_numbers={USUAL_NUMBERS}" + " max_share=null" * bool(settings.max_share)
    if not settings.noise:
        return "try noise=true transients=true"
    # More numbers buy more pulses. A pitched sound that is still poor gains little from anything.
    if settings.max_numbers is not None and "unpitched" in task.target.kinds:
        return "try max_numbers=null"
    return None
