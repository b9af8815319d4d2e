"""What a corner's tip leads to: the loads that bear on it, and the corners that are like it.

Stripping keeps only the coordinates that a hit cannot do without. That hides a shared load, makes
a smooth mode look like a slight corner, and shows one of the many ways in which k of n can fail.
"""

import numpy as np

from tailwise.rare.geometry import corner_log_masses
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.copies import shifted
from tailwise.rare.search.gradients import STEP
from tailwise.utils.types import Array

FEW_LOADS = 3
"""More coordinates that bear on a corner are likelier to be the members of a smooth mode."""
# A coordinate bears on a tip if its slope is at least this share of the slope along the tip.
_LEAST_SLOPE = 0.06
# If more than so many do, the tip lies in a smooth mode.
_MOST_LOADS = 8
# Where more than a few seem to be loads, each must bear on several of so many tips.
_UNVOTED_LOADS = 2
_LEAST_VOTES = 3
_VOTERS = 20
# Many slight slopes can move the score together, so the search bears a few gradients in vain.
_MOST_FALSE_LEADS = 3
# A relative is tried this much further out than its original, since it may be a little stronger.
_MARGIN = 1.03
# A corner is worth following if it holds this share of the event.
_LEAST_SHARE = 1e-5
_SHIFTED_TIPS = 3


def idle_slopes(scorer: Scorer, tip: Array, free: Array) -> Array:
    """The score's slopes in the `free` coordinates, over its slope along the `tip`."""
    steps = np.vstack([0 * tip, tip / np.linalg.norm(tip), np.eye(len(tip))[free]])
    scores = scorer(tip + STEP * steps)
    slopes = np.zeros(len(tip))
    with np.errstate(all="ignore"):
        slopes[free] = (scores[2:] - scores[0]) / (scores[1] - scores[0])
    return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)


def find_loads(
    scorer: Scorer, tips: Array, is_load: Array, allowance: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """`is_load`, with the other coordinates that bear on the `tips`; and a tip in a smooth mode.

    One step in all the free coordinates at once tells which tips are worth a gradient.
    """
    is_load = is_load.copy()
    smooth = tips[:0]
    with scorer.at_most(allowance):
        scores = scorer(tips)
        along = scorer(tips + STEP * tips / np.linalg.norm(tips, axis=1, keepdims=True))
        rows = np.arange(len(tips))
        false_leads = 0
        while len(rows) and is_load.sum() < 2 * _MOST_LOADS and false_leads < _MOST_FALSE_LEADS:
            free = (tips[rows] == 0) & ~is_load
            probed = scorer(tips[rows] + STEP * free * rng.standard_normal(free.shape))
            with np.errstate(all="ignore"):
                moves = np.abs(probed - scores[rows]) / (along[rows] - scores[rows])
            moves = np.nan_to_num(moves, nan=0, posinf=0, neginf=0)
            if moves.max() < _LEAST_SLOPE:
                break
            first = np.argmax(moves)
            bears = np.abs(idle_slopes(scorer, tips[rows[first]], free[first])) > _LEAST_SLOPE
            if bears.sum() > _MOST_LOADS:
                smooth = np.vstack([smooth, tips[rows[first]]])
                # Tips on the same coordinates would only show that mode again.
                moves[((tips[rows] != 0) & bears).any(axis=1)] = 0
            else:
                is_load |= bears
                false_leads += not bears.any()
            moves[first] = 0
            rows = rows[moves > 0]
        if is_load.sum() > _UNVOTED_LOADS and len(tips) >= _VOTERS:
            # A tip made of loads alone shows a member as if that were a load too.
            voters = rng.permutation(tips)[:_VOTERS]
            votes = sum(np.abs(idle_slopes(scorer, tip, is_load)) > _LEAST_SLOPE for tip in voters)
            ranks = np.argsort(np.argsort(-np.asarray(votes), kind="stable"))
            is_load &= (ranks < _MOST_LOADS) & (votes >= _LEAST_VOTES)
    return is_load, smooth


def siblings(
    scorer: Scorer,
    level: float,
    tips: Array,
    is_load: Array,
    log_probability: float,
    allowance: int,
) -> Array:
    """Tips like these, the heaviest first, but with another member in the place of one."""
    log_masses = corner_log_masses(tips)
    order = np.argsort(-log_masses, kind="stable")
    queue = list(tips[order[log_masses[order] > log_probability + np.log(_LEAST_SHARE)]])
    count = len(queue)
    seen = {tuple(np.flatnonzero(tip * ~is_load)) for tip in tips}
    tried = set()
    with scorer.at_most(allowance):
        for tip in queue:
            members = np.flatnonzero(tip * ~is_load)
            for member in members[: len(members) * (len(members) > 1)]:
                if (others := tuple(members[members != member])) in tried:
                    continue
                tried.add(others)
                if not len(found := _replaced(scorer, level, tip, member, is_load)):
                    break
                for sibling in found:
                    if (key := tuple(np.flatnonzero(sibling * ~is_load))) not in seen:
                        seen.add(key)
                        queue.append(sibling)
    return np.vstack([tips[:0], *queue[count:]])


def _replaced(scorer: Scorer, level: float, tip: Array, member: int, is_load: Array) -> Array:
    """The points of the event in which an idle coordinate takes the place of this `member`."""
    stand_ins = _MARGIN * tip[member] * np.eye(len(tip))[(tip == 0) & ~is_load]
    rest = tip * (np.arange(len(tip)) != member)
    stand_ins = stand_ins[scorer(rest + stand_ins) >= level]
    # One that fails without the other members is a mode of another kind.
    return rest + stand_ins[scorer(rest * is_load + stand_ins) < level]


def shifted_tips(scorer: Scorer, level: float, tips: Array, allowance: int) -> Array:
    """The heaviest few of the `tips`, at each other place in a series at which they fail too."""
    dim = tips.shape[1]
    found = [tips[:0]]
    patterns = set()
    with scorer.at_most(allowance):
        for tip in tips[np.argsort(-corner_log_masses(tips), kind="stable")[:_SHIFTED_TIPS]]:
            own = np.flatnonzero(tip)
            if (pattern := tuple(own - own[0])) not in patterns:
                patterns.add(pattern)
                copies = shifted(
                    _MARGIN * tip, np.full(dim, True), np.arange(-own[0], dim - own[-1])
                )
                found.append(copies[scorer(copies) >= level])
    return np.vstack(found)
