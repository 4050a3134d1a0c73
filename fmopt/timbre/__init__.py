"""Jensen's timbre models: describe, change, morph and classify notes."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fmopt.experiments.timbre.classify import classify
    from fmopt.experiments.timbre.model import model
    from fmopt.timbre.file import load, save
    from fmopt.timbre.spectrum import brightness_wave

__all__ = ["brightness_wave", "classify", "load", "model", "save"]

# The twins of the command are built on this package, so they load on first use.
_HOMES = {
    "brightness_wave": "timbre.spectrum",
    "classify": "experiments.timbre.classify",
    "load": "timbre.file",
    "model": "experiments.timbre.model",
    "save": "timbre.file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fmopt.timbre' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fmopt.{_HOMES[name]}"), name)
