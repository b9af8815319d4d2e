"""Compiled hot loops. Importing this module loads numba, so only large jobs do it.

Blocks arrive transposed, as contiguous ``(columns, rows)`` arrays, so that loops over rows
vectorise.
"""

import numpy as np
from numba import njit

from tailwise.numerics.types import Array

_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})

_ONE = np.uint64(0x3FF0000000000000)
_MANTISSA = np.uint64(0x000FFFFFFFFFFFFF)


@_kernel
def uniforms_to_scores(values: Array) -> None:
    """In place on a flat array, as `tailwise.numerics.latent.Latent.from_uniforms` defines it."""
    for i in range(values.size):
        centred = (values[i] - 0.5) + 2.0**-54
        values[i] = centred / (0.5 - abs(centred))


@_kernel
def evaluate_polynomials(
    scores: Array, layout: Array, centres: Array, coefficients: Array, out: Array
) -> int:
    """Fill the columns of `out` that `layout` lists, and return how many values are NaN."""
    misses = 0
    for entry in range(len(layout)):
        column, offset, cells, bits = layout[entry]
        source, target, centre = scores[column], out[column], centres[entry]
        table, last = coefficients[offset:], np.uint64(cells)
        left, right = np.uint64(bits), np.uint64(52 - bits)
        for i in range(source.size):
            score = source[i] - centre
            pattern = np.float64(1.0 + abs(score)).view(np.uint64)
            cell = min((pattern - _ONE) >> right, last)
            c = table[cell + cell + np.uint64(score < 0)]
            t = np.uint64(((pattern << left) & _MANTISSA) | _ONE).view(np.float64) - 1.5
            value = c[7]
            for power in range(6, -1, -1):
                value = value * t + c[power]
            target[i] = value
            misses += value != value
    return misses


@_kernel
def evaluate_steps(
    scores: Array,
    columns: Array,
    centre: float,
    bits: int,
    guide: Array,
    thresholds: Array,
    values: Array,
    out: Array,
) -> int:
    """Fill `columns` of `out` by indexed search, and return how many values are NaN."""
    misses, cells = 0, guide.size // 2
    for column in columns:
        source, target = scores[column], out[column]
        for i in range(source.size):
            score = source[i]
            pattern = np.float64(1.0 + abs(score - centre)).view(np.uint64)
            cell = np.int64(min((pattern - _ONE) >> np.uint64(52 - bits), np.uint64(cells - 1)))
            step = guide[cells + (cell ^ -np.int64(score < centre))]
            while score > thresholds[step]:
                step += 1
            target[i] = values[step]
            misses += values[step] != values[step]
    return misses


@_kernel
def multiply(matrix: Array, block: Array, out: Array) -> None:
    """``out = matrix @ block`` for a small matrix, without waking the threads of BLAS."""
    chunk = 256
    for start in range(0, block.shape[1], chunk):
        for j in range(matrix.shape[0]):
            target = out[j, start : start + chunk]
            target[:] = 0.0
            for k in range(matrix.shape[1]):
                weight, source = matrix[j, k], block[k, start : start + chunk]
                if weight != 0.0:
                    for i in range(target.size):
                        target[i] += weight * source[i]
