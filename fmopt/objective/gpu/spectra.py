# mypy: ignore-errors
# Triton reads annotations as code, so the kernels have only those that they need.
"""From genes `[row, parameter]` to spectra, and from the spectra's adjoint back to the genes.

A model with a table is interpolated. Any other names its `wave` and `gradient`, from `waves.py`.
"""

import triton
import triton.language as tl

from fmopt.objective.gpu.records import with_records
from fmopt.objective.gpu.tiles import NARROW, WIDE, block_diagonal, dot, product
from fmopt.objective.gpu.waves import generated


@triton.jit
@with_records
def fill_spectra(problem, rows, scratch, genes, wave: tl.constexpr, group: tl.constexpr):
    """Fill `scratch.spectra`. Return the Gram matrix, and which rows' waves are not finite."""
    tl.debug_barrier()
    if wave is None:
        gram = _interpolate(problem, rows, scratch, genes)
        failed = tl.full(rows.carrier.shape, 0, tl.float32)
    else:
        gram, failed = _transform(problem, rows, scratch, genes, wave)
    tl.debug_barrier()
    return block_diagonal(gram, group), failed


@triton.jit
@with_records
def _range_row(problem, genes, row: tl.constexpr):
    return tl.load(problem.ranges + row * NARROW + tl.arange(0, genes.shape[1])[None, :])


@triton.jit
@with_records
def _levels(problem, genes):
    """Return the bin that each gene falls in, and how far along it."""
    bins = _range_row(problem, genes, 2)
    # The comparison also sends NaN to the first bin, so that no gene reads outside the table.
    level = tl.where(genes > 0, tl.minimum(tl.floor(genes * bins), bins - 1), 0.0)
    return level, genes * bins - level


@triton.jit
@with_records
def _table_position(problem, genes):
    """Return the first of the four rows to interpolate, and the place between the middle two."""
    level, along = _levels(problem, genes)
    row = tl.sum(level * _range_row(problem, genes, 3), axis=1, keep_dims=True)
    x = tl.sum(along * _range_row(problem, genes, 4), axis=1, keep_dims=True)
    return row.to(tl.int32) * problem.line_stride, x


@triton.jit
@with_records
def _blend(problem, at, first, second, third, fourth):
    source, stride = problem.source + at, problem.line_stride
    return (
        tl.load(source) * first
        + tl.load(source + stride) * second
        + tl.load(source + 2 * stride) * third
        + tl.load(source + 3 * stride) * fourth
    )


@triton.jit
@with_records
def _interpolate(problem, rows, scratch, genes):
    row, x = _table_position(problem, genes)
    before = tl.where(rows.sounding, x * (x - 1) / 6, 0.0)
    after = tl.where(rows.sounding, (x + 1) * (x - 2) / 2, 0.0)
    gram = tl.full((genes.shape[0], genes.shape[0]), 0, tl.float32)
    for start in range(0, problem.lines, NARROW):
        line = start + tl.arange(0, NARROW)[None, :]
        spectra = _blend(
            problem, row + line, before * (2 - x), after * (x - 1), -after * x, before * (x + 1)
        )
        tl.store(scratch.spectra + line, spectra)
        gram = dot(spectra * tl.load(problem.line_weights + line), tl.trans(spectra), gram)
    return gram


@triton.jit
@with_records
def _transform(problem, rows, scratch, genes, wave: tl.constexpr):
    level, _ = _levels(problem, genes)
    unit = tl.where(_range_row(problem, genes, 4) > 0, genes, level)
    values = _range_row(problem, genes, 0) + _range_row(problem, genes, 1) * unit
    tl.store(scratch.parameters + tl.arange(0, genes.shape[1])[None, :], values)
    tl.debug_barrier()

    gram = tl.full((genes.shape[0], genes.shape[0]), 0, tl.float32)
    failed = tl.full((genes.shape[0], NARROW), 0, tl.float32)
    for start in range(0, problem.samples, NARROW):
        sample = start + tl.arange(0, NARROW)[None, :]
        waves = getattr(generated, wave)(scratch.parameters, tl.load(problem.phases + sample))
        waves = tl.where(rows.sounding & (sample < problem.samples), waves, 0.0)
        # In the products that follow, one NaN would spread to the other candidates.
        finite = tl.abs(waves) < float("inf")
        failed, waves = tl.where(finite, failed, 1.0), tl.where(finite, waves, 0.0)
        tl.store(scratch.waves + sample, waves)
        gram = dot(waves, tl.trans(waves), gram)
    gram *= problem.stray_weight * 2 / problem.samples
    tl.debug_barrier()

    for start in range(0, problem.lines, WIDE):
        line = start + tl.arange(0, WIDE)[None, :]
        spectra = product(
            scratch.waves, problem.source + line, problem.line_stride, problem.samples
        )
        tl.store(scratch.spectra + line, spectra)
    tl.debug_barrier()
    for start in range(0, problem.lines, NARROW):
        narrow = start + tl.arange(0, NARROW)[None, :]
        part = tl.load(scratch.spectra + narrow)
        weights = tl.load(problem.line_weights + narrow) - problem.stray_weight
        gram = dot(part * weights, tl.trans(part), gram)
    return gram, tl.sum(failed, axis=1, keep_dims=True)


@triton.jit
@with_records
def pull_back(problem, scratch, genes, gram_adjoint, gradient: tl.constexpr):
    """Return the gradient `[row, parameter]`, given the spectra's adjoint in `scratch.second`."""
    if gradient is None:
        row, x = _table_position(problem, genes)
        square = 3 * x * x
        total = tl.full((genes.shape[0], NARROW), 0, tl.float32)
        for start in range(0, problem.lines, NARROW):
            line = start + tl.arange(0, NARROW)[None, :]
            total += tl.load(scratch.second + line) * _blend(
                problem,
                row + line,
                (6 * x - square - 2) / 6,
                (square - 4 * x - 1) / 2,
                (2 * x - square + 2) / 2,
                (square - 1) / 6,
            )
        slopes = tl.sum(total, axis=1, keep_dims=True) * _range_row(problem, genes, 2)
    else:
        parameter = tl.arange(0, genes.shape[1])[None, :]
        gram_adjoint *= problem.stray_weight * 2 / problem.samples
        slopes = tl.full(genes.shape, 0, tl.float32)
        for start in range(0, problem.samples, NARROW):
            sample = start + tl.arange(0, NARROW)[None, :]
            sines = problem.source + sample * problem.line_stride
            adjoint = product(scratch.second, sines, 1, problem.lines)
            adjoint = dot(gram_adjoint, tl.load(scratch.waves + sample), adjoint)
            # Padding has no adjoint, but at its phase of 0 a wave's derivative may be infinite.
            phase = tl.load(problem.phases + tl.minimum(sample, problem.samples - 1))
            slopes += getattr(generated, gradient)(scratch.parameters, phase, adjoint, parameter)
        slopes *= _range_row(problem, genes, 1)
    return tl.where(_range_row(problem, genes, 4) > 0, slopes, 0.0)
