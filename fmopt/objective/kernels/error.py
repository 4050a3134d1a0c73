"""The error of a block of candidates, and its gradient. `objective.eager` defines both."""

from fmopt.jit import inner
from fmopt.objective.eager import MIN_SQUARED_ERROR
from fmopt.objective.kernels.algebra import (
    add_multiple,
    dot,
    factorise,
    multiply,
    solve_lower,
    solve_upper,
)
from fmopt.objective.kernels.lanes import Lanes, maximum, splat, sqrt
from fmopt.objective.kernels.layout import Setup, Work
from fmopt.objective.kernels.spectra import look_up
from fmopt.objective.kernels.waves import wave_gradient


@inner
def mean_error(setup: Setup, work: Work, problem: int) -> Lanes:
    """Return the error. Leaves `work.factor`, `work.shares` and `work.errors` for `gradient`."""
    signs, shares, frames = work.signs, work.shares, len(work.errors)
    for i in range(setup.carriers):
        signed, spectrum = work.basis[i], work.spectra[i]
        for k in range(len(signs)):
            signed[k] = spectrum[k] * signs[k]
    multiply(setup.frames[problem], work.basis, shares)
    factorise(work.gram, setup.ridge, work.factor)
    solve_lower(work.factor, shares, frames, shares)
    total = splat(0)
    for m in range(frames):
        unexplained = splat(1)
        for i in range(setup.carriers):
            unexplained -= shares[i, m] * shares[i, m]
        work.errors[m] = sqrt(maximum(unexplained, MIN_SQUARED_ERROR))
        total += work.errors[m]
    return total * (1 / frames)


@inner
def gradient(setup: Setup, work: Work, problem: int) -> None:
    """Fill `work.slopes` with the gradient of the error that `mean_error` last computed.

    The weights `w` are optimal, so they can be held fixed: a frame's squared error then changes
    by `w' dG w - 2 w' dh`, with `G` the Gram matrix and `h` the products with the target.
    """
    weights, frames, lines = work.shares, len(work.errors), work.spectra.shape[1]
    solve_upper(work.factor, weights)
    for m in range(frames):
        scale = (1 / frames) / work.errors[m]
        for i in range(setup.carriers):
            work.scaled[i, m] = weights[i, m] * scale
    moments = work.factor
    for i in range(setup.carriers):
        for j in range(setup.carriers):
            moments[i, j] = dot(work.scaled[i], weights[j], frames)

    slopes = work.basis
    multiply(setup.frames_transposed[problem], work.scaled, slopes)
    for i in range(setup.carriers):
        for k in range(lines):
            emitted = splat(0)
            for j in range(setup.carriers):
                emitted += moments[i, j] * work.spectra[j, k]
            wanted = slopes[i, k] * work.signs[k] if k < len(work.signs) else splat(0)
            slopes[i, k] = emitted * setup.gram_weights[problem, k] - wanted

    width = len(setup.ranges)
    if len(setup.table):
        for i in range(setup.carriers):
            look_up(setup, work, i, True, work.spectra[i])
            for p in range(width):
                count = 0 if setup.ranges[p, 2] else lines
                work.slopes[i * width + p] = dot(slopes[i], work.spectra[i], count)
    else:
        multiply(setup.sines_transposed, slopes, work.wave_slopes)
        for i in range(setup.carriers):
            for j in range(setup.carriers):
                scale = moments[i, j] * setup.wave_weights[problem, 0]
                add_multiple(work.wave_slopes[i], scale, work.waves[j], len(setup.phases))
            wave_gradient(setup, work, i)
