"""The modes of a series whose score has no gradient, such as the worst window of daily counts.

If a state stays in the event when it is shifted along the series, but not when it is shuffled, the
event is a burst that can come at any time. The states show how long and how high it is.
"""

from itertools import product

import numpy as np

from tailwise.rare.scorer import Scorer
from tailwise.rare.search.copies import shifted, spaced_shifts
from tailwise.utils.types import Array

# So many states are tested. Most must survive a shift, and few a shuffle.
_TRIALS = 16
_SURVIVING_SHIFTS = 0.5
_SURVIVING_SHUFFLES = 0.2
# So many widths of a burst are compared, up to this share of the series.
_WIDTHS = 40
_WIDEST = 0.3
# A corner that spans more than this many times the states' burst belongs to another mode.
_MOST_WIDER = 3


def burst_centres(
    scorer: Scorer, level: float, states: Array, tips: Array, rng: np.random.Generator
) -> Array:
    """The mean of a burst at each place in the series; none if the event is no such thing."""
    if not are_bursts(scorer, level, states, rng):
        return states[:0]
    shape = _shape(states, tips)
    return shifted(shape, np.full(len(shape), True), np.concatenate([[0], *spaced_shifts(shape)]))


def are_bursts(scorer: Scorer, level: float, states: Array, rng: np.random.Generator) -> bool:
    """Whether these states of the event survive a shift along the series, but not a shuffle."""
    if not len(states) or scorer.remaining < 2 * _TRIALS:
        return False
    trials = states[rng.choice(len(states), _TRIALS)]
    rolled = np.array([np.roll(state, rng.integers(1, len(state))) for state in trials])
    if np.mean(scorer(rolled) >= level) < _SURVIVING_SHIFTS:
        return False
    return bool(np.mean(scorer(rng.permuted(trials, axis=1)) >= level) <= _SURVIVING_SHUFFLES)


def _shape(states: Array, tips: Array) -> Array:
    """A level burst in the middle of the series, of the width and height that suit the states best.

    States of a few chains are too much alike to show more of its shape. The `tips` of corners lie
    anywhere within a burst, so they can show that it is wider.
    """
    dim = states.shape[1]
    totals = np.cumsum(np.pad(states, ((0, 0), (1, 0))), axis=1)

    def height(width: int, side: int) -> float:
        return np.max(side * (totals[:, width:] - totals[:, :-width]), axis=1).mean() / width

    widths = np.unique(np.geomspace(2, _WIDEST * dim, _WIDTHS).astype(int)).tolist()
    width, side = max(product(widths, (1, -1)), key=lambda box: height(*box) * np.sqrt(box[0]))
    spans = [int(np.ptp(np.flatnonzero(tip))) + 1 for tip in tips]
    width = max([width, *(span for span in spans if span <= _MOST_WIDER * width)])
    shape = np.zeros(dim)
    shape[(dim - width) // 2 :][:width] = side * height(width, side)
    return shape
