"""States of the event from a pilot's chains, and further pilots that avoid the known modes."""

import numpy as np
from scipy import special

from tailwise.mcmc.kernels import Kernel, pcn
from tailwise.rare.pilot import USUAL_SPLIT, Pilot, regrow, run_pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.allowances import allowance_of
from tailwise.utils.types import Array

# The share of the budget for one climb, and the share of the model that is closed to it.
_BUDGET_SHARE = 0.04
_CLOSED_SHARE = 0.2
# It gives up at this share of the event's probability.
_NEGLIGIBLE = 3e-4
_FEWEST_CLIMBERS = 30
# Its levels may take this share of its allowance, and it may always go this far in any direction.
_CLIMB_SHARE = 0.6
_NEAREST_BAR = 1.5


def search_elsewhere(
    scorer: Scorer, level: float, centres: Array, log_probability: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """Climb again, barred from going far towards any of `centres`.

    A population gathers in the modes that lead at first, and loses those that overtake them later.
    Returns states of the event that lie elsewhere, if any matter, and their rough log-probability.
    """
    allowance = allowance_of(scorer, _BUDGET_SHARE)
    log_floor = log_probability + np.log(_NEGLIGIBLE)
    size = int(_CLIMB_SHARE * allowance / (1 - log_floor / np.log(USUAL_SPLIT)))
    lengths = np.linalg.norm(centres, axis=1)
    bar = max(-special.ndtri(_CLOSED_SHARE / len(centres)), _NEAREST_BAR)
    directions = centres[lengths > bar] / lengths[lengths > bar, None]
    if size < _FEWEST_CLIMBERS or not len(directions):
        return centres[:0], -np.inf
    pilot = run_pilot(
        scorer,
        level,
        size=size,
        split=USUAL_SPLIT,
        allowance=allowance,
        kernel=pcn,
        rng=rng,
        log_floor=log_floor,
        allowed=lambda z: (z @ directions.T < bar).all(axis=1),
    )
    return chain_states(scorer, level, pilot, 4 * size, pcn, rng), pilot.log_probability


def chain_states(
    scorer: Scorer, level: float, pilot: Pilot, size: int, kernel: Kernel, rng: np.random.Generator
) -> Array:
    """About `size` states of the event, or none if the pilot fell short of it."""
    if not pilot.reached:
        return np.empty((0, scorer.dim))
    # A kernel may score many rows a step, so this stage has a limit of its own.
    with scorer.at_most(min(4 * size, scorer.remaining / 4)):
        step = pilot.steps[-1]
        return regrow(scorer, pilot.states, pilot.scores, level, size, kernel, step, rng)[0]
    return pilot.states
