"""Losses, the weight solve, and the objective that optimisers minimise.

A user's own loss builds on `Loss`.
"""

from fmopt.objective.losses import Compressive, FormantWeighted, Loss

__all__ = ["Compressive", "FormantWeighted", "Loss"]
