"""The searches for modes, in the order and with the allowances that a run gives them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.mcmc.kernels import Kernel, pcn
from tailwise.rare import exploration
from tailwise.rare.corners import CornerSearch, find_hits
from tailwise.rare.geometry import FARTHEST
from tailwise.rare.pilot import USUAL_SPLIT, Pilot, regrow, run_pilot
from tailwise.rare.relaxation import relaxed_centres, unplaced_entries
from tailwise.rare.scorer import Scorer
from tailwise.rare.tangents import Tangents
from tailwise.utils.types import Array

# Shares of the budget that each search may spend. Most stop far short of them.
_CHAINS = 0.025
_COLUMNS = 0.08
_RAYS = 0.08
_CORNERS = 0.08
_GRADIENTS = 0.4
_RELAXATION = 0.06
_ELSEWHERE = 0.04
# The costliest searches' shares grow from a small budget on, by up to this factor, until they are
# those of an ample one.
_SMALL_BUDGET = 2000
_MOST_GENEROUS = 3
_AMPLE_BUDGET = 100_000
FEW_DIMENSIONS = 10
"""In up to so many, even a small budget's rays and draws meet every mode of some size."""
# In fewer dimensions, rays alone are enough.
_LEAST_SEARCHED_DIM = 4
# A smaller search for corners would find none. A smooth score is unlikely to repay a small one.
_LEAST_CORNER_ALLOWANCE = 150
_LEAST_IF_SMOOTH = 600
# The share of the model that is closed to a climb that must avoid the known modes.
_CLOSED_SHARE = 0.2
# Such a climb gives up at this share of the event's probability.
_NEGLIGIBLE = 3e-4
_FEWEST_CLIMBERS = 30
# Its levels may take this share of its allowance, and it may always go this far in any direction.
_CLIMB_SHARE = 0.6
_NEAREST_BAR = 1.5
# Rays run this far past the pilot's reliability index, taken as at least `_LEAST_DEPTH`, and twice
# as far if it fell short. Longer rays meet more modes, and probe the score further out.
_RAY_MARGIN = 4
_LEAST_DEPTH = 4
_SHORTEST_RAY_MARGIN = 0.8
_SMALL_RAY_ALLOWANCE = 120
# A pilot that fell short is taken to have missed the event by this many deviations.
_SHORTFALL = 4


@dataclass(frozen=True)
class Findings:
    """What is known of the event before any density is fitted.

    `states` come from chains in the event, and `entries` lie on its edge, one to a mode. `corners`
    are the tips of corners, and `relaxed` the centres of the modes that some entries lead to.
    `shared` marks the latent coordinates that move many variables. `log_probability` is a guess.
    The searches for `tangents` and for corners can go on later.
    """

    states: Array
    entries: Array
    corners: Array
    relaxed: Array
    shared: Array
    log_probability: float
    tangents: Tangents
    corner_search: CornerSearch | None

    @property
    def edges(self) -> Array:
        return np.vstack([self.entries, self.corners])

    @property
    def inside(self) -> Array:
        """The chains' states, or whatever other points of the event there are."""
        return self.states if len(self.states) else self.edges


def search(
    scorer: Scorer, level: float, pilot: Pilot, kernel: Kernel, rng: np.random.Generator
) -> Findings:
    """Follow the pilot into the event, and look for the modes that it did not lead to."""
    budget = scorer.limit
    generous = search_budget(scorer)
    dim = scorer.model.latent_dim
    log_probability = min(pilot.log_probability, special.log_ndtr(-1))
    depth = -special.ndtri_exp(log_probability)
    radius = min(max(depth, _LEAST_DEPTH) + _RAY_MARGIN * (1 if pilot.reached else 2), FARTHEST)
    states = _chain_states(scorer, level, pilot, int(_CHAINS * budget), kernel, rng)
    leads = pilot.states.reshape(-1, dim)
    slopes = exploration.variable_slopes(scorer, rng)
    variables = exploration.group_directions(slopes)
    tangents = Tangents(dim, level, max(depth, _LEAST_DEPTH), rng)
    if dim >= _LEAST_SEARCHED_DIM:
        tangents.extend(scorer, states if len(states) else leads, _GRADIENTS * scorer.remaining)
    columns = exploration.column_directions(scorer, int(_COLUMNS * budget), rng)
    directions = np.vstack([leads.sum(axis=0), tangents.measured, columns, variables])
    # With little to spend, rays are the cheapest way to a mode, so they get a larger share.
    allowance = int(max(_RAYS * budget, min(scorer.remaining / 3, _SMALL_RAY_ALLOWANCE)))
    radii = min(depth + _SHORTEST_RAY_MARGIN, radius), radius
    entries = exploration.search_rays(scorer, level, directions, radii, allowance, rng)
    corners = entries[:0]
    corner_searches = []
    allowance = int(min(_CORNERS * generous, scorer.remaining / 4))
    least = _LEAST_IF_SMOOTH if tangents.is_smooth else _LEAST_CORNER_ALLOWANCE
    if dim >= _LEAST_SEARCHED_DIM and allowance >= least:
        sides = np.sign(variables[0]) * [[1], [-1]]
        harmful = sides[scorer(radius / 2 * sides) >= level]
        if not (len(states) or len(entries)):
            entries = radius / 2 * harmful
        if not pilot.reached:
            log_probability += special.log_ndtr(-_SHORTFALL)
        sources = [*harmful[: int(len(harmful) == 1)], np.zeros(dim)]
        for signs in sources[: allowance // _LEAST_CORNER_ALLOWANCE]:
            corner_searches.append(CornerSearch(level, signs, log_probability, rng))
            corners = np.vstack([corners, corner_searches[-1].run(scorer, corners, allowance)])
            allowance = int(min(_CORNERS * budget, allowance))
    # A hit that led to no corner was not kept, but shows that the event can be found.
    if not (len(states) or len(entries) or len(corners)) and scorer.highest >= level:
        hits = find_hits(scorer, level, int(scorer.remaining / 2), rng)
        entries = hits if len(hits) else scorer.highest_point[None]
    shared = exploration.shared_coordinates(slopes)
    allowance = int(min(_RELAXATION * generous, scorer.remaining / 4))
    unplaced = unplaced_entries(entries, tangents.known)
    relaxed = relaxed_centres(scorer, level, unplaced, allowance, rng)
    return Findings(
        states,
        entries,
        corners,
        relaxed,
        shared,
        log_probability,
        tangents,
        corner_searches[0] if corner_searches else None,
    )


def search_budget(scorer: Scorer) -> float:
    """What the costliest searches take their shares of: more than a modest budget, if need be.

    Finding a mode costs the same whatever the budget, and a lost one does more harm than the draws
    that it takes could do good.
    """
    budget = scorer.limit
    if scorer.model.latent_dim <= FEW_DIMENSIONS:
        return budget
    factor = np.clip(budget / _SMALL_BUDGET, 1, _MOST_GENEROUS)
    return max(min(factor * budget, _AMPLE_BUDGET), budget)


def search_elsewhere(
    scorer: Scorer, level: float, centres: Array, log_probability: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """Climb again, barred from going far towards any of `centres`.

    A population gathers in the modes that lead at first, and loses those that overtake them later.
    Returns states of the event that lie elsewhere, if any matter, and their rough log-probability.
    """
    allowance = min(_ELSEWHERE * search_budget(scorer), scorer.remaining / 4)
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
    return _chain_states(scorer, level, pilot, 4 * size, pcn, rng), pilot.log_probability


def _chain_states(
    scorer: Scorer, level: float, pilot: Pilot, size: int, kernel: Kernel, rng: np.random.Generator
) -> Array:
    """About `size` states of the event, or none if the pilot fell short of it."""
    if not pilot.reached:
        return np.empty((0, scorer.model.latent_dim))
    # A kernel may score many rows a step, so this stage has a limit of its own.
    with scorer.at_most(min(4 * size, scorer.remaining / 4)):
        step = pilot.steps[-1]
        return regrow(scorer, pilot.states, pilot.scores, level, size, kernel, step, rng)[0]
    return pilot.states
