# mypy: ignore-errors
# Triton reads annotations as code, so the kernels have only those that they need.
"""The error of the spectra in scratch, its adjoint, and the pass over the signs."""

import triton
import triton.language as tl

from fmopt.objective import eager
from fmopt.objective.gpu.records import with_records
from fmopt.objective.gpu.tiles import (
    NARROW,
    block_diagonal,
    candidate_sum,
    dot,
    inverse_factor,
    load_signs,
    product,
)

MIN_SQUARED_ERROR = tl.constexpr(eager.MIN_SQUARED_ERROR)


@triton.jit
@with_records
def mean_error(
    problem, scratch, sign_genes, gram, failed, with_adjoint: tl.constexpr, group: tl.constexpr
):
    """Return each row's candidate's error `[row, 1]`, and twice the Gram matrix's adjoint.

    `with_adjoint` also leaves in `scratch.first` each frame's weights, over its residual's length.
    """
    inverse = inverse_factor(gram, problem, group)
    total = tl.full((gram.shape[0], NARROW), 0, tl.float32)
    gram_adjoint = tl.full(gram.shape, 0, tl.float32)
    for start in range(0, problem.frames, NARROW):
        frame = start + tl.arange(0, NARROW)[None, :]
        targets, stride = problem.targets + frame, problem.frame_stride
        hits = product(scratch.spectra, targets, stride, problem.harmonics, sign_genes)
        shares = dot(inverse, hits)
        squared = 1 - candidate_sum(shares * shares, group)
        length = tl.sqrt(tl.where(squared < MIN_SQUARED_ERROR, MIN_SQUARED_ERROR, squared))
        total += tl.where(frame < problem.frames, length, 0.0)
        if with_adjoint:
            weights = dot(tl.trans(inverse), shares)
            scaled = tl.where(squared < MIN_SQUARED_ERROR, 0.0, weights / (length * problem.frames))
            tl.store(scratch.first + frame, scaled)
            gram_adjoint = dot(scaled, tl.trans(weights), gram_adjoint)
    errors = tl.sum(total, axis=1, keep_dims=True) / problem.frames
    errors = tl.where(candidate_sum(failed, group) > 0, float("nan"), errors)
    return errors, block_diagonal(gram_adjoint, group)


@triton.jit
@with_records
def fill_spectra_adjoint(problem, scratch, sign_genes, gram_adjoint, tabulated: tl.constexpr):
    """Fill `scratch.second` with the error's derivative by each line, after `mean_error`."""
    tl.debug_barrier()
    for start in range(0, problem.lines, NARROW):
        line = start + tl.arange(0, NARROW)[None, :]
        weights = tl.load(problem.line_weights + line)
        if not tabulated:
            weights -= problem.stray_weight  # That part of the Gram matrix came from the waves.
        adjoint = dot(gram_adjoint, tl.load(scratch.spectra + line)) * weights
        if start < problem.harmonics:
            targets = problem.targets + line * problem.frame_stride
            pull = product(scratch.first, targets, 1, problem.frames)
            adjoint -= pull * load_signs(sign_genes, line, problem.harmonics)
        tl.store(scratch.second + line, adjoint)
    tl.debug_barrier()


@triton.jit
@with_records
def solve_signs(problem, rows, scratch, sign_genes, gram, group: tl.constexpr):
    """Give each of the `sign_genes`, in turn and in place, its better value."""
    inverse = inverse_factor(gram, problem, group)
    for start in range(0, problem.harmonics, NARROW):
        line = start + tl.arange(0, NARROW)[None, :]
        tl.store(scratch.first + line, dot(inverse, tl.load(scratch.spectra + line)))
    tl.debug_barrier()

    ranks: tl.constexpr = NARROW if 2 * group < NARROW else 2 * group
    principal = problem.principal + tl.arange(0, ranks)[None, :]
    shares = product(scratch.first, principal, ranks, problem.harmonics, sign_genes)
    for k in range(problem.harmonics):
        sign = tl.where(tl.load(sign_genes + k) >= 0.5, 1.0, -1.0)
        own = tl.load(scratch.first + k) * tl.load(principal + k * ranks)
        others = shares - sign * own
        vote = candidate_sum(tl.sum(others * own, axis=1, keep_dims=True), group)
        sign = tl.where(vote * sign < 0, -sign, sign)
        shares = others + sign * own
        tl.debug_barrier()
        tl.store(sign_genes + k, 0.5 + sign / 4, mask=rows.stored & (rows.carrier == 0))
    tl.debug_barrier()
