"""Look for modes among the coordinates that no known mode uses.

A known mode that is easy to hit takes all the hits of a search, and can hide a redundant group or
a cliff beside it. With its coordinates held at zero, the others can all be extreme at once.
"""

import numpy as np

from tailwise.rare.geometry import span
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.corners import corners_of
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.relatives import find_loads
from tailwise.rare.search.tangents import Tangents
from tailwise.utils.types import Array

# A smooth mode uses the coordinates that hold all of its design point's square but this share.
_UNUSED_SQUARE = 0.01
# Rows with random signs meet a group of k that fail on unknown sides once in 2^k. A trial takes so
# many for each pattern of signs, in groups of up to that many, within this share of the allowance.
_ROWS_A_PATTERN = 12
_LARGEST_GROUP = 6
_TRIAL_SHARE = 0.3
# A row's coordinates lie between this share of its height and all of it, to give them an order.
_LEAST_SHARE = 0.75
# Rows go to these shares of the radius, and so many of their hits are stripped.
_HEIGHTS = np.array([0.5, 1.0])
_STRIPPED = 3
_BATCH = 25
_BISECTIONS = 8


def corners_among_idle(
    scorer: Scorer,
    level: float,
    tangents: Tangents,
    sparse: Array,
    signs: Array,
    radius: float,
    allowance: int,
    rng: np.random.Generator,
) -> tuple[Array, bool]:
    """Tips that share no coordinate with the known `tangents` and `sparse` points; and if no more.

    `signs` are the sides on which the coordinates raise the variables, and none passes `radius`.
    """
    tips = sparse[:0]
    is_load = np.zeros(len(signs), dtype=bool)
    with scorer.at_most(allowance):
        while True:
            smooth = tangents.known if tangents.is_series else tangents.measured
            idle = ~(_carrying(smooth) | np.vstack([sparse, tips]).any(axis=0))
            hits = hits_among(scorer, level, idle, tangents.measured, signs, radius, rng)
            found = corners_of(scorer, level, hits)
            # A smooth mode shows as hits that need many coordinates, or as tips that many bear on.
            is_load, smooth = find_loads(scorer, found, is_load, scorer.remaining, rng)
            if not len(found):
                smooth = last_inside(scorer, level, hits, 0 * hits, _BISECTIONS)
            if len(smooth) and tangents.extend(scorer, smooth, scorer.remaining):
                continue
            tips = np.vstack([tips, found])
            # In a long series the idle coordinates only show the known modes' copies.
            if not len(tangents.planes.unknown(found)):
                return tips, True
    # Among the many planes of a smooth score, the search runs out without having missed anything.
    return tips, not len(tips) and len(tangents.measured) > 0


def hits_among(
    scorer: Scorer,
    level: float,
    idle: Array,
    smooth: Array,
    signs: Array,
    radius: float,
    rng: np.random.Generator,
) -> Array:
    """A few points of the event in which the `idle` coordinates are extreme, if there are any."""
    basis = span(smooth) if len(smooth) else smooth.T
    patterns = 2 ** min(idle.sum(), _LARGEST_GROUP)
    left = int(min(_ROWS_A_PATTERN * patterns, _TRIAL_SHARE * scorer.remaining))
    sides = np.array([signs, -signs])
    hits = smooth[:0]
    while idle.any() and len(sides) and not len(hits):
        z = np.vstack([height * radius * sides for height in _HEIGHTS])
        z *= idle * rng.uniform(_LEAST_SHARE, 1, z.shape)
        z -= idle * (z @ basis @ basis.T)
        hits = z[scorer(z) >= level][:_STRIPPED]
        sides = rng.choice([-1, 1], (max(min(left // 2, _BATCH), 0), len(idle)))
        left -= 2 * _BATCH
    return hits


def _carrying(points: Array) -> Array:
    """Which coordinates carry any of these points."""
    squares = np.sort(points**2, axis=1)
    is_slight = np.cumsum(squares, axis=1) <= _UNUSED_SQUARE * squares.sum(axis=1, keepdims=True)
    return (points**2 > np.where(is_slight, squares, 0).max(axis=1, keepdims=True)).any(axis=0)
