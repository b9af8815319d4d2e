"""The pilot: a population that climbs to the event, choosing levels and step sizes on its way.

This is subset simulation (Au and Beck 2001), with too few states for more than a rough probability.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tailwise.mcmc.kernels import Chains, Kernel, LogLikelihood
from tailwise.mcmc.tuning import tuned
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

USUAL_SPLIT = 5
"""A level keeps one state in so many. More make fewer levels, and lose more modes at each."""
# A population that halves to save evaluations stops at this size, below which it tends to stall.
_FEWEST_STATES = 50
# Few survivors are copied, to run up to so many chains of at least this length: more chains mean
# fewer calls of the score, and longer ones move further from their starts.
_MOST_COPIES = 100
_LEAST_CHAIN_LENGTH = 10
_FIRST_STEP = 0.8
# Chains make the logarithm of a share this many times as variable as independent states would.
_CHAIN_INFLATION = 5.0
_LEAST_LOG_PROBABILITY = np.log(1e-300)


@dataclass
class Pilot:
    """For each level: the share of the states before it that reach it, and the step within it.

    `variances` are those of the shares' logarithms. `states` reach the last level.
    """

    levels: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)
    states: Array = field(default_factory=lambda: np.empty((0, 0)))
    scores: Array = field(default_factory=lambda: np.empty(0))
    reached: bool = False

    @property
    def log_probability(self) -> float:
        return float(np.log(self.shares).sum())

    def climb(self, level: float, states: Array, scores: Array, tried: int, step: float) -> None:
        """Record that, of `tried` states, these reached the next `level`."""
        share = len(states) / tried
        inflation = _CHAIN_INFLATION if self.levels else 1.0
        self.levels.append(float(level))
        self.shares.append(share)
        self.steps.append(step)
        self.variances.append(inflation * (1 - share) / len(states))
        self.states = states
        self.scores = scores


def run_pilot(
    scorer: Scorer,
    level: float,
    *,
    size: int,
    split: int,
    allowance: float,
    kernel: Kernel,
    rng: np.random.Generator,
    levels: Sequence[float] | None = None,
    log_floor: float = _LEAST_LOG_PROBABILITY,
    allowed: Callable[[Array], Array] | None = None,
) -> Pilot:
    """Climb within `allowance` evaluations, and to `log_floor` at the rarest.

    On success, `states` lie in the event. If `allowed` is given, the population keeps to the
    states for which it is true.
    """
    pilot = Pilot()
    step = _FIRST_STEP
    half_way = allowance / 2
    with scorer.at_most(allowance):
        z = rng.standard_normal((size, scorer.dim))
        if allowed:
            z = z[allowed(z)]
            kernel = partial(_confined, kernel, allowed)
        scores = scorer(z)
        current = -np.inf
        tried = size
        while len(z) and pilot.log_probability > log_floor:
            goal = (
                _next_level(scores, level, split) if levels is None else levels[len(pilot.levels)]
            )
            kept = scores >= goal
            if kept.any():
                pilot.climb(goal, z[kept], scores[kept], tried, step)
                z, scores = pilot.states, pilot.scores
                current = goal
                tried = 0
                if goal >= level:
                    pilot.reached = True
                    break
            # The depth is unknown, so the population halves whenever the allowance has.
            if scorer.remaining < half_way:
                size = max(size // 2, min(size, _FEWEST_STATES))
                half_way = half_way / 2
            z, scores, step = regrow(scorer, z, scores, current, size, kernel, step, rng)
            tried += len(z)
            if pilot.steps:
                pilot.steps[-1] = step
    # The allowance can end when a few states, too few for a level of their own, are in the event.
    kept = pilot.scores >= level
    if not pilot.reached and kept.any() and pilot.log_probability > log_floor:
        pilot.climb(level, pilot.states[kept], pilot.scores[kept], len(kept), step)
        pilot.reached = True
    return pilot


def _confined(
    kernel: Kernel,
    allowed: Callable[[Array], Array],
    state: Chains,
    log_likelihood: LogLikelihood,
    step: float,
    rng: np.random.Generator,
) -> tuple[Chains, float]:
    """A step of `kernel` that refuses, without scoring them, the proposals that are not allowed."""

    def within(z: Array) -> Array:
        values = np.full(len(z), -np.inf)
        rows = allowed(z)
        values[rows] = log_likelihood(z[rows])
        return values

    return kernel(state, within, step, rng)


def _next_level(scores: Array, level: float, split: int) -> float:
    """The score that about 1 / `split` of the states reach; on a plateau, the next one up."""
    values, counts = np.unique(scores, return_counts=True)
    shares = np.cumsum(counts[::-1])[::-1] / len(scores)
    if len(values) == 1:
        return level
    return min(values[1 + np.argmin(np.abs(np.log(shares[1:] * split)))], level)


def regrow(
    scorer: Scorer,
    z: Array,
    scores: Array,
    level: float,
    size: int,
    kernel: Kernel,
    step: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, float]:
    """About `size` states, with their scores, from chains that start at `z`; and the tuned step."""
    chosen = rng.permutation(max(len(z), min(size // _LEAST_CHAIN_LENGTH, _MOST_COPIES)))[
        :size
    ] % len(z)
    z = z[chosen]
    scores = scores[chosen]
    visited = []
    for _ in range(round(size / len(chosen))):
        z, scores, acceptance = scorer.move(z, scores, level, kernel, step, rng)
        step = tuned(step, acceptance)
        visited.append((z, scores))
        if scorer.remaining < len(z):
            break
    z, scores = map(np.concatenate, zip(*visited, strict=True))
    return z, scores, step
