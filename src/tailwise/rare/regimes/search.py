"""Search the rare regimes of a model, and give those that matter parts of the importance density.

A pilot has too few states to start in a rare regime, and the score does not lead there: a switch
changes nothing until it flips. So each regime gets a pilot of its own. The combinations of regimes
in different blocks are too many for that, and share one density that is a product over the blocks.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations

import numpy as np
from scipy import special

from tailwise.engine.regimes import Regime
from tailwise.mcmc.kernels import Kernel
from tailwise.model import Model
from tailwise.numerics.weights import effective_size
from tailwise.rare.adaptation import Fit, fit_density
from tailwise.rare.concerns import Concern
from tailwise.rare.estimate import Estimate
from tailwise.rare.importance import Blend, Density
from tailwise.rare.pilot import USUAL_SPLIT, run_pilot
from tailwise.rare.regimes.coordinates import InRegime, holds, placed
from tailwise.rare.regimes.learning import ProductLearner
from tailwise.rare.regimes.product import Product
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.stages import search
from tailwise.utils.types import Array

# A regime below this weight is searched. The usual pilot finds heavier ones by itself.
_RARE = 0.22
# Up to so many rare regimes get a pilot for each combination, which doubles the cost with each.
_MOST_COMBINED = 3
# A search gives up at this share of the event, and one that was cut short warns above the next.
# They lie far apart since a small climb can be wrong by a large factor.
_NEGLIGIBLE = 1e-3
_MATERIAL = 0.02
# The most that the pilots take from the final draws, and so does the product: of the budget, and
# of what remains of it.
_BUDGET_SHARE = 0.3
_REMAINING_SHARE = 0.6
# A smaller allowance cannot both climb and fit. The climb may take this share of it.
_LEAST_ALLOWANCE = 240
_CLIMB_SHARE = 0.7
# More climbers lose fewer modes, and leave less for the fit.
_CLIMBERS = 25, 200
# A regime is fitted if it adds more than this to the relative variance of a draw. A lower limit
# pays for more regimes that the density has already found.
_TOLERATED_VARIANCE = 10.0
# A regime that this many states or roots fell in needs no warning.
_ENOUGH_VISITS = 10
# A fit to fewer effective draws warns. A lower limit is quieter, and trusts narrower densities.
_ENOUGH_DRAWS = 40
# The least shares of the final draws, against a poor guess at the masses: the density of the whole
# model's, and that of all the regimes together.
_LEAST_MAIN_SHARE = 0.3
_LEAST_REGIME_SHARE = 0.15
# The least shares of a block's parts, times the number of blocks: while it learns, and in the final
# draws. Higher ones recover more parts whose share fell by chance, and waste more draws.
_FINAL_EXPLORATION = 0.1
# A density has missed a state whose weight is above this multiple of its estimate.
_SERVED_WEIGHT = 100.0
# A product that finds less than this share of what is known has lost its way.
_LEAST_RECALL = 0.2
# Two regimes act together if they meet this many times as often as by chance.
_COINCIDENCE = 2.0


@dataclass(frozen=True)
class _Part:
    """A density for a part of the event, from so many `effective` draws.

    They count as endless if the other parts would do without this one.
    """

    density: Density
    log_mass: float
    effective: float
    centres: Array


def with_regimes(
    scorer: Scorer, level: float, fit: Fit, guess: float, kernel: Kernel, rng: np.random.Generator
) -> tuple[Fit, float, Concern | None]:
    """The fit with a part for each rare regime that matters; a relative variance; and a concern.

    The last two are for regimes whose search was cut short, or whose part rests on few draws.
    `guess` is a rough log-probability of the event. Without rare regimes, nothing is drawn.
    """
    log_main = fit.log_probability(guess)
    regimes = _rare_regimes(scorer.model, log_main + np.log(_NEGLIGIBLE))
    if not regimes:
        return fit, 0.0, None
    found = _Search(scorer, level, fit, log_main, rng)
    if len(regimes) > _MOST_COMBINED:
        found.search_together(regimes)
    else:
        regimes = _combinations(regimes)
    found.search_each(regimes, kernel)

    # A density fitted to few draws is too narrow, and the final draws cannot show what it omits.
    shares = np.exp([part.log_mass - found.log_probability for part in found.parts])
    effective = np.array([max(part.effective, 1) for part in found.parts])
    is_weak = (effective < _ENOUGH_DRAWS) & (shares > _MATERIAL)
    variance = float(np.sum(is_weak * shares**2 / effective))
    log_unexplored = found.log_unexplored - found.log_probability
    if is_cut_short := log_unexplored > np.log(_MATERIAL):
        # The interval is symmetric in the logarithm, and its two standard errors take in the bound.
        variance += float(np.logaddexp(0, log_unexplored) / 2) ** 2
    centres = np.vstack([fit.centres, *(part.centres for part in found.parts)])
    concern = Concern.RARE_REGIME if is_cut_short or is_weak.any() else None
    return replace(fit, density=found.density, centres=centres), variance, concern


def has_rare_regimes(model: Model) -> bool:
    return bool(_rare_regimes(model, -np.inf))


def concern_of_roots(model: Model, estimate: Estimate) -> Concern | None:
    """For splitting: whether too few of its roots start in regimes that could matter."""
    least = estimate.log_probability + np.log(_MATERIAL)
    regimes = _rare_regimes(model, least)
    log_weights = np.r_[[regime.log_weight for regime in regimes], _log_chances(regimes)[2:]]
    is_missed = (log_weights > least) & (estimate.trials * np.exp(log_weights) < _ENOUGH_VISITS)
    return Concern.RARE_REGIME if is_missed.any() else None


class _Search:
    """The `parts` that join the `fit` to the whole model, and a bound on what was not explored."""

    def __init__(
        self, scorer: Scorer, level: float, fit: Fit, log_main: float, rng: np.random.Generator
    ) -> None:
        self._scorer = scorer
        self._level = level
        self._main = fit.density
        self._log_main = log_main
        self._rng = rng
        self._visited = np.vstack([draws.states for draws in fit.rounds] or [fit.centres[:0]])
        rounds = [draws for draws in fit.rounds if len(draws.states)]
        self._best_round = max(rounds, key=lambda draws: draws.effective_trials, default=None)
        self.parts: list[_Part] = []
        self.log_unexplored = -np.inf

    @property
    def log_probability(self) -> float:
        return float(np.logaddexp.reduce(self._log_masses))

    @property
    def _log_masses(self) -> list[float]:
        return [self._log_main, *(part.log_mass for part in self.parts)]

    @property
    def density(self) -> Blend:
        if not self.parts:
            return self._main
        shares = special.softmax(self._log_masses)
        shares[0] = max(shares[0], _LEAST_MAIN_SHARE)
        shares[1:] = np.maximum(shares[1:], _LEAST_REGIME_SHARE / len(self.parts))
        return Blend((self._main, *(part.density for part in self.parts)), shares / shares.sum())

    def _allowance(self) -> float:
        return min(_BUDGET_SHARE * self._scorer.limit, _REMAINING_SHARE * self._scorer.remaining)

    def search_together(self, regimes: list[Regime]) -> None:
        """Learn a product over the blocks, if two regimes at once could matter."""
        log_several = np.logaddexp.reduce(_log_chances(regimes)[2:], initial=-np.inf)
        if log_several < self.log_probability + np.log(_NEGLIGIBLE):
            return
        product = Product.at_rest(regimes, self._scorer.dim)
        with self._scorer.stage(int(self._allowance())) as stage:
            learner = ProductLearner(product, stage, self._level, self._rng)
            learner.start(self._best_round)
            if learner.log_probability < self._log_main + np.log(_LEAST_RECALL):
                if np.count_nonzero(_counts(regimes, self._visited) > 1) < _ENOUGH_VISITS:
                    self.log_unexplored = log_several
                return
            # A small budget is better spent on the pilots, unless the event calls for more.
            if learner.is_cramped and not _joint_share(regimes, learner):
                return
            is_complete = learner.complete()
        product = replace(learner.product, exploration=_FINAL_EXPLORATION)
        z = learner.states
        weights = special.softmax(learner.log_weights)
        self._visited = np.vstack([self._visited, z])
        log_loads = self._main.log_weights(z)
        own = weights * (product.log_weights(z) < log_loads)
        if own.sum() > _NEGLIGIBLE:
            log_mass = learner.log_probability + np.log(own.sum())
            is_vital = weights @ (log_loads > self._log_main + np.log(_SERVED_WEIGHT)) > _MATERIAL
            effective = effective_size(weights) if is_vital else np.inf
            centres = _centres(regimes, z, own / own.sum())
            self.parts.append(_Part(product, log_mass, effective, centres))
        if not is_complete and (joint := min(_joint_share(regimes, learner), own.sum())):
            # Each block may hold as much again.
            self.log_unexplored = learner.log_probability + np.log(joint * len(product.blocks))

    def search_each(self, regimes: list[Regime], kernel: Kernel) -> None:
        """Climb in each regime, the least visited first, and fit those that are served badly."""
        spared = self._scorer.remaining - self._allowance()
        visits = {regime: int(holds(regime, self._visited).sum()) for regime in regimes}
        for index, regime in enumerate(sorted(regimes, key=visits.__getitem__)):
            log_floor = self.log_probability + np.log(_NEGLIGIBLE) - regime.log_weight
            if log_floor >= 0:
                continue
            left = self._scorer.remaining - spared
            allowance = int(max(left / (len(regimes) - index), _LEAST_ALLOWANCE))
            log_open = regime.log_weight
            if allowance <= left:
                with self._scorer.mapped(partial(placed, regime), allowance) as confined:
                    log_open += self._search_in(regime, confined, log_floor, kernel)
            is_material = log_open > self.log_probability + np.log(_MATERIAL)
            if is_material and visits[regime] < _ENOUGH_VISITS:
                self.log_unexplored = np.logaddexp(self.log_unexplored, log_open)

    def _search_in(self, regime: Regime, scorer: Scorer, log_floor: float, kernel: Kernel) -> float:
        """Returns the log-probability, in the regime, of the last level if that fell short."""
        allowance = _CLIMB_SHARE * scorer.limit
        size = int(np.clip(allowance / (2 - log_floor / np.log(USUAL_SPLIT)), *_CLIMBERS))
        pilot = run_pilot(
            scorer,
            self._level,
            size=size,
            split=USUAL_SPLIT,
            allowance=allowance,
            kernel=kernel,
            rng=self._rng,
            log_floor=log_floor,
        )
        if not pilot.reached:
            return pilot.log_probability
        # The relative variance of a draw, were the pilot's states the whole event.
        log_weights = self.density.log_weights(placed(regime, pilot.states))
        log_variance = special.logsumexp(log_weights, b=1 / len(log_weights)) - self.log_probability
        if log_variance < np.log(_TOLERATED_VARIANCE):
            return -np.inf
        # The searches size themselves by the limit, so they get one of their own.
        with scorer.stage(scorer.remaining) as rest, rest.at_most(rest.limit):
            found = search(rest, self._level, pilot, kernel, self._rng)
            own = fit_density(rest, self._level, found, self._rng)
            effective = sum(draws.effective_trials for draws in own.rounds if len(draws.states))
            part = _Part(
                InRegime(regime, own.density),
                regime.log_weight + own.log_probability(pilot.log_probability),
                effective if log_variance > np.log(_SERVED_WEIGHT) else np.inf,
                placed(regime, own.centres),
            )
            self.parts.append(part)
            return -np.inf
        return pilot.log_probability


def _rare_regimes(model: Model, least_log_weight: float) -> list[Regime]:
    return [r for r in model._regimes if least_log_weight < r.log_weight < np.log(_RARE)]


def _combinations(regimes: list[Regime]) -> list[Regime]:
    """Each of the regimes, and every set of them that can hold at once."""
    groups = (group for n in range(len(regimes)) for group in combinations(regimes, n + 1))
    return [
        regime
        for regime in (reduce(Regime.joined, group) for group in groups)
        if len({setting.coordinate for setting in regime.settings}) == len(regime.settings)
    ]


def _log_chances(regimes: list[Regime]) -> Array:
    """For each count from 0, about the chance that so many switches are in one of the regimes."""
    log_weights: dict[int, list[float]] = {}
    for regime in regimes:
        log_weights.setdefault(regime.settings[-1].coordinate, []).append(regime.log_weight)
    chances = np.zeros(1)
    for group in log_weights.values():
        on = min(np.logaddexp.reduce(group), np.log(0.5))
        off = np.log1p(-np.exp(on))
        chances = np.logaddexp(np.r_[chances + off, -np.inf], np.r_[-np.inf, chances + on])
    return chances


def _counts(regimes: list[Regime], z: Array) -> Array:
    """How many of the regimes hold at each point."""
    return np.sum([holds(regime, z) for regime in regimes], axis=0)


def _joint_share(regimes: list[Regime], learner: ProductLearner) -> float:
    """Of the event, in several regimes at once. A second one that is on by chance is left out."""
    share = special.softmax(learner.log_weights) @ (_counts(regimes, learner.states) > 1)
    return max(share - _COINCIDENCE * sum(np.exp(regime.log_weight) for regime in regimes), 0)


def _centres(regimes: list[Regime], z: Array, weights: Array) -> Array:
    """The mean state of each combination of the regimes that has a material share."""
    flags = np.column_stack([holds(regime, z) for regime in regimes])
    labels = np.unique(flags, axis=0, return_inverse=True)[1].ravel()
    members = labels == np.flatnonzero(np.bincount(labels, weights) > _MATERIAL)[:, None]
    return (members * weights) @ z / (members @ weights)[:, None]
