"""Small dense linear algebra, on one matrix for each lane."""

from typing import Any

from fmopt.jit import inlined, inner
from fmopt.objective.kernels.lanes import Lanes, LanesArray, maximum, splat, sqrt

Four = tuple[Lanes, Lanes, Lanes, Lanes]
TILE_ROWS = 3


@inlined
def _add_scaled(total: Four, scale: Lanes, terms: Four) -> Four:
    a, b, c, d = total
    return a + scale * terms[0], b + scale * terms[1], c + scale * terms[2], d + scale * terms[3]


@inlined
def _four_from(first: int, count: int) -> tuple[int, int, int, int]:
    """Four row numbers; past the end the last repeats, which costs less than a ragged tile."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)


@inlined
def multiply_tile(
    matrix: Any, row: int, begin: int, end: int, vectors: LanesArray, out: LanesArray, at: int
) -> None:
    """Fill `out[:, at:at + 3]` with three rows of a shared matrix times each of `vectors`.

    Only columns `begin:end` are read. Twelve sums stay in registers, so arithmetic sets the pace.
    """
    last = len(matrix) - 1
    top, middle, bottom = matrix[row], matrix[min(row + 1, last)], matrix[min(row + 2, last)]
    zero = splat(0)
    for first in range(0, len(vectors), 4):
        four = _four_from(first, len(vectors))
        a, b, c, d = vectors[four[0]], vectors[four[1]], vectors[four[2]], vectors[four[3]]
        x = y = z = (zero, zero, zero, zero)
        for k in range(max(begin, 0), end):
            terms = a[k], b[k], c[k], d[k]
            x = _add_scaled(x, top[k], terms)
            y = _add_scaled(y, middle[k], terms)
            z = _add_scaled(z, bottom[k], terms)
        _put_column(out, four, at, x)
        _put_column(out, four, at + min(1, last - row), y)
        _put_column(out, four, at + min(2, last - row), z)


@inlined
def _put_column(out: LanesArray, rows: tuple[int, ...], column: int, values: Four) -> None:
    out[rows[0], column] = values[0]
    out[rows[1], column] = values[1]
    out[rows[2], column] = values[2]
    out[rows[3], column] = values[3]


@inner
def multiply(matrix: Any, vectors: LanesArray, out: LanesArray) -> None:
    """`out[j, i] = sum_k matrix[i, k] vectors[j, k]`, for a float matrix that all lanes share."""
    for row in range(0, len(matrix), TILE_ROWS):
        multiply_tile(matrix, row, 0, matrix.shape[1], vectors, out, row)


@inner
def add_gram(vectors: LanesArray, weights: Any, gram: LanesArray) -> None:
    """Add `sum_k weights[k] vectors[i, k] vectors[j, k]` to `gram[i, j]`, for `j <= i`."""
    zero = splat(0)
    for i in range(len(vectors)):
        own = vectors[i]
        for first in range(0, i + 1, 4):
            four = _four_from(first, i + 1)
            a, b, c, d = vectors[four[0]], vectors[four[1]], vectors[four[2]], vectors[four[3]]
            sums = (zero, zero, zero, zero)
            for k in range(len(weights)):
                sums = _add_scaled(sums, own[k] * weights[k], (a[k], b[k], c[k], d[k]))
            for j in range(min(4, i + 1 - first)):
                gram[i, first + j] += sums[j]


@inner
def factorise(gram: LanesArray, ridge: float, factor: LanesArray) -> None:
    """Cholesky factor `L` of `gram + ridge I`, with its diagonal stored as reciprocals."""
    for i in range(len(gram)):
        for j in range(i + 1):
            rest = gram[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = rest * factor[j, j] if j < i else 1 / sqrt(maximum(rest, 0) + ridge)


@inner
def solve_lower(factor: LanesArray, columns: LanesArray, count: int, out: LanesArray) -> None:
    """`out = L^-1 columns`, for the first `count` columns. `out` may be `columns`."""
    for i in range(len(factor)):
        source, row, scale = columns[i], out[i], factor[i, i]
        for m in range(count):
            row[m] = source[m] * scale
        for j in range(i):
            add_multiple(row, 0 - factor[i, j] * scale, out[j], count)


@inner
def solve_upper(factor: LanesArray, columns: LanesArray) -> None:
    """Replace `columns` by `L'^-1 columns`."""
    for i in range(len(factor) - 1, -1, -1):
        row = columns[i]
        for j in range(i + 1, len(factor)):
            add_multiple(row, 0 - factor[j, i], columns[j], len(row))
        for m in range(len(row)):
            row[m] *= factor[i, i]


@inlined
def add_multiple(total: LanesArray, scale: Lanes, terms: LanesArray, count: int) -> None:
    """`total[:count] += scale * terms[:count]`."""
    for k in range(count):
        total[k] += scale * terms[k]


@inlined
def dot(a: LanesArray, b: LanesArray, count: int) -> Lanes:
    """`sum(a[:count] * b[:count])`."""
    total = splat(0)
    for k in range(count):
        total += a[k] * b[k]
    return total


@inlined
def clear(matrix: LanesArray) -> None:
    """Set every element to zero."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = splat(0)
