# mypy: ignore-errors
# Triton reads annotations as code, so the kernels have only those that they need.
"""What a program knows of its problem and its rows, and the algebra that the kernels share.

Threads of a program pass tiles to one another through scratch memory, so a barrier stands before
and after each loop that writes there.
"""

import triton
import triton.language as tl

from fmopt.objective.gpu import packing
from fmopt.objective.gpu.records import Problem, Rows, Scratch, with_records

NARROW, WIDE = tl.constexpr(packing.NARROW), tl.constexpr(packing.WIDE)


@triton.jit
def located(floats, offset):
    """Return the address of a packed tensor."""
    return floats + tl.multiple_of(tl.load(offset), NARROW)


@triton.jit
@with_records
def load_problem(floats, records, index):
    record = records + index * 12
    lines, frames = tl.load(record + 2).to(tl.int32), tl.load(record + 4).to(tl.int32)
    scalars = located(floats, record + 11)
    return Problem(
        tl.load(record).to(tl.int32),
        tl.load(record + 1).to(tl.int32),
        lines,
        tl.load(record + 3).to(tl.int32),
        frames,
        (lines + WIDE - 1) // WIDE * WIDE,
        (frames + NARROW - 1) // NARROW * NARROW,
        located(floats, record + 5),
        located(floats, record + 6),
        located(floats, record + 7),
        located(floats, record + 8),
        located(floats, record + 9),
        located(floats, record + 10),
        tl.load(scalars),
        tl.load(scalars + 1),
    )


@triton.jit
@with_records
def rows_of(block, candidates, carriers, height: tl.constexpr, group: tl.constexpr):
    """Return the rows of one block of candidates. Each candidate has a `group` of them."""
    row = tl.arange(0, height)[:, None]
    candidate, carrier = block * (height // group) + row // group, row % group
    sounding = carrier < carriers
    stored = sounding & (candidate < candidates)
    return Rows(tl.minimum(candidate, candidates - 1), carrier, sounding, stored)


@triton.jit
@with_records
def own_scratch(memory, tiles, height: tl.constexpr):
    """Return this program's scratch, in which each area is so many wide `tiles` long."""
    span = tiles * WIDE
    stride = 4 * span + WIDE
    start = memory + tl.program_id(0).to(tl.int64) * height * stride
    row = start + tl.arange(0, height)[:, None] * stride
    return Scratch(row + 4 * span, row, row + span, row + 2 * span, row + 3 * span, stride)


@triton.jit
def dot(left, right, total=None):
    # Before Triton 3.4, `tl.dot` mistakes a None that is passed on for a tensor.
    start = tl.full((left.shape[0], right.shape[1]), 0, tl.float32) if total is None else total
    # Tensor cores' precision would swamp the small errors of good candidates.
    return tl.dot(left, right, start, input_precision="ieee")


@triton.jit
def product(rows, columns, stride, count, sign_genes=None):
    """Return the sums over `k < count` of `rows[k] * columns[k * stride]`, with any signs."""
    total = tl.full((rows.shape[0], columns.shape[1]), 0, tl.float32)
    for start in range(0, count, NARROW):
        k = start + tl.arange(0, NARROW)
        left = tl.load(rows + k[None, :])
        if sign_genes is not None:
            left *= load_signs(sign_genes, k[None, :], count)
        total = dot(left, tl.load(columns + k[:, None] * stride), total)
    return total


@triton.jit
def load_signs(sign_genes, harmonic, harmonics):
    """Return 1 or -1 for each harmonic, and 0 past the last."""
    genes = tl.load(sign_genes + harmonic, mask=harmonic < harmonics, other=0.0)
    return tl.where(harmonic < harmonics, tl.where(genes >= 0.5, 1.0, -1.0), 0.0)


@triton.jit
def candidate_sum(tile, group: tl.constexpr):
    """Give each row the sum of its candidate's rows."""
    grouped = tl.reshape(tile, (tile.shape[0] // group, group, tile.shape[1]))
    total = tl.broadcast_to(tl.sum(grouped, axis=1, keep_dims=True), grouped.shape)
    return tl.reshape(total, tile.shape)


@triton.jit
def block_diagonal(square, group: tl.constexpr):
    """Keep the entries of `[row, row]` that pair two carriers of one candidate."""
    candidate = tl.arange(0, square.shape[0]) // group
    return tl.where(candidate[:, None] == candidate[None, :], square, 0.0)


@triton.jit
@with_records
def inverse_factor(gram, problem, group: tl.constexpr):
    """Return `L^-1`, where `L L' = gram + ridge I`, for all of a block-diagonal `gram` at once.

    Triton cannot index registers, so a mask picks each row and column.
    """
    place = tl.arange(0, gram.shape[0])
    down, across = (place % group)[:, None], (place % group)[None, :]
    same = (place // group)[:, None] == (place // group)[None, :]
    inverse = tl.where(place[:, None] == place[None, :], 1.0, 0.0)
    for i in range(problem.carriers):
        row = tl.sum(tl.where(down == i, gram, 0.0), axis=0, keep_dims=True)
        column = tl.sum(tl.where(across == i, gram, 0.0), axis=1, keep_dims=True)
        pivot = tl.sum(tl.where(same & (across == i), row, 0.0), axis=1, keep_dims=True)
        pivot = tl.maximum(pivot, 0.0) + problem.ridge
        factor = tl.where(same & (down > i), tl.div_rn(column, pivot), 0.0)
        gram -= factor * row
        inverse -= factor * tl.sum(tl.where(down == i, inverse, 0.0), axis=0, keep_dims=True)
        inverse = tl.where(down == i, inverse * tl.div_rn(1.0, tl.sqrt_rn(pivot)), inverse)
    return inverse
