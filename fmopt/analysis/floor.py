"""The error that a few fixed spectra would leave, if they could have any shape at all."""

import numpy as np
import torch

from fmopt.analysis.frames import spread
from fmopt.analysis.target import Target

FRAMES, ROUNDS = 100, 4


def fixed_spectra_floor(target: Target, count: int) -> float:
    """Return the error of the best `count` spectra, mixed freely in each frame.

    Singular vectors minimise the sum of squared errors. Reweighting each frame by its last error
    turns that into the mean error, so this is an estimate of the floor and not a proof.
    """
    frames = np.unique(spread(np.flatnonzero(target.audible), FRAMES))
    shapes = target.amplitudes[:, frames] / target.levels[frames]
    if count >= min(shapes.shape):
        return 0.0
    # NumPy's linear algebra would start threads that go on spinning while a sweep searches.
    spectra = torch.linalg.qr(torch.from_numpy(shapes), mode="r").R  # The same distances.
    errors = torch.ones(len(frames), dtype=spectra.dtype)
    for _ in range(ROUNDS):
        basis = torch.linalg.eigh(spectra / (errors + 1e-4) @ spectra.T)[1][:, -count:]
        errors = (spectra - basis @ (basis.T @ spectra)).norm(dim=0)
    return float(errors.mean())
