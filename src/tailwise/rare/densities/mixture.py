"""Mixtures of normal laws in the latent space, fitted to weighted states without fitting noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from tailwise.numerics.weights import effective_size
from tailwise.rare.geometry import squared_distances
from tailwise.utils.types import Array

_LEAST_VARIANCE = 1e-9
_LEAST_SHARE = 1e-30
# Smaller terms would be subnormal in single precision, which is slow.
_LEAST_LOG_TERM = -60
# The effective states that it takes to move a mean, and to fit scales.
_STATES_FOR_MEAN = 3
_STATES_FOR_SCALE = 12
# With fewer than this, the states' own spread is not trusted to tell the noise of their mean.
_STATES_FOR_NOISE = 20
# The states that correlations take for each direction; more if the mode chose the directions.
_STATES_A_DIRECTION = 4
_STATES_AN_ACTIVE_DIRECTION = 8
# An eigenvalue counts if it is this many times as far out as noise would put it.
_EIGENVALUE_MARGIN = 1.3
# A spike is at least this many times the largest variance that noise would give.
_LEAST_SPIKE = 1.5
# States that belong less than this to a component are left out of its fit, for speed.
_LEAST_MEMBERSHIP = 0.02
# A coordinate whose mean is shifted by this much takes part in a component's mode.
_ACTIVE_SHIFT = 0.5
_ACTIVE_LOG_SCALE = 0.2
# A wider defensive copy bounds more weights, and wastes more draws. The offset tempers it where
# only a few coordinates are active.
_WIDENING = 0.7
_WIDENING_OFFSET = 4
# Spare draws go by this power of a share: a mode seen at 1e-4 of its mass still gets a tenth.
_SPARE_POWER = 0.25
# A component with too few states to be judged keeps this much of its share each round.
_UNJUDGED_DECAY = 0.3
# Means closer than this, in standard deviations and beyond their noise, describe one mode.
_SAME_MEAN = 1.0
# A component may absorb one this far away, if it is at least this many times as heavy.
_FARTHEST_ABSORBED = 3.5
_ABSORBING_RATIO = 2.7
# A component is halved if it is this wide and has states to spare, or that wide and has a few.
_WIDE = 1.15
_VERY_WIDE = 1.7
_PLENTY = 50
_PLENTY_A_COORDINATE = 10
_A_FEW = 15
_HALF_NORMAL_MEAN = 0.8
# A new component moves about this far towards an outlier. Further would copy more of its noise.
_OUTLIER_STEP = 1.5
# Among more coordinates than this, a state is news only if one of them stands out.
_MANY_COORDINATES = 60
# Tempering keeps this many effective states: fewer move a component faster, but add noise.
_TEMPERED_STATES = 30
_TEMPERED_SHARES = 0.05, 0.3
_MOST_MEMBERS = 0.7
_TEMPERING_POWERS = 0.7 ** np.arange(20)
_MOMENT_POWERS = 0.5, 0.3, 0.15
# In median deviations, of which a normal one makes 1.5.
_STANDING_OUT = 5


@dataclass(frozen=True)
class Component:
    """``mean + scale * y``, where y is standard normal but for a `stretch` along a few `axes`.

    `error` is the squared distance by which sampling noise is thought to have moved the mean.
    """

    mean: Array
    scale: Array
    axes: Array
    stretch: Array
    error: float = 0.0

    @classmethod
    def unit(cls, mean: Array) -> "Component":
        return cls(mean, np.ones_like(mean), np.empty((len(mean), 0)), np.empty(0))

    @classmethod
    def alike(cls, z: Array, weights: Array) -> "Component":
        """One mean and scale for all coordinates but those that stand out: it takes few states."""
        centre = np.average(z, axis=0, weights=weights)
        gaps = np.abs(centre - np.median(centre))
        rest = gaps < _STANDING_OUT * np.median(gaps) + 1e-300
        mean = np.where(rest, centre[rest].mean(), centre)
        variance = np.average((z - mean)[:, rest] ** 2, axis=0, weights=weights).mean()
        return replace(cls.unit(mean), scale=np.where(rest, max(variance, 1e-6) ** 0.5, 1))

    @classmethod
    def spiked(cls, z: Array, weights: Array) -> "Component | None":
        """The model, stretched along the few directions in which the states spread far, if any.

        That suits a ring in an oblique plane, whose variables' own scales would only mislead.
        """
        size = weights.sum()
        dim = z.shape[1]
        if size < dim:
            return None
        centre = weights @ z / size
        values, vectors = np.linalg.eigh((z - centre).T * weights @ (z - centre) / size)
        real = values > _LEAST_SPIKE * (1 + np.sqrt(dim / size)) ** 2
        mean = _denoised(centre, np.full(dim, values.mean() / size))[0]
        return (
            cls(mean, np.ones(dim), vectors[:, real], np.sqrt(values[real])) if real.any() else None
        )

    @property
    def _active(self) -> Array:
        return (np.abs(self.mean) > _ACTIVE_SHIFT) | (
            np.abs(np.log(self.scale)) > _ACTIVE_LOG_SCALE
        )

    def widened(self) -> "Component":
        """A defensive copy: nowhere narrower than the model, and wider where the mode lies."""
        wide = self.stretch > 1
        active = self._active
        # Widening n coordinates by a fraction e costs a factor of about exp(n e^2) in variance.
        extra = active * _WIDENING / np.sqrt(active.sum() + _WIDENING_OFFSET)
        scale = np.maximum(self.scale, 1) * (1 + extra)
        return Component(self.mean, scale, self.axes[:, wide], self.stretch[wide])

    def shaped(self, y: Array) -> Array:
        """Draws of this law, from standard normal ones."""
        if len(self.stretch):
            y = y + (y @ self.axes * (self.stretch - 1)) @ self.axes.T
        return self.mean + self.scale * y

    def refitted(self, z: Array, weights: Array, size: float) -> "Component":
        """The law of the weighted states, as far as `size` independent ones would show it."""
        if size < _STATES_FOR_MEAN:
            return self
        weights = weights / weights.sum()
        dim = z.shape[1]
        centre = weights @ z
        residuals = z - centre
        variance = np.maximum(weights @ residuals**2, _LEAST_VARIANCE)
        noise = np.maximum(variance, self.scale**2 * min(_STATES_FOR_NOISE / size, 1)) / size
        confirmed = (np.abs(self.mean) > _ACTIVE_SHIFT) & (centre**2 > 4 * noise)
        mean, error = _denoised(centre, noise, confirmed)
        # A design point from a gradient is better than a few states can tell, so it stays.
        if np.sum((centre - self.mean) ** 2) - noise.sum() < error / 2 - 1:
            mean = self.mean
            error = self.error
        if size < _STATES_FOR_SCALE:
            return replace(self, mean=mean, error=error)
        scale = np.exp(_denoised(np.log(variance), np.full(dim, 3 / size))[0] / 2)
        diagonal = replace(Component.unit(mean), scale=scale, error=error)
        basis = diagonal._correlated_directions(size)
        if not 0 < _STATES_A_DIRECTION * basis.shape[1] < size:
            return diagonal
        standard = residuals @ (basis / scale[:, None]) * np.sqrt(weights)[:, None]
        values, vectors = np.linalg.eigh(standard.T @ standard)
        # Sampling noise alone spreads eigenvalues over the Marchenko-Pastur interval.
        real = np.abs(np.sqrt(np.abs(values)) - 1) > _EIGENVALUE_MARGIN * np.sqrt(
            len(values) / size
        )
        stretch = np.sqrt(np.maximum(values[real], 1e-6))
        return Component(mean, scale, basis @ vectors[:, real], stretch, error)

    def _correlated_directions(self, size: float) -> Array:
        """Orthonormal columns in which to fit correlations: all, or those that the mode uses."""
        dim = len(self.mean)
        if size > dim * max(_STATES_A_DIRECTION, dim / _STATES_AN_ACTIVE_DIRECTION):
            return np.eye(dim)
        active = np.flatnonzero(self._active)
        active = active[: len(active) * (_STATES_AN_ACTIVE_DIRECTION * len(active) < size)]
        basis = (np.arange(dim)[:, None] == active).astype(float)
        rest = self.mean * self.scale
        rest[active] = 0
        length = np.linalg.norm(rest)
        return np.column_stack([basis, rest / length]) if length > _ACTIVE_SHIFT else basis

    def padded(self, extra: int) -> "Component":
        """With more coordinates, which follow the model."""
        return replace(
            self,
            mean=np.r_[self.mean, np.zeros(extra)],
            scale=np.r_[self.scale, np.ones(extra)],
            axes=np.pad(self.axes, ((0, extra), (0, 0))),
        )

    def widest(self) -> Array:
        """One standard deviation along the coordinate or axis in which the law is widest."""
        own = np.where(np.arange(len(self.scale)) == self.scale.argmax(), self.scale, 0)
        directions = np.vstack([own, (self.axes * self.stretch).T * self.scale])
        return directions[np.argmax(np.linalg.norm(directions, axis=1))]


def _denoised(values: Array, noise: Array, kept: Array | bool = False) -> tuple[Array, float]:
    """Keep entries that stand out, and shrink the rest to their mean as James and Stein do.

    Also returns the squared error that is left.
    """
    # Among n normals of that noise, the largest square is about 2 log n times it.
    faint = (values**2 < noise * (2 * np.log(len(values)) + 4)) & np.logical_not(kept)
    if faint.sum() <= 3:
        return values, noise.sum()
    rest = values[faint]
    level = noise[faint].mean()
    # Both factors shrink more than the usual rule, since kept noise costs exp of its square.
    centre = rest.mean() * max(1 - 5 * level / len(rest) / (rest.mean() ** 2 + 1e-300), 0)
    spread = np.mean((rest - centre) ** 2) + 1e-300
    factor = max(1 - level * (1 + 3 / len(rest) ** 0.5) / spread, 0)
    error = noise[~faint].sum() + len(rest) * level * max(1 - level / spread, 0)
    return np.where(faint, centre + (values - centre) * factor, values), error


def _tempered_weights(memberships: Array, log_weights: Array) -> Array:
    """One component's weights, flattened until enough states count for a step towards its mode."""
    members = effective_size(memberships)
    fewest, most = (members * share for share in _TEMPERED_SHARES)
    wanted = np.clip(_TEMPERED_STATES, fewest, most)
    wanted = max(wanted, min(2 * _STATES_FOR_MEAN, _MOST_MEMBERS * members))
    for power in _TEMPERING_POWERS:
        weights = memberships * np.exp(power * (log_weights - log_weights.max()))
        if effective_size(weights) >= wanted:
            break
    return weights


def _towards_second_moment(weights: Array, latest: Array) -> Array:
    """Weights times the root of the latest ones, or a lower power if too few states would count."""
    wanted = max(effective_size(weights) / 3, _TEMPERED_STATES)
    for power in _MOMENT_POWERS:
        tilted = weights * np.exp(power * (latest - latest.max()))
        if effective_size(tilted) >= wanted:
            return tilted
    return weights


@dataclass(frozen=True)
class Mixture:
    """Normal components, in the whole latent space or in a subspace of it.

    `shares` say what each component deserves. A `spare` part of the draws is spread more evenly,
    so that a mode that was underrated can show it. With a `basis` of orthonormal columns, the
    components live in those coordinates, and the other directions follow the model.
    """

    components: list[Component]
    shares: Array
    spare: float = 0.0
    basis: Array | None = None

    @classmethod
    def of_chains(cls, states: Array, worth: float, basis: Array | None = None) -> "Mixture":
        """A fit to states of Markov chains, each of which is `worth` part of an independent one."""
        dim = states.shape[1] if basis is None else basis.shape[1]
        equal = np.zeros(len(states))
        fitted = cls([Component.unit(np.zeros(dim))], np.ones(1), basis=basis)
        fitted = fitted.refitted(states, equal, worth=worth)
        for _ in range(2):
            fitted = fitted.divided(len(states) * worth)
            for _ in range(2):
                fitted = fitted.refitted(states, equal, worth=worth)
        return fitted

    @cached_property
    def _means(self) -> Array:
        return np.array([part.mean for part in self.components])

    @property
    def centres(self) -> Array:
        """The components' means, in the whole latent space."""
        return self._means if self.basis is None else self._means @ self.basis.T

    @cached_property
    def _chances(self) -> Array:
        even = self.shares**_SPARE_POWER
        return (1 - self.spare) * self.shares / self.shares.sum() + self.spare * even / even.sum()

    def _coordinates(self, z: Array) -> Array:
        return z if self.basis is None else z @ self.basis

    def _with(self, components: list[Component], shares: Array) -> "Mixture":
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
        return replace(self, components=components, shares=shares)

    def widened(self) -> "Mixture":
        """The defensive copy. Narrow components alone can give unbounded weights."""
        return replace(self, components=[part.widened() for part in self.components])

    def embedded(self, basis: Array) -> "Mixture":
        """The same law, in a basis that begins with its own."""
        extra = basis.shape[1] - self._means.shape[1]
        return replace(self, components=[c.padded(extra) for c in self.components], basis=basis)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, self._chances)
        y = rng.standard_normal((n, self._means.shape[1]))
        for part, stop, count in zip(self.components, np.cumsum(counts), counts, strict=True):
            if count:
                y[stop - count : stop] = part.shaped(y[stop - count : stop])
        if self.basis is None:
            return y
        z = rng.standard_normal((n, len(self.basis)))
        z += (y - z @ self.basis) @ self.basis.T
        return z

    def _memberships(self, y: Array) -> tuple[Array, Array]:
        """Each component's density at each point, scaled; and the log of scale over model."""
        precisions = np.array([part.scale for part in self.components]) ** -2
        terms = (self._means * precisions) @ y.T
        if (precisions != 1).any():
            terms -= ((precisions - 1) / 2) @ (y * y).T
        constants = np.sum(np.log(precisions) - self._means**2 * precisions, axis=1) / 2
        terms += (constants + np.log(self._chances))[:, None]
        for term, part in zip(terms, self.components, strict=True):
            if len(part.stretch):
                axes = part.axes / part.scale[:, None]
                along = y @ axes - part.mean @ axes
                term -= along**2 @ (part.stretch**-2 - 1) / 2 + np.log(part.stretch).sum()
        top = terms.max(axis=0)
        # Single precision is much faster, and its error of 1e-7 is far below the sampling error.
        terms -= top
        return np.exp(np.maximum(terms, _LEAST_LOG_TERM, out=terms), dtype=np.float32), top

    def log_weights(self, z: Array) -> Array:
        """The log of the model's density over the mixture's."""
        terms, top = self._memberships(self._coordinates(z))
        return -top - np.log(terms.sum(axis=0, dtype=float))

    def refitted(
        self, z: Array, log_weights: Array, latest: Array | None = None, worth: float = 1.0
    ) -> "Mixture":
        """One step of weighted EM, tempered for each component alone.

        `latest` are the states' log-weights under the density in use. Weighing by them once more
        fits the estimator's second moment, which the event's thin fringes dominate, instead of its
        law. A mode's part of that moment is M / share, and the sum of those is least for shares in
        proportion to the root of M. Both rules are noisy, so both are followed half way.
        """
        y = self._coordinates(z)
        memberships = self._memberships(y)[0]
        memberships /= memberships.sum(axis=0)
        components = []
        for part, membership in zip(self.components, memberships, strict=True):
            near = np.flatnonzero(membership > _LEAST_MEMBERSHIP)
            if len(near) >= _STATES_FOR_MEAN:
                weights = _tempered_weights(membership[near], log_weights[near])
                if latest is not None:
                    weights = _towards_second_moment(weights, latest[near])
                part = part.refitted(y[near], weights, worth * effective_size(weights))
            components.append(part)
        shares = memberships @ special.softmax(log_weights)
        if latest is not None:
            squares = special.softmax(log_weights + latest)
            roots = np.sqrt(self._chances * (memberships @ squares))
            shares = (shares + roots / roots.sum()) / 2
        unjudged = memberships.sum(axis=1) < _TEMPERED_STATES
        return self._with(components, np.maximum(shares, unjudged * _UNJUDGED_DECAY * self.shares))

    def divided(self, size: float) -> "Mixture":
        """Halve each component that is much wider than the model, if it has states to spare."""
        components = []
        shares = []
        for part, share in zip(self.components, self.shares, strict=True):
            widest = part.widest()
            width = np.linalg.norm(widest)
            states = share * size
            has_plenty = states > _PLENTY_A_COORDINATE * len(part.mean) + _PLENTY
            if (width > _WIDE and has_plenty) or (width > _VERY_WIDE and states > _A_FEW):
                step = _HALF_NORMAL_MEAN * widest
                components += [Component.unit(part.mean + side * step) for side in (1, -1)]
                shares += [share / 2] * 2
            else:
                components.append(part)
                shares.append(share)
        return self._with(components, np.array(shares))

    def joined(self, centres: Array, shares: Array) -> "Mixture":
        """With a component of the model's own shape at each of these latent points."""
        added = [Component.unit(mean) for mean in self._coordinates(centres)]
        return self._with(self.components + added, np.r_[self.shares, shares])

    def towards(self, z: Array, least_distance: float) -> Array:
        """Centres for components that would cover these states, without copying their noise."""
        y = self._coordinates(z)
        parents = self._means[squared_distances(y, self._means).argmin(axis=1)]
        # Among d standard normals, the largest is about sqrt(2 log d).
        noise = np.sqrt(2 * np.log(y.shape[1] + 1))
        partway = parents + (y - parents) * min(_OUTLIER_STEP / np.sqrt(y.shape[1]), 1)
        means = np.where(np.abs(y - parents) < noise, partway, y * (np.abs(y) > noise))
        is_new = np.linalg.norm(means - parents, axis=1) > least_distance
        if y.shape[1] > _MANY_COORDINATES:
            is_new &= np.abs(y - parents).max(axis=1) > noise + 1
        means = means[is_new]
        return means if self.basis is None else means @ self.basis.T

    def merged(self, most: int, least_share: float = 0.0, *, absorb: bool = False) -> "Mixture":
        """The `most` heaviest components, each taking the shares of lighter ones at its mean.

        With `absorb`, also those of much lighter ones nearby. Drawing for a mode from a distance d
        multiplies its part of the variance by exp(d^2), and that part goes with its squared share.
        """
        precisions = np.minimum([part.scale for part in self.components], 1) ** -2
        means = self._means
        errors = np.minimum([part.error for part in self.components], 1)
        distances = precisions @ (means**2).T - 2 * (precisions * means) @ means.T
        distances += np.sum(precisions * means**2, axis=1)[:, None]
        close = distances < _SAME_MEAN**2 + errors + errors[:, None]
        if absorb:
            ratios = self.shares[:, None] / self.shares
            radii = np.minimum(2 * np.log(ratios) + _SAME_MEAN**2, _FARTHEST_ABSORBED**2)
            close |= (squared_distances(means, means) < radii) & (ratios > _ABSORBING_RATIO)
        shares = self.shares.copy()
        free = np.ones(len(close), dtype=bool)
        kept: list[int] = []
        for index in np.argsort(-self.shares, kind="stable"):
            if free[index] and self.shares[index] >= least_share and len(kept) < most:
                shares[index] = self.shares[close[index] & free].sum()
                free &= ~close[index]
                kept.append(index)
        return self._with([self.components[index] for index in kept], shares[kept])
