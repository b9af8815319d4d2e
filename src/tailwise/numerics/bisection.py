"""Exact generalized inverses of monotone functions, by bisection."""

from collections.abc import Callable

import numpy as np

from tailwise.numerics.types import Array

LARGEST = np.finfo(float).max


def _reorder(bits: Array) -> Array:
    """Swap between a double's bits and an integer that sorts as the double does."""
    return bits ^ ((bits >> 63) & (2**63 - 1))


def least_reaching(
    function: Callable[[Array], Array], targets: Array, start: float, step: float, whole: bool
) -> Array:
    """The least double, or whole number, at which a non-decreasing function reaches each target.

    The bracket grows from `start`, so the function is asked only about points near the answers.
    """
    low, high = np.full(len(targets), -np.inf), np.full(len(targets), np.inf)
    for side in 1, -1:
        point, distance, searching = start, step, True
        while searching and abs(point) < LARGEST:
            point = float(np.clip(start + side * distance, -LARGEST, LARGEST))
            reached = function(np.array([point]))[0] >= targets
            high[reached] = np.minimum(high[reached], point)
            low[~reached] = np.maximum(low[~reached], point)
            searching, distance = np.isinf(high if side > 0 else low).any(), 4 * float(distance)
    high[np.isinf(low)] = -np.inf
    active = np.flatnonzero(np.isfinite(high))
    while True:
        below, above = _reorder(low[active].view(np.int64)), _reorder(high[active].view(np.int64))
        middle = _reorder((below >> 1) + (above >> 1) + (below & above & 1)).view(float)
        middle = np.floor(low[active] / 2 + high[active] / 2) if whole else middle
        unfinished = (middle > low[active]) & (middle < high[active])
        active, middle = active[unfinished], middle[unfinished]
        if not len(active):
            return high
        points, where = np.unique(middle, return_inverse=True)
        reached = function(points)[where] >= targets[active]
        high[active[reached]], low[active[~reached]] = middle[reached], middle[~reached]
