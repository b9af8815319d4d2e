"""A pilot for a score that may be flat until close to the event, as one subsystem's is.

The others, though at rest, put a floor under it. So this population does not climb the score. It
starts in the event under an inflated law, and stays there while that law shrinks to the model's.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tailwise.mcmc.kernels import pcn
from tailwise.rare.geometry import FARTHEST, corner_log_masses
from tailwise.rare.pilot import USUAL_SPLIT, Pilot, regrow
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# The law's precision, one over its spread, is the first of these at which it hits the event so
# often. A wider law is more likely to start in a mode that matters little in the end.
_FIRST_PRECISIONS = 0.4, 0.25, 0.15, 0.15
_FEWEST_HITS = 4
_FIRST_RISE = 0.08
_MOST_CHANGE = 2.0
_FIRST_STEP = 0.6


def run_cooling(
    scorer: Scorer, level: float, tips: Array, size: int, rng: np.random.Generator
) -> Pilot:
    """With about `size` states at each stage.

    The `tips` are points of the event, from which it starts if its own draws find too few.
    Its stages are not levels of the score, so only its states and its probability are of use.
    """
    pilot = Pilot()
    rise, step = _FIRST_RISE, _FIRST_STEP
    with scorer.at_most(scorer.remaining):
        for precision in _FIRST_PRECISIONS:
            z = rng.standard_normal((size, scorer.dim))
            z = z[scorer(_inflated(precision, z)) >= level]
            if len(z) >= _FEWEST_HITS:
                break
        if not len(z):
            z = precision * rng.choice(tips, 1)
        pilot.climb(level, z, np.full(len(z), level), size, step)
        while precision < 1:
            with scorer.mapped(partial(_inflated, precision), scorer.remaining) as wide:
                z, _, step = regrow(wide, pilot.states, pilot.scores, level, size, pcn, step, rng)
            distinct, places = np.unique(z, axis=0, return_inverse=True)
            kept = np.zeros(len(z), dtype=bool)
            while not kept.any():
                goal = min(precision + rise, 1)
                scores = scorer(_inflated(goal, distinct))[places.ravel()]
                kept = scores >= level
                loss = np.log((len(z) + 1) / (kept.sum() + 0.5))
                rise *= np.clip(np.log(USUAL_SPLIT) / loss, 1 / _MOST_CHANGE, _MOST_CHANGE)
            pilot.climb(level, z[kept], scores[kept], len(z), step)
            precision = goal
        pilot.reached = True
    # The log-probability goes about with the squared precision, and each tip's corner is a floor.
    guess = max(pilot.log_probability / precision**2, corner_log_masses(tips).max())
    return replace(pilot, shares=[max(np.exp(guess), np.finfo(float).tiny)])


def _inflated(precision: float, z: Array) -> Array:
    return np.clip(z / precision, -FARTHEST, FARTHEST)
