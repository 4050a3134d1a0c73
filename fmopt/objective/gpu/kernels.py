# mypy: ignore-errors
# Triton reads annotations as code, so the kernels have only those that they need.
"""The three kernels: scoring, descent, and the sweep of replacement and signs.

Each program takes blocks of candidates in turn, so a launch needs the same scratch memory
whatever the batch. `genes` and `out` are `[problem, candidate, gene]`, with `size` genes. Problems
lie `stride` apart in `genes`, which may be a slice.
"""

import triton
import triton.language as tl

from fmopt.objective import base
from fmopt.objective.gpu.error import fill_spectra_adjoint, mean_error, solve_signs
from fmopt.objective.gpu.launch import kernel
from fmopt.objective.gpu.records import with_records
from fmopt.objective.gpu.replacement import replace_carrier
from fmopt.objective.gpu.spectra import fill_spectra, pull_back
from fmopt.objective.gpu.tiles import NARROW, load_problem, own_scratch, rows_of

FIRST_STEP, MAX_STEP = tl.constexpr(base.FIRST_STEP), tl.constexpr(base.MAX_STEP)
STEP_GROWTH, STEP_SHRINKAGE = tl.constexpr(base.STEP_GROWTH), tl.constexpr(base.STEP_SHRINKAGE)


@triton.jit
@with_records
def _carrier_places(rows, width: tl.constexpr):
    """Return where each row's parameters lie in its genome, and which of them exist."""
    # With fewer than four columns and 32 rows, the compiler of Triton 3.3 crashes.
    parameter = tl.arange(0, 4 if width < 4 else triton.next_power_of_2(width))[None, :]
    return rows.carrier * width + parameter, rows.sounding & (parameter < width)


@triton.jit
@with_records
def _copy_signs(problem, rows, genome, out, size, scale, width: tl.constexpr):
    for start in range(problem.carriers * width, size, NARROW):
        gene = start + tl.arange(0, NARROW)[None, :]
        wanted = rows.stored & (rows.carrier == 0) & (gene < size)
        tl.store(out + gene, scale * tl.load(genome + gene, mask=wanted), mask=wanted)


@kernel
@with_records
def score(
    floats,
    records,
    memory,
    genes,
    errors,
    problems: tl.int32,
    candidates: tl.int32,
    size: tl.int32,
    stride: tl.int64,
    tiles: tl.int32,
    wave: tl.constexpr,
    width: tl.constexpr,
    height: tl.constexpr,
    group: tl.constexpr,
):
    """Fill `errors` `[problem, candidate]`."""
    scratch = own_scratch(memory, tiles, height)
    blocks = tl.cdiv(candidates, height // group)
    for task in range(tl.program_id(0), problems * blocks, tl.num_programs(0)):
        index = tl.cast(task // blocks, tl.int64)
        problem = load_problem(floats, records, index)
        rows = rows_of(task % blocks, candidates, problem.carriers, height, group)
        genome = genes + index * stride + rows.candidate * size
        places, exist = _carrier_places(rows, width)
        own = tl.load(genome + places, mask=exist, other=0.0)

        gram, failed = fill_spectra(problem, rows, scratch, own, wave, group)
        sign_genes = genome + problem.carriers * width
        error, _ = mean_error(problem, scratch, sign_genes, gram, failed, False, group)
        leading = rows.stored & (rows.carrier == 0)
        tl.store(errors + index * candidates + rows.candidate, error, mask=leading)


@kernel
@with_records
def descend(
    floats,
    records,
    memory,
    genes,
    out,
    errors,
    steps: tl.int32,
    gradient_only: tl.int32,
    problems: tl.int32,
    candidates: tl.int32,
    size: tl.int32,
    stride: tl.int64,
    tiles: tl.int32,
    wave: tl.constexpr,
    gradient: tl.constexpr,
    width: tl.constexpr,
    height: tl.constexpr,
    group: tl.constexpr,
):
    """Fill `out` with the best genes that `steps` of Rprop reach, or else with the gradient."""
    scratch = own_scratch(memory, tiles, height)
    blocks = tl.cdiv(candidates, height // group)
    for task in range(tl.program_id(0), problems * blocks, tl.num_programs(0)):
        index = tl.cast(task // blocks, tl.int64)
        problem = load_problem(floats, records, index)
        rows = rows_of(task % blocks, candidates, problem.carriers, height, group)
        genome = genes + index * stride + rows.candidate * size
        result = out + index * candidates * size + rows.candidate * size
        _copy_signs(problem, rows, genome, result, size, 1 - gradient_only, width)
        places, exist = _carrier_places(rows, width)
        own = tl.load(genome + places, mask=exist, other=0.0)
        sign_genes = genome + problem.carriers * width

        least = tl.full(rows.carrier.shape, 0, tl.float32)
        direction = tl.full(own.shape, 0, tl.float32)
        sizes = tl.full(own.shape, FIRST_STEP, tl.float32)
        for step in range(steps):
            gram, failed = fill_spectra(problem, rows, scratch, own, wave, group)
            error, adjoint = mean_error(problem, scratch, sign_genes, gram, failed, True, group)
            fill_spectra_adjoint(problem, scratch, sign_genes, adjoint, wave is None)
            slopes = pull_back(problem, scratch, own, adjoint, gradient)

            better = (error < least) | (step == 0)
            least = tl.where(better, error, least)
            kept = tl.where(gradient_only > 0, slopes, own)
            tl.store(result + places, kept, mask=exist & rows.stored & better)
            turned = tl.where(slopes > 0, 1.0, tl.where(slopes < 0, -1.0, 0.0))
            factor = tl.where(direction * turned > 0, STEP_GROWTH, STEP_SHRINKAGE)
            sizes = tl.where(step == 0, sizes, tl.minimum(sizes * factor, MAX_STEP))
            direction = turned
            own = tl.minimum(tl.maximum(own - sizes * direction, 0.0), 1.0)
        leading = rows.stored & (rows.carrier == 0)
        tl.store(errors + index * candidates + rows.candidate, least, mask=leading)


@kernel
@with_records
def sweep(
    floats,
    records,
    memory,
    genes,
    out,
    page_floats,
    page_records,
    atoms: tl.int32,
    problems: tl.int32,
    candidates: tl.int32,
    size: tl.int32,
    stride: tl.int64,
    tiles: tl.int32,
    wave: tl.constexpr,
    width: tl.constexpr,
    height: tl.constexpr,
    group: tl.constexpr,
):
    """Offer each carrier a replacement and then solve the signs; with no `atoms`, only solve."""
    scratch = own_scratch(memory, tiles, height)
    blocks = tl.cdiv(candidates, height // group)
    for task in range(tl.program_id(0), problems * blocks, tl.num_programs(0)):
        index = tl.cast(task // blocks, tl.int64)
        problem = load_problem(floats, records, index)
        rows = rows_of(task % blocks, candidates, problem.carriers, height, group)
        genome = genes + index * stride + rows.candidate * size
        result = out + index * candidates * size + rows.candidate * size
        _copy_signs(problem, rows, genome, result, size, 1, width)
        places, exist = _carrier_places(rows, width)
        own = tl.load(genome + places, mask=exist, other=0.0)
        sign_genes = result + problem.carriers * width

        # The spectra that follow one offer serve its sign pass and the next offer.
        offers = tl.where(atoms > 0, problem.carriers, 0)
        for slot in range(offers + 1):
            gram, _ = fill_spectra(problem, rows, scratch, own, wave, group)
            if (slot > 0) | (offers == 0):
                solve_signs(problem, rows, scratch, sign_genes, gram, group)
            if slot < offers:
                page = page_records + 4 * index
                own = replace_carrier(
                    problem,
                    rows,
                    scratch,
                    own,
                    sign_genes,
                    gram,
                    slot,
                    page_floats,
                    page,
                    atoms,
                    group,
                )
        tl.store(result + places, own, mask=exist & rows.stored)
