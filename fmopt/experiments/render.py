"""`fmopt render`: a patch, played."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fmopt.audio.write import float_wav
from fmopt.errors import InputError
from fmopt.experiments.folder import Destination
from fmopt.files import PathName
from fmopt.patch.base import Playable
from fmopt.patch.file import load_patch
from fmopt.patch.play import play


def render(
    patch: Playable | PathName, *, out: PathName | None = None, overwrite: bool = False
) -> NDArray[np.float32]:
    """Return the sound of a patch or patch file, at the patch's `sample_rate_hz`.

    Args:
        out: A WAV file to write it to. Without it nothing is written.
        overwrite: Whether to replace a file that is there.
    """
    path = None if out is None else Path(out)
    if path is not None and path.suffix.lower() != ".wav":
        raise InputError(f"out={path} must name a .wav file")
    destination = path and Destination.of(path.parent, (path.name,), overwrite=overwrite)
    loaded = patch if isinstance(patch, Playable) else load_patch(patch)
    audio = play(loaded)
    if destination:
        destination.write({destination.names[0]: float_wav(audio, loaded.sample_rate_hz)})
    return audio
