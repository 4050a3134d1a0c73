# mypy: ignore-errors
# Triton reads annotations as code, so the kernels have only those that they need.
"""Survivors, the best so far, and a generation's statistics.

A member's rank is a count of those ahead of it. That is quadratic in the population, but needs no
passes over it, and equals a stable sort's position. Populations are `[problem, member, ...]`.
"""

import triton
import triton.language as tl

from fmopt.objective.gpu.launch import kernel
from fmopt.search import hybrid

BASIN_BINS, BASIN_MODULUS = tl.constexpr(hybrid.BASIN_BINS), tl.constexpr(hybrid.BASIN_MODULUS)
PLACE_FACTOR, CODE_OFFSET = tl.constexpr(hybrid.PLACE_FACTOR), tl.constexpr(hybrid.CODE_OFFSET)
# How many members a program takes, and how many others or genes it reads at a time.
MEMBERS, STEP = tl.constexpr(64), tl.constexpr(32)


@triton.jit
def _own_members(total):
    """Return this program's problem, and its members `[member, 1]`."""
    blocks = tl.cdiv(total, MEMBERS)
    member = tl.program_id(0) % blocks * MEMBERS + tl.arange(0, MEMBERS)[:, None]
    return (tl.program_id(0) // blocks).to(tl.int64), member


@triton.jit
def _rank(errors, member, total, classes=None, within_class: tl.constexpr = False):
    """Count the members ahead: those of a lower class, and then those with less error."""
    own = tl.load(errors + member, mask=member < total, other=0.0)
    if classes is not None:
        own_class = tl.load(classes + member, mask=member < total, other=0)
    counts = tl.full((MEMBERS, STEP), 0, tl.int32)
    for start in range(0, total, STEP):
        other = start + tl.arange(0, STEP)[None, :]
        theirs = tl.load(errors + other, mask=other < total, other=0.0)
        ahead = (theirs < own) | ((theirs == own) & (other < member))
        if classes is not None:
            their_class = tl.load(classes + other, mask=other < total, other=0)
            ahead &= their_class == own_class
            if not within_class:
                ahead |= their_class < own_class
        counts += (ahead & (other < total)).to(tl.int32)
    return tl.sum(counts, axis=1, keep_dims=True)


@triton.jit
def _pooled(old_values, new_values, problem, member, old, new, size, gene, wanted):
    """Load from the old population followed by the new, with `size` values for each member."""
    # Some of AMD's compilers fail on a choice between two pointers, so each has a load of its own.
    old_place = (problem * old + member) * size + gene
    new_place = (problem * new + member - old) * size + gene
    old_value = tl.load(old_values + old_place, mask=wanted & (member < old), other=0.0)
    new_value = tl.load(new_values + new_place, mask=wanted & (member >= old), other=0.0)
    return tl.where(member < old, old_value, new_value)


@triton.jit
def _copy_pooled(old_genes, new_genes, problem, member, old, new, size, destination, wanted):
    for start in range(0, size, STEP):
        gene = start + tl.arange(0, STEP)[None, :]
        mask = wanted & (gene < size)
        value = _pooled(old_genes, new_genes, problem, member, old, new, size, gene, mask)
        tl.store(destination + gene, value, mask=mask)


@kernel
def keep_elite(
    old_genes,
    old_errors,
    new_genes,
    new_errors,
    genes,
    errors,
    old: tl.int32,
    new: tl.int32,
    size: tl.int32,
    elite: tl.int32,
):
    """`GeneticAlgorithm.tell`: the `elite` best of the old population, then the new one."""
    problem, member = _own_members(old + new)
    place = tl.where(
        member < old, _rank(old_errors + problem * old, member, old), elite + member - old
    )
    wanted = tl.where(member < old, place < elite, member < old + new)
    place += problem * (elite + new)
    error = _pooled(old_errors, new_errors, problem, member, old, new, 1, 0, wanted)
    tl.store(errors + place, error, mask=wanted)
    _copy_pooled(
        old_genes, new_genes, problem, member, old, new, size, genes + place * size, wanted
    )


@kernel
def pool_basins(
    old_genes,
    old_errors,
    new_genes,
    new_errors,
    levels,
    basins,
    errors,
    old: tl.int32,
    new: tl.int32,
    size: tl.int32,
    carriers: tl.int32,
    width: tl.int32,
    ageing: tl.float32,
):
    """Fill the `errors` and `basins` of the aged old population followed by the new."""
    problem, member = _own_members(old + new)
    exists, place = member < old + new, problem * (old + new) + member
    error = _pooled(old_errors, new_errors, problem, member, old, new, 1, 0, exists)
    tl.store(errors + place, tl.where(member < old, error * ageing, error), mask=exists)
    basin = tl.full(member.shape, 0, tl.int64)
    for carrier in range(carriers):
        code = tl.full(member.shape, CODE_OFFSET, tl.int64)
        for parameter in range(width):
            at = carrier * width + parameter
            gene = _pooled(old_genes, new_genes, problem, member, old, new, size, at, exists)
            bins = tl.load(levels + problem * width + parameter)
            n = tl.cast(parameter + 1, tl.int64)
            level = (gene * tl.where(bins > 0, bins, BASIN_BINS)).to(tl.int64)
            code += level * (n * n * n * n * n * PLACE_FACTOR)
        remainder = code * code % BASIN_MODULUS
        basin += tl.where(remainder < 0, remainder + BASIN_MODULUS, remainder) * code
    tl.store(basins + place, basin, mask=exists)


@kernel
def mark_repeats(errors, basins, repeated, total: tl.int32):
    """Mark each member that has a better one in its basin."""
    problem, member = _own_members(total)
    ahead = _rank(errors + problem * total, member, total, basins + problem * total, True)
    tl.store(repeated + problem * total + member, tl.minimum(ahead, 1), mask=member < total)


@kernel
def keep_distinct(
    old_genes,
    new_genes,
    pool_errors,
    repeated,
    genes,
    errors,
    old: tl.int32,
    new: tl.int32,
    size: tl.int32,
):
    """The end of `Hybrid.tell`: the best of the pool, with the repeats last."""
    problem, member = _own_members(old + new)
    pool = problem * (old + new)
    rank = _rank(pool_errors + pool, member, old + new, repeated + pool)
    wanted, place = (member < old + new) & (rank < new), problem * new + rank
    tl.store(errors + place, tl.load(pool_errors + pool + member, mask=wanted), mask=wanted)
    _copy_pooled(
        old_genes, new_genes, problem, member, old, new, size, genes + place * size, wanted
    )


@kernel
def keep_best(
    genes,
    errors,
    old_genes,
    old_errors,
    best_genes,
    best_errors,
    count: tl.int32,
    size: tl.int32,
    stride: tl.int64,
):
    """Turn NaN `errors` to infinity, in place, and keep the better of their best and the old."""
    problem = tl.program_id(0).to(tl.int64)
    least, best = tl.load(old_errors + problem), -1
    for start in range(0, count, MEMBERS * 4):
        member = start + tl.arange(0, MEMBERS * 4)
        at = errors + problem * count + member
        error = tl.load(at, mask=member < count, other=float("inf"))
        error = tl.where(error == error, error, float("inf"))
        tl.store(at, error, mask=member < count)
        lowest, place = tl.min(error, axis=0, return_indices=True)
        best, least = tl.where(lowest < least, start + place, best), tl.minimum(lowest, least)
    tl.store(best_errors + problem, least)
    for start in range(0, size, STEP):
        gene = start + tl.arange(0, STEP)
        exists, place = gene < size, problem * size + gene
        kept = tl.load(old_genes + place, mask=exists)
        found = tl.load(genes + problem * stride + tl.maximum(best, 0) * size + gene, mask=exists)
        tl.store(best_genes + place, tl.where(best < 0, kept, found), mask=exists)


@kernel
def statistics(
    genes,
    errors,
    best_errors,
    point,
    problems: tl.int32,
    count: tl.int32,
    size: tl.int32,
    carrier_genes: tl.int32,
):
    """`Search.statistics`, into `point` `[(best, median, diversity), problem]`."""
    problem, member = _own_members(count)
    rank = _rank(errors + problem * count, member, count)
    middle = (member < count) & (rank == (count - 1) // 2)
    median = tl.load(errors + problem * count + member, mask=middle)
    tl.store(point + problems + problem + 0 * member, median, mask=middle)
    if tl.program_id(0) % tl.cdiv(count, MEMBERS) == 0:
        tl.store(point + problem, tl.load(best_errors + problem))
        deviations = tl.full((1, STEP), 0, tl.float32)
        for start in range(0, carrier_genes, STEP):
            gene = start + tl.arange(0, STEP)[None, :]
            own, exists = genes + problem * count * size + gene, gene < carrier_genes
            # Offsets from one member keep the variance of a converged population exact.
            origin = tl.load(own, mask=exists, other=0.0)
            total, squares = tl.zeros_like(deviations), tl.zeros_like(deviations)
            for first in range(0, count, MEMBERS):
                mask = exists & (first + member < count)
                offset = tl.where(
                    mask, tl.load(own + (first + member) * size, mask=mask) - origin, 0
                )
                total += tl.sum(offset, axis=0, keep_dims=True) / count
                squares += tl.sum(offset * offset, axis=0, keep_dims=True) / count
            deviations += tl.sqrt(tl.maximum(squares - total * total, 0.0))
        tl.store(point + 2 * problems + problem, tl.sum(deviations) / carrier_genes)
