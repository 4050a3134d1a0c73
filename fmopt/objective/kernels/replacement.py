"""Sign passes and carrier replacement for a block. `objective.eager` defines both."""

from fmopt.jit import inner
from fmopt.objective.kernels.algebra import (
    TILE_ROWS,
    add_multiple,
    dot,
    factorise,
    multiply,
    multiply_tile,
    solve_lower,
)
from fmopt.objective.kernels.lanes import (
    WIDTH,
    Lanes,
    LanesArray,
    lane,
    load,
    maximum,
    splat,
    where_less,
)
from fmopt.objective.kernels.layout import Job, Setup, Work


@inner
def _orthonormalise(setup: Setup, work: Work, problem: int) -> None:
    """Fill `work.basis`, and `work.shares` with its products with the signed principal spectra."""
    factorise(work.gram, setup.ridge, work.factor)
    solve_lower(work.factor, work.spectra, work.spectra.shape[1], work.basis)
    signed = work.probes[: setup.carriers]
    for i in range(setup.carriers):
        for k in range(len(work.signs)):
            signed[i, k] = work.basis[i, k] * work.signs[k]
    multiply(setup.principal[problem], signed, work.shares)


@inner
def solve_signs(setup: Setup, work: Work, problem: int) -> None:
    """Give each sign, in turn, its better value."""
    _orthonormalise(setup, work, problem)
    principal, basis, shares = setup.principal[problem], work.basis, work.shares
    for k in range(len(work.signs)):
        vote, leverage, power = splat(0), splat(0), splat(0)
        for j in range(len(principal)):
            power += principal[j, k] * principal[j, k]
        for i in range(setup.carriers):
            fitted = splat(0)
            for j in range(len(principal)):
                fitted += shares[i, j] * principal[j, k]
            vote += fitted * basis[i, k]
            leverage += basis[i, k] * basis[i, k]
        change = where_less(vote * work.signs[k], leverage * power, work.signs[k] * -2, 0)
        work.signs[k] += change
        for i in range(setup.carriers):
            moved = change * basis[i, k]
            for j in range(len(principal)):
                shares[i, j] += moved * principal[j, k]


@inner
def _fill_probes(setup: Setup, work: Work, problem: int, slot: int) -> None:
    """Fill `work.probes` with a basis of the other carriers, then with what they leave over."""
    _orthonormalise(setup, work, problem)
    principal, lines, others = setup.principal[problem], work.spectra.shape[1], setup.carriers - 1
    for row in range(others):
        for k in range(lines):
            work.probes[row, k] = (
                work.basis[row + (row >= slot), k] * setup.line_weights[problem, k]
            )
    for j in range(len(principal)):
        residual = work.probes[others + j]
        for k in range(lines):
            residual[k] = work.signs[k] * principal[j, k] if k < len(work.signs) else splat(0)
        for row in range(others):
            add_multiple(residual, 0 - work.shares[row + (row >= slot), j], work.probes[row], lines)


@inner
def _gain(products: LanesArray, column: int, others: int, power: Lanes, ridge: float) -> Lanes:
    explained = splat(0)
    for row in range(others):
        power -= products[row, column] * products[row, column]
    for row in range(others, len(products)):
        explained += products[row, column] * products[row, column]
    return explained / (maximum(power, 0) + ridge)


@inner
def replace_carrier(setup: Setup, job: Job, work: Work, problem: int, slot: int) -> None:
    """Give `slot` the genes of the best atom, in the lanes where it beats the present carrier."""
    others, lines, products = setup.carriers - 1, work.spectra.shape[1], work.products
    present_power, present = work.gram[slot, slot], work.spectra[slot]
    for i in range(setup.carriers):
        work.gram[max(i, slot), min(i, slot)] = splat(0)
    _fill_probes(setup, work, problem, slot)
    for row in range(len(products)):
        products[row, 0] = dot(work.probes[row], present, lines)
    best_gain = _gain(products, 0, others, present_power, setup.ridge)

    best_atom = splat(-1)
    for tile in range(len(job.atom_spans)):
        first, begin, end = tile * TILE_ROWS, job.atom_spans[tile, 0], job.atom_spans[tile, 1]
        multiply_tile(job.atom_spectra, first, begin, end, work.probes, products, 0)
        for column in range(min(TILE_ROWS, len(job.atom_spectra) - first)):
            power = splat(job.atom_power[problem, first + column])
            gain = _gain(products, column, others, power, setup.ridge)
            best_atom = where_less(best_gain, gain, first + column, best_atom)
            best_gain = maximum(gain, best_gain)

    work.stencil[0] = best_atom
    width = len(setup.ranges)
    for p in range(width):
        for i in range(WIDTH):
            work.rows[0, i] = job.atom_genes[max(int(lane(work.stencil, 0, i)), 0), p]
        gene = work.genes[slot * width + p]
        work.genes[slot * width + p] = where_less(best_atom, 0, gene, load(work.rows, 0))
