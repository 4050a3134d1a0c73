# mypy: ignore-errors
# Triton reads annotations as code, so the kernel has only those that it needs.
"""The error of a population in one Triton kernel. `objective.eager` defines it."""

import triton
import triton.language as tl


@triton.jit
def error_kernel(
    genes,  # [problem, candidate, gene]
    source,  # The table [row, line], or spectra [problem, candidate, carrier, line].
    grams,  # [problem, candidate, carrier, carrier]; unused with a table.
    ranges,  # [parameter, (levels, table stride)]
    frames,  # [problem, frame, harmonic]
    line_weights,  # [problem, line]
    errors,  # [problem, candidate]
    candidates,
    intervals,
    ridge,
    min_squared_error,
    tabulated: tl.constexpr,
    carriers: tl.constexpr,
    width: tl.constexpr,
    harmonics: tl.constexpr,
    lines: tl.constexpr,
    frame_count: tl.constexpr,
    block: tl.constexpr,
    padded_carriers: tl.constexpr,
    padded_frames: tl.constexpr,
):
    """Score `block` candidates of one problem. Padded carriers are silent, so they add nothing."""
    blocks = tl.cdiv(candidates, block)
    problem = (tl.program_id(0) // blocks).to(tl.int64)
    candidate = tl.program_id(0) % blocks * block + tl.arange(0, block)
    member, is_member = problem * candidates + candidate, candidate < candidates
    carrier, frame = tl.arange(0, padded_carriers), tl.arange(0, padded_frames)
    live = is_member[:, None] & (carrier < carriers)[None, :]
    genome = genes + member * (carriers * width + harmonics)

    gram = tl.zeros((block, padded_carriers, padded_carriers), tl.float32)
    if tabulated:
        row = tl.zeros((block, padded_carriers), tl.float32)
        x = tl.zeros((block, padded_carriers), tl.float32)
        for p in tl.static_range(width):
            gene = tl.load(genome[:, None] + carrier[None, :] * width + p, mask=live, other=0.0)
            levels, stride = tl.load(ranges + 2 * p), tl.load(ranges + 2 * p + 1)
            bins = tl.where(levels > 0, levels, intervals)
            level = tl.minimum(tl.maximum(tl.floor(gene * bins), 0.0), bins - 1)
            row += level * tl.where(levels > 0, stride, 1.0)
            x = tl.where(levels > 0, x, gene * bins - level)
        first = (row.to(tl.int64) * lines)[:, :, None]
        along = x[:, :, None]
        before, after = along * (along - 1) / 6, (along + 1) * (along - 2) / 2
    else:
        own = (member[:, None] * carriers + carrier[None, :])[:, :, None]
        first = own * lines
        in_gram = live[:, :, None] & (carrier < carriers)[None, None, :]
        gram = tl.load(grams + own * carriers + carrier[None, None, :], mask=in_gram, other=0.0)

    hits = tl.zeros((block * padded_carriers, padded_frames), tl.float32)
    for start in range(0, lines, 16):
        line = start + tl.arange(0, 16)
        at = source + first + line[None, None, :]
        present = live[:, :, None] & (line < lines)[None, None, :]
        spectra = tl.load(at, mask=present, other=0.0)
        if tabulated:
            spectra = (
                spectra * before * (2 - along)
                + tl.load(at + lines, mask=present, other=0.0) * after * (along - 1)
                - tl.load(at + 2 * lines, mask=present, other=0.0) * after * along
                + tl.load(at + 3 * lines, mask=present, other=0.0) * before * (along + 1)
            )
            weighted = spectra * tl.load(line_weights + problem * lines + line)[None, None, :]
            gram += tl.sum(weighted[:, :, None, :] * spectra[:, None, :, :], axis=3)
        if start < harmonics:
            matched = line < harmonics
            sign_genes = tl.load(
                genome[:, None] + carriers * width + line[None, :],
                mask=is_member[:, None] & matched[None, :],
                other=0.0,
            )
            signed = tl.where(sign_genes[:, None, :] >= 0.5, spectra, -spectra)
            target = tl.load(
                frames + (problem * frame_count + frame[None, :]) * harmonics + line[:, None],
                mask=matched[:, None] & (frame < frame_count)[None, :],
                other=0.0,
            )
            # Tensor cores' default precision would swamp the small errors of good candidates.
            flat = tl.reshape(signed, (block * padded_carriers, 16))
            hits = tl.dot(flat, target, hits, input_precision="ieee")

    # Cholesky elimination. Triton cannot index registers, so each row is picked by a mask.
    shares = tl.reshape(hits, (block, padded_carriers, padded_frames))
    explained = tl.zeros((block, padded_frames), tl.float32)
    for i in range(carriers):
        picked = (carrier == i)[None, :, None]
        gram_row = tl.sum(tl.where(picked, gram, 0.0), axis=1)
        pivot = tl.sum(tl.where((carrier == i)[None, :], gram_row, 0.0), axis=1)
        scale = (1 / tl.sqrt(tl.maximum(pivot, 0.0) + ridge))[:, None]
        column, share = gram_row * scale, tl.sum(tl.where(picked, shares, 0.0), axis=1) * scale
        gram -= column[:, :, None] * column[:, None, :]
        shares -= column[:, :, None] * share[:, None, :]
        explained += share * share
    lengths = tl.sqrt(tl.maximum(1 - explained, min_squared_error))
    total = tl.sum(tl.where((frame < frame_count)[None, :], lengths, 0.0), axis=1)
    tl.store(errors + member, total / frame_count, mask=is_member)
