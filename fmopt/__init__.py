"""Find the FM synthesis patch that sounds like a recorded instrument note."""

from typing import TYPE_CHECKING

from fmopt import timbre
from fmopt.cores import limit_idle_spinning
from fmopt.errors import FmoptWarning, InputError
from fmopt.lazy import lazy_attributes
from fmopt.version import __version__ as __version__

if TYPE_CHECKING:
    from fmopt.experiments.analyze import analyze
    from fmopt.experiments.export import export
    from fmopt.experiments.fit import fit
    from fmopt.experiments.landscape import landscape
    from fmopt.experiments.render import render
    from fmopt.experiments.stretch import stretch
    from fmopt.experiments.sweeps.compare import compare
    from fmopt.experiments.sweeps.sweep import sweep
    from fmopt.experiments.sweeps.tune import tune
    from fmopt.models.synth import Synth
    from fmopt.patch.file import load_patch, save_patch
    from fmopt.synths.library import load_voices
    from fmopt.web.server import serve

__all__ = [
    "FmoptWarning",
    "InputError",
    "Synth",
    "analyze",
    "compare",
    "export",
    "fit",
    "landscape",
    "load_patch",
    "load_voices",
    "render",
    "save_patch",
    "serve",
    "stretch",
    "sweep",
    "timbre",
    "tune",
]

# These load on first use, so that `fmopt --help` does not wait for torch.
_HOMES = {
    "Synth": "models.synth",
    "analyze": "experiments.analyze",
    "compare": "experiments.sweeps.compare",
    "export": "experiments.export",
    "fit": "experiments.fit",
    "landscape": "experiments.landscape",
    "load_patch": "patch.file",
    "load_voices": "synths.library",
    "render": "experiments.render",
    "save_patch": "patch.file",
    "serve": "web.server",
    "stretch": "experiments.stretch",
    "sweep": "experiments.sweeps.sweep",
    "tune": "experiments.sweeps.tune",
}
__getattr__ = lazy_attributes(__name__, _HOMES)
limit_idle_spinning()


def __dir__() -> list[str]:
    return __all__
