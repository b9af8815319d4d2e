"""Slide the tips of corners along the event's border to their design points.

Where coordinates trade against each other, as a load does against a strength, stripping leaves a
tip wherever its hit happened to lie. Judged from there the mode looks slight, and is starved.
"""

import numpy as np

from tailwise.rare.geometry import corner_log_masses
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.exploration import last_inside
from tailwise.utils.types import Array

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


def polished(scorer: Scorer, level: float, tips: Array, is_load: Array, allowance: int) -> Array:
    """The `tips`, as near the origin as pushing one coordinate and pulling the others takes them.

    Each also tries the loads.
    """
    tips = tips[np.argsort(-corner_log_masses(tips), kind="stable")]
    with scorer.at_most(allowance):
        for start in range(0, len(tips), _BATCH):
            rows = np.arange(len(tips))[start : start + _BATCH]
            # Slack left by a coarse bisection would pass for the gain of a needless push.
            tips[rows] = last_inside(scorer, level, tips[rows], _SLACK * tips[rows], _BISECTIONS)
            for _ in range(_MOST_SWEEPS):
                rows = _sweep(scorer, level, tips, rows, np.flatnonzero(is_load))
    return tips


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
