"""Find the walls of a mode that needs several limits passed at once, by cutting planes.

From a point in the mode, head for the nearest point beyond the walls known so far. Where that way
leaves the event, the score's gradient gives one more wall.
"""

from itertools import product

import numpy as np

from tailwise.rare.densities.wedge import Wedge, nearest_beyond
from tailwise.rare.geometry import embedded, unit_vectors
from tailwise.rare.importance import outside
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.gradients import direction_of
from tailwise.utils.types import Array

_MOST_WALLS = 12
_BISECTIONS = 6
# Shorter than other finite differences, since a corner's walls are close together.
_STEP = 0.001
# A start is moved out by up to this share in each coordinate, so that no two walls tie.
_JITTER = 0.2
# A tip is on the border if the event holds it this share further out, but not as much further in.
_TOLERANCE = 0.015
# Walls that touched a curved border far from the tip are taken again from there, so many times.
_MOST_PASSES = 3
_MOST_CROSSED_LOADS = 3
_RIVAL_REACH = 1.1


def find_wedges(
    scorer: Scorer,
    level: float,
    starts: Array,
    supports: Array,
    is_load: Array,
    allowance: int,
    rng: np.random.Generator,
) -> list[Wedge]:
    """One for each of the `starts` that lies in no earlier one, while the score has gradients.

    Each start's mode depends on no coordinates but those in its row of `supports`.
    """
    wedges: list[Wedge] = []
    queue = list(zip(starts, supports, strict=True))
    with scorer.at_most(allowance):
        for place, (start, support) in enumerate(queue):
            if not outside(wedges, start[None])[0]:
                continue
            if not (wedge := _wedge_about(scorer, level, start, support, rng)):
                break
            wedges.append(wedge)
            for _ in range(_MOST_PASSES - 1):
                if scorer((1 - _TOLERANCE) * wedge.tip[None])[0] < level:
                    break
                again = _wedge_about(scorer, level, (1 + _TOLERANCE) * wedge.tip, support, rng)
                wedges[-1] = wedge = again or wedge
            if place < len(starts):
                rivals = _under_other_loads(wedge.tip, is_load & support)
                queue += [(rival, support) for rival in rivals[scorer(rivals) >= level]]
    return wedges


def _under_other_loads(tip: Array, is_load: Array) -> Array:
    """Points about as far out as the `tip`, half of it by the loads, on each side of each.

    Loads that multiply each other can be harmless near zero, and rule further out.
    """
    if not 2 <= (count := int(is_load.sum())) <= _MOST_CROSSED_LOADS:
        return tip[None][:0]
    members = unit_vectors(tip[None] * ~is_load)
    loads = embedded(is_load, 0, np.array(list(product([-1, 1], repeat=count))) / np.sqrt(count))
    return _RIVAL_REACH * np.linalg.norm(tip) * unit_vectors(members + loads)


def _wedge_about(
    scorer: Scorer, level: float, start: Array, support: Array, rng: np.random.Generator
) -> Wedge | None:
    dim = len(start)
    jittered = start * (1 + _JITTER * rng.random(dim))
    inside = jittered if scorer(jittered[None])[0] >= level else start
    normals, depths = np.empty((0, dim)), np.empty(0)
    goal = np.zeros(dim)
    axes = np.eye(dim)[support]
    for _ in range(_MOST_WALLS):
        edge = last_inside(scorer, level, inside[None], goal[None], _BISECTIONS)[0]
        # Just outside, the score is that of the limit that was crossed, and is not capped.
        short_of_it = edge + (goal - inside) / 2**_BISECTIONS
        scores = scorer(short_of_it + _STEP * np.vstack([0 * start, axes]))
        if not np.isfinite(scores).all() or not (gradient := (scores[1:] - scores[0]) @ axes).any():
            return None
        normal = direction_of(gradient)
        gap = _STEP * (level - scores[0]) / (normal @ gradient)
        normals = np.vstack([normals, normal])
        depths = np.r_[depths, min(normal @ short_of_it + gap, normal @ edge)]
        if (pulls := nearest_beyond(normals, depths)) is None or not pulls.any():
            return None
        goal = (1 + _TOLERANCE) * pulls @ normals
        if scorer(goal[None])[0] >= level:
            return Wedge.beyond(normals, depths, pulls)
    return None
