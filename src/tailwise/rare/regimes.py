"""Search the rare regimes of a model, and give those that matter parts of the importance density.

A pilot has too few states to start in a rare regime, and the score does not lead there: a switch
changes nothing until it flips. So each regime gets a pilot of its own. The combinations of regimes
in different blocks are too many for that, and share one density that is a product over the blocks.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations, pairwise
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from tailwise.engine.regimes import Regime, Setting
from tailwise.mcmc.kernels import Kernel
from tailwise.model import Model
from tailwise.numerics.logspace import divide_interval, log_interval
from tailwise.numerics.weights import effective_size
from tailwise.rare.adaptation import Fit, fit_density
from tailwise.rare.concerns import Concern
from tailwise.rare.estimate import Estimate
from tailwise.rare.geometry import FARTHEST
from tailwise.rare.importance import Blend, Density
from tailwise.rare.pilot import USUAL_SPLIT, run_pilot
from tailwise.rare.pool import systematic
from tailwise.rare.scorer import Scorer
from tailwise.rare.search import search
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
_JUDGED_ROUNDS = 3

# The product's allowance pays for this many rounds of climbing. More make more climbs, with noisier
# fits. A round in the event has twice the rows.
_ROUNDS = 50
_LEAST_ROWS = 250
_LEAST_ROWS_A_BLOCK = 50
# With fewer rounds than this it would not arrive, so it does not start.
_FEWEST_ROUNDS = 7
# A climb ends after so many rounds, or after so many in a row in which the draws that pass the last
# round's goal did not multiply by this factor.
_MOST_CLIMBING_ROUNDS = 14
_STALLED_ROUNDS = 2
_PROGRESS = 1.5
# Each round is refitted to this share of its draws. Fewer climb faster, and lose more modes.
_ELITE = 0.07
# A normal is refitted only to more effective draws than this, with so many top weights cut down.
_FEWEST_DRAWS = 4
_CUT_WEIGHTS = 3
# The least shares of a block's parts, times the number of blocks: while it learns, and in the final
# draws. Higher ones recover more parts whose share fell by chance, and waste more draws.
_LEARNING_EXPLORATION = 0.4
_FINAL_EXPLORATION = 0.1
# So many states of the event show which parts go together. This share of the draws ignores them,
# and so reaches the combinations that they leave out.
_PATTERNS = 120
_INDEPENDENT_SHARE = 0.3
# The least variances of a normal. A narrow one fits the event better, but climbs slowly.
_CLIMBING_VARIANCE = 0.4
_SETTLED_VARIANCE = 0.2
# More wide draws lighten the weights' tail, and miss the event more often.
_WIDE_SHARE = 0.2
# A round's draws cannot fix a covariance in more dimensions, so only the mean is fitted.
_MOST_SHAPED_DIM = 40
# A normal has found a way into the event if it has this share, this far from the origin. Its floor
# is then higher by this factor, since a way through two blocks needs a draw from both.
_ACTIVE_SHARE = 0.1
_ACTIVE_DISTANCE = 1.5
_ACTIVE_FLOOR_FACTOR = 3
# A normal with a smaller share is not refitted: its draws are in the event by other blocks' doing.
_LEAST_REFITTED_SHARE = 0.01
# An active part with a smaller share may climb again. A higher limit spends more on repeats.
_IDLE_SHARE = 0.05
# A state needs a block if its density there is this multiple of the model's. So many are tried.
_NEEDED_BLOCK_RATIO = 20.0
_CONTEXTS = 100
# A density has missed a state whose weight is above this multiple of its estimate.
_SERVED_WEIGHT = 100.0
# Rounds in the event go on until the last few hold so many effective draws.
_AMPLE_DRAWS = 150
_SETTLING_ROUNDS = 2
# Steps of EM on the states that the fit to the whole model has found.
_SEEDING_STEPS = 8
# A product that finds less than this share of what is known has lost its way.
_LEAST_RECALL = 0.2
# Two regimes act together if they meet this many times as often as by chance.
_COINCIDENCE = 2.0

_Own = TypeVar("_Own", bound=Density)


@dataclass(frozen=True)
class _InRegime(Generic[_Own]):
    """A density that was fitted in a regime's own coordinates, as one in the latent space."""

    regime: Regime
    density: _Own

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return _placed(self.regime, self.density.draw(n, rng))

    def log_weights(self, z: Array) -> Array:
        log_weights = np.full(len(z), np.inf)
        if (inside := _holds(self.regime, z)).any():
            own = _unplaced(self.regime, z[inside])
            log_weights[inside] = self.regime.log_weight + self.density.log_weights(own)
        return log_weights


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
    log_main = _log_probability(fit, guess)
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
        product = _Product.at_rest(regimes, self._scorer.model.latent_dim)
        with self._scorer.stage(int(self._allowance())) as stage:
            learner = _ProductLearner(product, stage, self._level, self._rng)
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
        visits = {regime: int(_holds(regime, self._visited).sum()) for regime in regimes}
        for index, regime in enumerate(sorted(regimes, key=visits.__getitem__)):
            log_floor = self.log_probability + np.log(_NEGLIGIBLE) - regime.log_weight
            if log_floor >= 0:
                continue
            left = self._scorer.remaining - spared
            allowance = int(max(left / (len(regimes) - index), _LEAST_ALLOWANCE))
            log_open = regime.log_weight
            if allowance <= left:
                with self._scorer.mapped(partial(_placed, regime), allowance) as confined:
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
        log_weights = self.density.log_weights(_placed(regime, pilot.states))
        log_variance = special.logsumexp(log_weights, b=1 / len(log_weights)) - self.log_probability
        if log_variance < np.log(_TOLERATED_VARIANCE):
            return -np.inf
        # The searches size themselves by the limit, so they get one of their own.
        with scorer.stage(scorer.remaining) as rest, rest.at_most(rest.limit):
            found = search(rest, self._level, pilot, kernel, self._rng)
            own = fit_density(rest, self._level, found, self._rng)
            effective = sum(draws.effective_trials for draws in own.rounds if len(draws.states))
            part = _Part(
                _InRegime(regime, own.density),
                regime.log_weight + _log_probability(own, pilot.log_probability),
                effective if log_variance > np.log(_SERVED_WEIGHT) else np.inf,
                _placed(regime, own.centres),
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
    return np.sum([_holds(regime, z) for regime in regimes], axis=0)


def _joint_share(regimes: list[Regime], learner: "_ProductLearner") -> float:
    """Of the event, in several regimes at once. A second one that is on by chance is left out."""
    share = special.softmax(learner.log_weights) @ (_counts(regimes, learner.states) > 1)
    return max(share - _COINCIDENCE * sum(np.exp(regime.log_weight) for regime in regimes), 0)


def _centres(regimes: list[Regime], z: Array, weights: Array) -> Array:
    """The mean state of each combination of the regimes that has a material share."""
    holds = np.column_stack([_holds(regime, z) for regime in regimes])
    labels = np.unique(holds, axis=0, return_inverse=True)[1].ravel()
    members = labels == np.flatnonzero(np.bincount(labels, weights) > _MATERIAL)[:, None]
    return (members * weights) @ z / (members @ weights)[:, None]


@dataclass(frozen=True)
class _Normal:
    """A normal density with these `deviations` along the columns of `axes`, and 1 across them.

    A share of its draws is nowhere narrower than the model, which keeps the weights' tail light.
    """

    mean: Array
    axes: Array
    deviations: Array

    @classmethod
    def at(cls, mean: Array) -> "_Normal":
        return cls(mean, np.empty((len(mean), 0)), np.empty(0))

    @classmethod
    def fitted(cls, z: Array, weights: Array, least_variance: float) -> "_Normal":
        """Shrunk towards the standard one, by as much as the noise of so few points calls for."""
        dim = z.shape[1]
        count = effective_size(weights)
        mean = weights @ z
        # Noise alone gives a mean the squared length dim / count. One that is no longer is dropped.
        shrunk = mean * (1 - (dim / max(count * mean @ mean, dim)) ** 2)
        if dim > _MOST_SHAPED_DIM:
            return cls.at(shrunk)
        variances, axes = np.linalg.eigh((weights * (z - mean).T) @ (z - mean))
        variances = 1 + (variances - 1) * count / (count + dim**2 / 2)
        return cls(shrunk, axes, np.sqrt(np.maximum(variances, least_variance)))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        is_wide = rng.random((n, 1)) < _WIDE_SHARE
        deviations = np.where(is_wide, np.maximum(self.deviations, 1), self.deviations)
        noise = rng.standard_normal((n, len(self.mean)))
        return self.mean + noise + (noise @ self.axes * (deviations - 1)) @ self.axes.T

    def log_weights(self, z: Array) -> Array:
        squares = ((z - self.mean) @ self.axes) ** 2
        narrow, wide = (
            squares @ (1 - deviations**-2) / 2 - np.log(deviations).sum()
            for deviations in (self.deviations, np.maximum(self.deviations, 1))
        )
        log_shape = np.logaddexp(np.log1p(-_WIDE_SHARE) + narrow, np.log(_WIDE_SHARE) + wide)
        return (self.mean / 2 - z) @ self.mean - log_shape


_ANY_REGIME = Regime((), 0.0)


@dataclass(frozen=True)
class _Block:
    """The parts of a density of a switch and the `columns` after it, with their learned `shares`.

    The first part is the model's own law, for a block that plays no part in the event. The second
    is free of the switch, and each of the others keeps to one of its rare settings. The `active`
    parts have found a way into the event. Each row of `patterns` has the shares in one such way.
    """

    columns: slice
    parts: tuple[_InRegime[_Normal], ...]
    shares: Array
    active: Array
    patterns: Array

    @classmethod
    def at_rest(cls, columns: slice, regimes: list[Regime]) -> "_Block":
        """Even shares of standard normals. The `regimes` set the block's first coordinate."""
        normal = _Normal.at(np.zeros(columns.stop - columns.start))
        parts = tuple(_InRegime(regime, normal) for regime in [_ANY_REGIME, _ANY_REGIME, *regimes])
        count = len(parts)
        shares = np.full(count, 1 / count)
        return cls(columns, parts, shares, np.zeros(count, dtype=bool), np.empty((0, count)))

    @property
    def _is_rare(self) -> Array:
        return np.array([bool(part.regime.settings) for part in self.parts])

    def table(self, floor: float) -> Array:
        """The shares, held above a `floor`, and below them the patterns, blurred towards those."""
        floors = np.where(self.active, _ACTIVE_FLOOR_FACTOR, 1) * floor
        shares = np.maximum(self.shares, floors / max(self._is_rare.sum(), 1))
        shares /= shares.sum()
        return np.vstack([shares, (1 - floor / 2) * self.patterns + floor / 2 * shares])

    def draw(self, shares: Array, rng: np.random.Generator) -> Array:
        """A point for each row of `shares`."""
        chosen = np.sum(np.cumsum(shares, axis=1)[:, :-1] < rng.random((len(shares), 1)), axis=1)
        z = np.empty((len(shares), self.columns.stop - self.columns.start))
        for index in np.unique(chosen):
            z[chosen == index] = self.parts[index].draw(int(np.sum(chosen == index)), rng)
        return z

    def log_ratios(self, z: Array) -> Array:
        """A column for each part: the log of its density over the model's."""
        return -np.column_stack([part.log_weights(z[:, self.columns]) for part in self.parts])

    def refitted(self, floor: float, z: Array, weights: Array, examples: Array) -> "_Block":
        """A step of EM towards the weighted points, of which the `examples` become patterns.

        A climb has no examples, and leaves the active parts alone.
        """
        is_climb = not len(examples)
        members = special.softmax(np.log(self.table(floor)[0]) + self.log_ratios(z), axis=1)
        shares = weights @ members
        least_variance = _CLIMBING_VARIANCE if is_climb else _SETTLED_VARIANCE
        parts = list(self.parts)
        for index, own in enumerate(weights * members.T):
            is_held = index == 0 or (is_climb and self.active[index])
            is_seen = shares[index] > _LEAST_REFITTED_SHARE and effective_size(own) > _FEWEST_DRAWS
            if is_seen and not is_held:
                points = _unplaced(parts[index].regime, z[own > 0, self.columns])
                normal = _Normal.fitted(points, own[own > 0] / own.sum(), least_variance)
                parts[index] = replace(parts[index], density=normal)
        return replace(self, parts=tuple(parts), shares=shares, patterns=members[examples])

    def for_another_climb(self) -> "_Block":
        """At rest again, and free to move only the rare parts that are not yet active."""
        block = _Block.at_rest(self.columns, [part.regime for part in self.parts[2:]])
        return replace(block, active=self.active | ~self._is_rare)

    def adopting(self, other: "_Block") -> "_Block":
        """With the parts by which `other` found new ways into the event, and patterns for them."""
        distances = np.linalg.norm([part.density.mean for part in other.parts], axis=1)
        is_new = (other.shares > _ACTIVE_SHARE) & (distances > _ACTIVE_DISTANCE) & ~self.active
        pairs = zip(is_new, other.parts, self.parts, strict=True)
        parts = tuple(new if adopts else old for adopts, new, old in pairs)
        shares = np.where(is_new, 1, self.shares)
        shares /= shares.sum()
        # The new parts may do without the other blocks' known ones, or need them.
        apart = np.where(is_new, other.shares, np.eye(len(parts))[0] * other.shares[~is_new].sum())
        fresh = np.repeat([apart, apart if is_new.any() else shares], _PATTERNS // 4, axis=0)
        patterns = np.vstack([self.patterns, fresh])
        return _Block(self.columns, parts, shares, self.active | is_new, patterns)

    def without_idle(self) -> "_Block":
        """Rare parts that came to nothing may climb again: most had not got far enough."""
        is_idle = self._is_rare & (self.shares < _IDLE_SHARE)
        return replace(self, active=self.active & ~is_idle)


@dataclass(frozen=True)
class _Product:
    """A density whose blocks choose their parts independently, or all by one of the patterns.

    Given that several blocks all fail, they are independent still; given that their sum is large,
    nearly so. So what it learns of each regime serves for every combination of them. The floors
    of the blocks' shares add up to `exploration`.
    """

    blocks: tuple[_Block, ...]
    exploration: float = _LEARNING_EXPLORATION

    @classmethod
    def at_rest(cls, regimes: list[Regime], dim: int) -> "_Product":
        """A block runs from its switch up to the next."""
        own: dict[int, list[Regime]] = {0: []}
        for start, lower, upper in sorted({s for regime in regimes for s in regime.settings}):
            log_weight = log_interval(np.array([lower]), np.array([upper])).item()
            own.setdefault(start, []).append(Regime((Setting(0, lower, upper),), log_weight))
        return cls(tuple(_Block.at_rest(slice(a, b), own[a]) for a, b in pairwise([*own, dim])))

    @property
    def active(self) -> Array:
        return np.concatenate([block.active for block in self.blocks])

    @property
    def _floor(self) -> float:
        return self.exploration / len(self.blocks)

    @property
    def _chances(self) -> Array:
        """Of each row of the blocks' tables."""
        count = len(self.blocks[0].patterns)
        chances = np.r_[_INDEPENDENT_SHARE, np.full(count, 1 - _INDEPENDENT_SHARE) / count]
        return chances / chances.sum()

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        rows = rng.choice(len(self._chances), n, p=self._chances)
        return np.hstack([block.draw(block.table(self._floor)[rows], rng) for block in self.blocks])

    def log_weights(self, z: Array) -> Array:
        terms = np.log(self._chances)
        for block in self.blocks:
            log_ratios = block.log_ratios(z)
            top = log_ratios.max(axis=1, keepdims=True)
            terms = terms + top + np.log(np.exp(log_ratios - top) @ block.table(self._floor).T)
        return -special.logsumexp(terms, axis=1)

    def refitted(self, z: Array, log_weights: Array, rng: np.random.Generator | None) -> "_Product":
        """Refitted to states of the event; or without `rng`, to the best draws of a climb."""
        # The largest weights are cut down, so that a fit does not chase a few states. Tempering
        # would instead raise those of draws with needless regimes, which teach the wrong thing.
        count = min(_CUT_WEIGHTS, len(z)) if rng else len(z) // 2
        weights = special.softmax(np.minimum(log_weights, np.sort(log_weights)[-count]))
        examples = systematic(weights, _PATTERNS, rng) if rng else np.empty(0, dtype=int)
        blocks = (block.refitted(self._floor, z, weights, examples) for block in self.blocks)
        return replace(self, blocks=tuple(blocks))

    def for_another_climb(self) -> "_Product":
        return replace(self, blocks=tuple(block.for_another_climb() for block in self.blocks))

    def adopting(self, other: "_Product") -> "_Product":
        return replace(self, blocks=tuple(map(_Block.adopting, self.blocks, other.blocks)))

    def without_idle(self) -> "_Product":
        return replace(self, blocks=tuple(block.without_idle() for block in self.blocks))


class _ProductLearner:
    """Learns a `product` by the cross-entropy method, and keeps weighted `states` of the event.

    A climb takes the regimes as common, so it soon finds those that help. It keeps few of several
    ways into the event, so it is repeated with the other regimes, until it finds no more.
    """

    def __init__(
        self, product: _Product, scorer: Scorer, level: float, rng: np.random.Generator
    ) -> None:
        self._scorer = scorer
        self._level = level
        self._rng = rng
        least_rows = max(_LEAST_ROWS, _LEAST_ROWS_A_BLOCK * len(product.blocks))
        self._rows = max(int(scorer.remaining / _ROUNDS), least_rows)
        self.is_cramped = scorer.remaining < _ROUNDS / 2 * self._rows
        self.product = product
        self.states = np.empty((0, scorer.model.latent_dim))
        self.log_weights = np.empty(0)

    @property
    def log_probability(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights, initial=-np.inf))

    def start(self, draws: Estimate | None) -> None:
        """Find a first way in. The main fit's `draws` show how blocks fail without a regime."""
        if self._scorer.remaining < _FEWEST_ROUNDS * self._rows:
            return
        seeded = self.product
        if draws:
            for _ in range(_SEEDING_STEPS):
                seeded = seeded.refitted(draws.states, draws.log_weights, self._rng)
        with self._scorer.at_most(self._scorer.remaining):
            if climber := self._climb(self.product, None):
                self.product = self.product.adopting(climber).adopting(seeded)
                self._settle(_SETTLING_ROUNDS)

    def complete(self) -> bool:
        """Look for other ways in. Says whether they ran out before the evaluations did."""
        is_searched = False
        retried = np.zeros_like(self.product.active)
        with self._scorer.at_most(self._scorer.remaining):
            # A part that was adopted half way up shows it only later, by falling idle.
            while not is_searched or (self._idle & ~retried).any():
                is_searched = False
                retried |= self._idle
                self._repeat(None)
                if len(contexts := self._contexts()):
                    self._repeat(contexts)
                is_searched = True
                self._settle(_JUDGED_ROUNDS)
                if not (self._idle & ~retried).any() and not self._is_ample:
                    self._settle(_ROUNDS)
        return is_searched and not (self._idle & ~retried).any()

    @property
    def _idle(self) -> Array:
        return self.product.active & ~self.product.without_idle().active

    @property
    def _is_ample(self) -> bool:
        return effective_size(special.softmax(self.log_weights)) > _AMPLE_DRAWS

    def _repeat(self, contexts: Array | None) -> None:
        """Climb and settle, for as long as that activates parts."""
        is_fruitful = True
        while True:
            # After a climb that came to nothing, idle parts stay barred, or it would be repeated.
            known = self.product.without_idle() if is_fruitful else self.product
            climber = self._climb(known.for_another_climb(), contexts)
            if not climber or (known.adopting(climber).active == known.active).all():
                return
            self.product = known.adopting(climber)
            self._settle(_SETTLING_ROUNDS)
            is_fruitful = bool(np.any(self.product.without_idle().active & ~known.active))

    def _contexts(self) -> Array:
        """States that fall out of the event for want of one block. NaN marks the blocks at rest.

        A regime that can stand in for that block climbs from there.
        """
        z = self._rng.choice(self.states, _CONTEXTS, p=special.softmax(self.log_weights))
        log_ratios = np.array([block.log_ratios(z).max(axis=1) for block in self.product.blocks])
        is_needed = log_ratios > np.log(_NEEDED_BLOCK_RATIO)
        dropped = np.argmax(is_needed * self._rng.random(is_needed.shape), axis=0)
        is_needed[dropped, np.arange(len(z))] = False
        for block, rows in zip(self.product.blocks, is_needed, strict=True):
            z[~rows, block.columns] = np.nan
        z = z[is_needed.any(axis=0)]
        filled = np.where(np.isnan(z), self._rng.standard_normal(z.shape), z)
        return z[self._scorer(filled) < self._level]

    def _climb(self, start: _Product, contexts: Array | None) -> _Product | None:
        """The product that reached the event, if any did. `contexts` overwrite parts of draws."""
        product = start
        elite = int(_ELITE * self._rows)
        goal = -np.inf
        stalls = 0
        for _ in range(0 if product.active.all() else _MOST_CLIMBING_ROUNDS):
            z = product.draw(self._rows, self._rng)
            given = z if contexts is None else self._rng.choice(contexts, self._rows)
            scores = self._scorer(np.where(np.isnan(given), z, given))
            stalls = stalls + 1 if np.sum(scores > goal) < _PROGRESS * elite else 0
            goal = min(np.sort(scores)[-elite], self._level)
            z = z[scores >= goal]
            log_weights = product.log_weights(z) - start.log_weights(z)
            product = product.refitted(z, log_weights, None)
            if goal == self._level:
                return product
            if stalls == _STALLED_ROUNDS:
                break
        return None

    def _settle(self, most_rounds: int) -> None:
        """Refit to the event, with the regimes at their true weights, until that is well known."""
        rows = 2 * self._rows
        rounds: list[tuple[Array, Array]] = []
        for _ in range(most_rounds):
            z = self.product.draw(rows, self._rng)
            z = z[self._scorer(z) >= self._level]
            rounds.append((z, self.product.log_weights(z)))
            recent = rounds[-_JUDGED_ROUNDS:]
            states, log_weights = map(np.concatenate, zip(*recent, strict=True))
            if len(states) > _FEWEST_DRAWS:
                self.states = states
                self.log_weights = log_weights - np.log(rows * len(recent))
                self.product = self.product.refitted(self.states, log_weights, self._rng)
                if self._is_ample:
                    return


def _log_probability(fit: Fit, guess: float) -> float:
    logs = [draws.log_probability for draws in fit.rounds if len(draws.states)]
    return float(np.median(logs[-_JUDGED_ROUNDS:])) if logs else guess


def _holds(regime: Regime, z: Array) -> Array:
    inside = np.ones(len(z), dtype=bool)
    for coordinate, lower, upper in regime.settings:
        logits = _logits(z[:, coordinate])
        inside &= (lower < logits) & (logits < upper)
    return inside


def _placed(regime: Regime, z: Array) -> Array:
    """The map that takes standard normals to the same, given the regime."""
    z = z.copy()
    for coordinate, lower, upper in regime.settings:
        z[:, coordinate] = _normals(divide_interval(lower, upper, _logits(z[:, coordinate])))
    return z


def _unplaced(regime: Regime, z: Array) -> Array:
    z = z.copy()
    for coordinate, lower, upper in regime.settings:
        logits = _logits(z[:, coordinate])
        own = log_interval(np.full(len(z), lower), logits)
        own -= log_interval(logits, np.full(len(z), upper))
        z[:, coordinate] = np.clip(_normals(own), -FARTHEST, FARTHEST)
    return z


def _logits(z: Array) -> Array:
    return special.log_ndtr(z) - special.log_ndtr(-z)


def _normals(logits: Array) -> Array:
    return -np.sign(logits) * special.ndtri_exp(special.log_expit(-np.abs(logits)))
