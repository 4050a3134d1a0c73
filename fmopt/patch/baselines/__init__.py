"""Patches of methods other than FM. Each stores its own numbers, and is played as sines."""

from fmopt.patch.baselines.additive import AdditivePatch
from fmopt.patch.baselines.source_filter import SourceFilterPatch
from fmopt.patch.baselines.waveshaping import WaveshapingPatch
from fmopt.patch.baselines.wavetable import WavetablePatch

__all__ = ["AdditivePatch", "SourceFilterPatch", "WaveshapingPatch", "WavetablePatch"]
