"""An importance density for combinations of regimes: a product over the model's blocks."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from tailwise.engine.regimes import Regime, Setting
from tailwise.numerics.logspace import log_interval
from tailwise.numerics.weights import effective_size
from tailwise.rare.pool import systematic
from tailwise.rare.regimes.coordinates import InRegime, unplaced
from tailwise.utils.types import Array

# A normal is refitted only to more effective draws than this, with so many top weights cut down.
_FEWEST_DRAWS = 4
_CUT_WEIGHTS = 3
# The least shares of a block's parts, times the number of blocks: while it learns, and in the final
# draws. Higher ones recover more parts whose share fell by chance, and waste more draws.
_LEARNING_EXPLORATION = 0.4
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
    parts: tuple[InRegime[_Normal], ...]
    shares: Array
    active: Array
    patterns: Array

    @classmethod
    def at_rest(cls, columns: slice, regimes: list[Regime]) -> "_Block":
        """Even shares of standard normals. The `regimes` set the block's first coordinate."""
        normal = _Normal.at(np.zeros(columns.stop - columns.start))
        parts = tuple(InRegime(regime, normal) for regime in [_ANY_REGIME, _ANY_REGIME, *regimes])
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
                points = unplaced(parts[index].regime, z[own > 0, self.columns])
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
class Product:
    """A density whose blocks choose their parts independently, or all by one of the patterns.

    Given that several blocks all fail, they are independent still; given that their sum is large,
    nearly so. So what it learns of each regime serves for every combination of them. The floors
    of the blocks' shares add up to `exploration`.
    """

    blocks: tuple[_Block, ...]
    exploration: float = _LEARNING_EXPLORATION

    @classmethod
    def at_rest(cls, regimes: list[Regime], dim: int) -> "Product":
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

    def refitted(self, z: Array, log_weights: Array, rng: np.random.Generator | None) -> "Product":
        """Refitted to states of the event; or without `rng`, to the best draws of a climb."""
        # The largest weights are cut down, so that a fit does not chase a few states. Tempering
        # would instead raise those of draws with needless regimes, which teach the wrong thing.
        count = min(_CUT_WEIGHTS, len(z)) if rng else len(z) // 2
        weights = special.softmax(np.minimum(log_weights, np.sort(log_weights)[-count]))
        examples = systematic(weights, _PATTERNS, rng) if rng else np.empty(0, dtype=int)
        blocks = (block.refitted(self._floor, z, weights, examples) for block in self.blocks)
        return replace(self, blocks=tuple(blocks))

    def for_another_climb(self) -> "Product":
        return replace(self, blocks=tuple(block.for_another_climb() for block in self.blocks))

    def adopting(self, other: "Product") -> "Product":
        return replace(self, blocks=tuple(map(_Block.adopting, self.blocks, other.blocks)))

    def without_idle(self) -> "Product":
        return replace(self, blocks=tuple(block.without_idle() for block in self.blocks))
