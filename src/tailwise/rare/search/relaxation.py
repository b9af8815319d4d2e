"""Move from where a ray happened to enter the event to where that mode's probability lies.

A ray through a group of dependent variables mixes their own coordinates and their frailties in the
wrong proportions, and so enters far out on the mode's fringe. Judged from there, the mode looks
negligible by many orders of magnitude, and would never get the draws that could show otherwise.
"""

import numpy as np

from tailwise.rare.densities.mixture import Component
from tailwise.rare.geometry import unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# More and longer chains place a centre better, and leave the allowance for fewer entries.
_CHAINS = 5
_STEPS = 60
_BURN_IN = 20
_FIRST_STEP = 0.4
# The states that one entry's chains leave are worth about this many independent ones.
_WORTH = 10
# An entry this near in direction to a tangent plane's design point is already well placed.
_TANGENT_COSINE = 0.9
# In fewer dimensions, the draws about any entry reach its mode.
_LEAST_DIM = 4


def unplaced_entries(entries: Array, tangents: Array) -> Array:
    """Without those along an axis or a tangent plane's normal, which are design points already."""
    if entries.shape[1] < _LEAST_DIM:
        return entries[:0]
    cosines = np.abs(unit_vectors(entries) @ unit_vectors(tangents).T)
    is_placed = (np.count_nonzero(entries, axis=1) < 2) | (cosines > _TANGENT_COSINE).any(axis=1)
    return entries[~is_placed]


def relaxed_centres(
    scorer: Scorer, level: float, entries: Array, allowance: int, rng: np.random.Generator
) -> Array:
    """The means of chains in the event, from the first `entries` that the allowance pays for."""
    starts = entries[: allowance // (_CHAINS * _STEPS)]
    dim = entries.shape[1]
    if not len(starts):
        return starts
    visited = scorer.wander(np.repeat(starts, _CHAINS, axis=0), level, _STEPS, _FIRST_STEP, rng)
    states = np.hstack([z.reshape(len(starts), _CHAINS, dim) for z in visited[_BURN_IN:]])
    even = np.ones(states.shape[1])
    pairs = zip(starts, states, strict=True)
    return np.array(
        [Component.unit(start).refitted(own, even, _WORTH).mean for start, own in pairs]
    )
