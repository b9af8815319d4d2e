"""Fit an importance density to what the searches found, and refit it to its own draws."""

from dataclasses import dataclass

import numpy as np

from tailwise.rare.estimate import Estimate
from tailwise.rare.follow_up import FollowUp
from tailwise.rare.importance import Blend, importance_sample
from tailwise.rare.learner import Learner
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.exploration import find_extremes
from tailwise.rare.search.findings import Findings
from tailwise.utils.types import Array

# Shares of the budget: for a round, for the event's bounds, and the least left to the estimate.
_ROUND = 0.025
_BOUNDS = 0.03
_RESERVE = 0.4
# Where the searches were costly, the estimate is left this share of the rest instead.
_RESERVE_OF_REST = 0.5
# A search is worth more than a round, and may dig into the reserve as far as this share of it.
_DIGGING = 0.9
# A small budget takes fewer rounds of this size, since smaller ones would teach nothing.
_SMALL_ROUND = 100
_SMALL_ROUNDS = 6
# A fit that is not done after this many rounds lacks states, so its rounds double in size.
_SHORT_ROUNDS = 5
# More components fit more modes, each from fewer draws.
_DRAWS_A_COMPONENT = 8
_LEAST_COMPONENT_LIMIT = 6
# The known modes are sharp enough to search from after this many rounds, and a mode that is found
# then gets this many to settle.
_ROUNDS_BEFORE_SEARCH = 2
_ROUNDS_TO_SETTLE = 2
# Rounds double, and searches run, only while the budget holds this many more rounds.
_ROUNDS_LEFT_TO_DOUBLE = 6
_ROUNDS_LEFT_TO_SEARCH = 4
# Rounds go on while a draw's relative variance is above this, or a round cuts it by this factor.
_GOOD_VARIANCE = 12.0
_PROGRESS = 0.8
# A round with fewer effective draws understates its own variance.
_TELLING_TRIALS = 25
JUDGED_ROUNDS = 3
"""A fit is judged by so many of its latest rounds. More reach back to poorer densities."""


@dataclass(frozen=True)
class Fit:
    """A frozen `density`, the `centres` of its components, and the `rounds` that led to it.

    `chain_states` are those that chains found in the event, by which to judge what it covers.
    `unfound` is a guess at the share of the event in modes that no search has met. If the event
    was divided, `owners` numbers the subsystem of each centre.
    """

    density: Blend
    centres: Array
    rounds: list[Estimate]
    chain_states: Array
    unfound: float = 0.0
    owners: Array | None = None

    def log_probability(self, guess: float) -> float:
        """From the latest rounds that reached the event, or the `guess` if none did."""
        logs = [draws.log_probability for draws in self.rounds if len(draws.states)]
        return float(np.median(logs[-JUDGED_ROUNDS:])) if logs else guess


def fit_density(scorer: Scorer, level: float, found: Findings, rng: np.random.Generator) -> Fit:
    """Draw and refit in rounds, and search again from the modes learnt, until little changes."""
    budget = scorer.limit
    extremes = find_extremes(scorer, level, found.inside, int(_BOUNDS * budget))
    rows = int(max(_ROUND * budget, min(_SMALL_ROUND, scorer.remaining / _SMALL_ROUNDS)))
    learner = Learner(found, extremes, max(rows // _DRAWS_A_COMPONENT, _LEAST_COMPONENT_LIMIT), rng)
    rounds: list[Estimate] = []
    reserve = min(_RESERVE * budget, _RESERVE_OF_REST * scorer.remaining)
    searches = FollowUp(scorer, level, found, learner, _DIGGING * reserve, rng)
    variance = np.inf
    earliest_end = _ROUNDS_BEFORE_SEARCH + 1

    def is_affordable(count: int) -> bool:
        return scorer.remaining - count * rows >= reserve

    def play_round(size: int) -> Estimate:
        density = learner.density(is_final=False)
        rounds.append(importance_sample(scorer, level, density, size, rng))
        if len(rounds[-1].states):
            learner.learn(density, rounds[-1], rng)
        return rounds[-1]

    while is_affordable(1) or len(rounds) < 2 <= scorer.remaining // (2 * rows + 1):
        if len(rounds) == _SHORT_ROUNDS and is_affordable(_ROUNDS_LEFT_TO_DOUBLE):
            rows *= 2
        if is_affordable(_ROUNDS_TO_SETTLE):
            learner.grow()
        if not len((draws := play_round(rows)).states):
            continue
        if len(rounds) >= _ROUNDS_BEFORE_SEARCH and searches.run(
            has_time=is_affordable(_ROUNDS_LEFT_TO_SEARCH)
        ):
            earliest_end = len(rounds) + _ROUNDS_TO_SETTLE
        previous = variance
        variance = rows / draws.effective_trials
        is_good = variance < _GOOD_VARIANCE and draws.effective_trials > _TELLING_TRIALS
        if len(rounds) >= earliest_end and is_good and variance > _PROGRESS * previous:
            break
    density = learner.density(is_final=True)
    return Fit(
        density, learner.mode_centres, rounds, np.vstack(searches.chain_states), searches.unfound
    )
