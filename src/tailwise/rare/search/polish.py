"""Slide the tips of corners along the event's border to their design points.

Where coordinates trade against each other, as a load does against a strength, stripping leaves a
tip wherever its hit happened to lie. Judged from there the mode looks slight, and is starved.
"""

import numpy as np

from tailwise.rare.geometry import corner_log_masses, unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.gradients import STEP
from tailwise.utils.types import Array

# A tip turns to its gradient up to so many times, until their cosine is above this.
_MOST_TURNS = 3
_ALIGNED = 0.99
# A coordinate is pushed out by this much. Shorter pushes end nearer the goal, and cost more.
_PUSH = 0.8
_MOST_SWEEPS = 6
# A push must cut the squared distance by this much. The others are then pulled in, by up to half.
_LEAST_GAIN = 0.2
_BISECTIONS = 5
# The border lies beyond this share of a tip.
_SLACK = 0.9
# Tips are polished in batches, the heaviest first, in case the allowance runs out.
_BATCH = 25
_TIPS_A_MODE = 2


def polished(
    scorer: Scorer, level: float, tips: Array, is_load: Array, allowance: int
) -> tuple[Array, Array]:
    """The `tips`, nearer the origin; and those of them that are design points of a smooth border.

    Each may take up the loads.
    """
    tips = tips[np.argsort(-corner_log_masses(tips), kind="stable")]
    # Only the heaviest few tips of each mode are polished, and the first of each before the others.
    modes = np.unique(np.sign(tips) * ~is_load, axis=0, return_inverse=True)[1].ravel()
    ranks = np.tril(modes[:, None] == modes, -1).sum(axis=1)
    chosen = np.argsort(ranks, kind="stable")[: np.sum(ranks < _TIPS_A_MODE)]
    is_smooth = np.zeros(len(tips), dtype=bool)
    with scorer.at_most(allowance):
        for start in range(0, len(chosen), _BATCH):
            rows = chosen[start : start + _BATCH]
            # Slack left by a coarse bisection would pass for the gain of a needless push.
            tips[rows] = last_inside(scorer, level, tips[rows], _SLACK * tips[rows], _BISECTIONS)
            moving = rows
            for _ in range(_MOST_TURNS * is_load.any()):
                moving = _turn(scorer, level, tips, moving, is_load, is_smooth)
            rows = rows[~is_smooth[rows]]
            for _ in range(_MOST_SWEEPS):
                rows = _sweep(scorer, level, tips, rows, np.flatnonzero(is_load))
    return tips, tips[is_smooth & (np.count_nonzero(tips, axis=1) > 1)]


def _turn(
    scorer: Scorer, level: float, tips: Array, rows: Array, is_load: Array, is_smooth: Array
) -> Array:
    """Turn these `rows` towards their gradients, in place. Returns those that moved.

    One that already points along its gradient `is_smooth`.
    """
    own, columns = np.nonzero((tips[rows] != 0) | is_load)
    # Inwards, since a tip is in the event, where the score may be capped.
    steps = np.where(tips[rows[own], columns] > 0, -STEP, STEP)
    stepped = tips[rows[own]]
    stepped[np.arange(len(own)), columns] += steps
    gradients = np.zeros((len(rows), tips.shape[1]))
    with np.errstate(all="ignore"):
        gradients[own, columns] = (scorer(stepped) - scorer(tips[rows])[own]) / steps
        gradients /= np.abs(gradients).max(axis=1, keepdims=True, initial=0)
    normals = unit_vectors(np.where(np.isfinite(gradients), gradients, 0))
    lengths = np.linalg.norm(tips[rows], axis=1)
    cosines = np.sum(normals * tips[rows], axis=1) / lengths
    is_smooth[rows] = cosines > _ALIGNED
    turning = np.flatnonzero((cosines > 0) & ~is_smooth[rows])
    trials = normals[turning] * lengths[turning, None]
    inside = scorer(trials) >= level
    moved = rows[turning[inside]]
    tips[moved] = last_inside(scorer, level, trials[inside], trials[inside] / 2, _BISECTIONS + 2)
    return moved


def _sweep(scorer: Scorer, level: float, tips: Array, rows: Array, loads: Array) -> Array:
    """Push each coordinate of these `rows` in turn, in place. Returns the rows that moved."""
    before = tips[rows]
    used = before != 0
    for column in loads:
        for side in 1, -1:
            idle = rows[tips[rows, column] == 0]
            _push(scorer, level, tips, idle, np.full(len(idle), column), side)
    turns = np.cumsum(used, axis=1) * used
    for turn in range(1, turns.max(initial=0) + 1):
        own, columns = np.nonzero(turns == turn)
        _push(scorer, level, tips, rows[own], columns, np.sign(before[own, columns]))
    return rows[(tips[rows] != before).any(axis=1)]


def _push(
    scorer: Scorer, level: float, tips: Array, rows: Array, columns: Array, sides: Array | int
) -> None:
    pushed = np.zeros((len(rows), tips.shape[1]))
    places = np.arange(len(rows)), columns
    pushed[places] = tips[rows, columns] + _PUSH * sides
    others = tips[rows]
    others[places] = 0
    room = np.sum(tips[rows] ** 2 - pushed**2, axis=1) - _LEAST_GAIN
    hopeful = np.flatnonzero(room > 0)
    others = (
        others[hopeful] * np.sqrt(room[hopeful] / np.sum(others[hopeful] ** 2, axis=1))[:, None]
    )
    trials = pushed[hopeful] + others
    inside = scorer(trials) >= level
    nearer = trials[inside] - others[inside] / 2
    tips[rows[hopeful[inside]]] = last_inside(scorer, level, trials[inside], nearer, _BISECTIONS)
