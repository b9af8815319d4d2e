"""Compiled counts of the points that lie below others. Importing this module loads numba."""

import numpy as np
from numba import njit

from tailwise.numerics.types import Array


@njit(cache=True, nogil=True)
def count_below(points: Array, corners: Array) -> Array:
    """For each row of `corners`, how many columns of `points` are nowhere above it."""
    counts, inside = np.empty(len(corners), np.int64), np.empty(points.shape[1], np.uint8)
    for row, corner in enumerate(corners):
        inside[:] = 1
        for j, bound in enumerate(corner):
            values = points[j]
            for i in range(len(inside)):
                inside[i] &= np.uint8(values[i] <= bound)
        counts[row] = inside.sum()
    return counts


@njit(cache=True, nogil=True)
def count_earlier_and_smaller(permutation: Array) -> Array:
    """For each place in a permutation of 0, 1, ..., by a Fenwick tree."""
    tree, counts = np.zeros(len(permutation) + 1, np.int64), np.zeros(len(permutation), np.int64)
    for place, value in enumerate(permutation):
        node = value
        while node:
            counts[place] += tree[node]
            node &= node - 1
        node = value + 1
        while node < len(tree):
            tree[node] += 1
            node += node & -node
    return counts
