# mypy: ignore-errors
# Triton reads annotations as code, so the kernels have only those that they need.
"""The best replacement for one carrier, from a dictionary."""

import triton
import triton.language as tl

from fmopt.objective.gpu.records import with_records
from fmopt.objective.gpu.tiles import (
    NARROW,
    WIDE,
    block_diagonal,
    candidate_sum,
    dot,
    inverse_factor,
    load_signs,
    located,
)


@triton.jit
@with_records
def replace_carrier(
    problem, rows, scratch, genes, sign_genes, gram, slot, floats, page, atoms, group: tl.constexpr
):
    """Return `genes` with the best atom in `slot`, where it explains more than the carrier there.

    `page` is the dictionary's record in `floats`.
    """
    present = _fill_residual(problem, rows, scratch, sign_genes, gram, slot, group)
    spectra, stray_power = located(floats, page), located(floats, page + 1)
    spans, stride = located(floats, page + 3), (atoms + WIDE - 1) // WIDE * WIDE
    best, chosen = present, tl.full(present.shape, -1, tl.int32)
    for tile in range(stride // WIDE):
        atom = tile * WIDE + tl.arange(0, WIDE)[None, :]
        first = tl.full((genes.shape[0], WIDE), 0, tl.float32)
        second = tl.full((genes.shape[0], WIDE), 0, tl.float32)
        power = problem.stray_weight * tl.load(stray_power + atom)
        # The atoms are sorted, so that those of a tile leave the same lines empty.
        for part in range(
            tl.load(spans + 2 * tile).to(tl.int32),
            (tl.load(spans + 2 * tile + 1).to(tl.int32) + NARROW - 1) // NARROW,
        ):
            line = part * NARROW + tl.arange(0, NARROW)
            lines = tl.load(spectra + line[:, None] * stride + atom)
            weights = tl.load(problem.line_weights + line[:, None])
            power += tl.sum(lines * lines * weights, axis=0, keep_dims=True)
            first = dot(tl.load(scratch.first + line[None, :]), lines, first)
            second = dot(tl.load(scratch.second + line[None, :]), lines, second)
        gain = _gain(problem, rows.carrier == slot, first, second, power, group)
        most, place = tl.max(gain, axis=1, return_indices=True, keep_dims=True)
        chosen = tl.where(most > best, tile * WIDE + place, chosen)
        best = tl.where(most > best, most, best)
    replaced = (rows.carrier == slot) & (chosen >= 0) & (chosen < atoms)
    offered = located(floats, page + 2) + chosen * NARROW + tl.arange(0, genes.shape[1])[None, :]
    return tl.where(replaced, tl.load(offered, mask=replaced, other=0.0), genes)


@triton.jit
@with_records
def _gain(problem, in_slot, first, second, power, group: tl.constexpr):
    """How much of the residual an atom explains, from its products with both scratch areas."""
    first *= first
    explained = candidate_sum(second * second + tl.where(in_slot, first, 0.0), group)
    novel = tl.maximum(power - candidate_sum(tl.where(in_slot, 0.0, first), group), 0.0)
    return explained / (novel + problem.ridge)


@triton.jit
@with_records
def _signed_principal(problem, rows, sign_genes, line, slot, group: tl.constexpr):
    """Return a signed principal spectrum for each row, and the one left over in the slot's row."""
    at, matched = problem.principal + line * max(NARROW, 2 * group), line < problem.harmonics
    signs = load_signs(sign_genes, line, problem.harmonics)
    last = tl.where(rows.carrier == slot, tl.load(at + group, mask=matched, other=0.0), 0.0)
    return signs * tl.load(at + rows.carrier, mask=matched, other=0.0), signs * last


@triton.jit
@with_records
def _fill_residual(problem, rows, scratch, sign_genes, gram, slot, group: tl.constexpr):
    """Prepare what the atoms are multiplied by, and return the gain of the carrier in `slot`.

    `scratch.first` gets the other carriers' weighted orthonormal basis. The principal spectra,
    less what that basis explains, go into `scratch.second`. There is one more of them than there
    are carriers, and it takes the slot's empty row in `scratch.first`.
    """
    in_slot = rows.carrier == slot
    either = in_slot | (tl.arange(0, gram.shape[0])[None, :] % group == slot)
    power = candidate_sum(
        tl.sum(tl.where(in_slot & tl.trans(in_slot), gram, 0.0), axis=1, keep_dims=True), group
    )
    inverse = tl.where(either, 0.0, inverse_factor(tl.where(either, 0.0, gram), problem, group))

    shares, last_shares = tl.full(gram.shape, 0, tl.float32), tl.full(gram.shape, 0, tl.float32)
    for start in range(0, problem.harmonics, NARROW):
        line = start + tl.arange(0, NARROW)[None, :]
        across = tl.trans(dot(inverse, tl.load(scratch.spectra + line)))
        signed, last = _signed_principal(problem, rows, sign_genes, line, slot, group)
        shares, last_shares = dot(signed, across, shares), dot(last, across, last_shares)
    # With these, one product takes the spectra to each area.
    to_second = dot(block_diagonal(shares, group), inverse)
    to_first = inverse - dot(block_diagonal(last_shares, group), inverse)

    present = scratch.spectra + (slot - rows.carrier) * scratch.stride
    first_sum = tl.full((gram.shape[0], NARROW), 0, tl.float32)
    second_sum = tl.full((gram.shape[0], NARROW), 0, tl.float32)
    for start in range(0, problem.lines, NARROW):
        line = start + tl.arange(0, NARROW)[None, :]
        weighted = tl.load(scratch.spectra + line) * tl.load(problem.line_weights + line)
        signed, last = _signed_principal(problem, rows, sign_genes, line, slot, group)
        first, second = dot(to_first, weighted, last), signed - dot(to_second, weighted)
        tl.store(scratch.first + line, first)
        tl.store(scratch.second + line, second)
        own = tl.load(present + line)
        first_sum, second_sum = first_sum + first * own, second_sum + second * own
    tl.debug_barrier()
    first_total = tl.sum(first_sum, axis=1, keep_dims=True)
    second_total = tl.sum(second_sum, axis=1, keep_dims=True)
    return _gain(problem, in_slot, first_total, second_total, power, group)
