"""An importance density with a normal law of the model's own shape at each of many design points.

Its components are too many to fit from states, so they stay where the searches put them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from tailwise.rare.geometry import half_space_log_masses, squared_distances
from tailwise.utils.types import Array

# Half-spaces whose design points are this far apart, squared, share about a third of their mass.
_OVERLAP = 5.0
# Shares go by this power of the masses, which are guesses: a lower one trusts them less.
_MASS_POWER = 0.8
# A share is corrected as if this many states had confirmed it. Fewer would follow their noise.
_PRIOR_STATES = 8
# Smaller terms would be subnormal in single precision, which is slow.
_LEAST_LOG_TERM = -60
# A smaller excess of variance does less harm than the second matrix product that it would take.
_LEAST_EXCESS = 0.15
# Too narrow a law does far more harm than too wide a one, so the fitted excess is raised by this.
_EXCESS_MARGIN = 1.2


@dataclass(frozen=True)
class Cover:
    """Normal laws about ``reach * points``, drawn from with these `shares`.

    Where a point's coordinates are largest, their variance is greater than 1 by `excess`: a sum of
    skewed losses can reach its level in uneven ways.
    """

    points: Array
    shares: Array
    reach: float = 1.0
    excess: float = 0.0

    @classmethod
    def at(cls, points: Array, like: "Cover | None" = None) -> "Cover":
        """With shares by the masses beyond the points, less what their neighbours hold too."""
        crowding = np.exp(-squared_distances(points, points) / _OVERLAP).sum(axis=1)
        shares = special.softmax(_MASS_POWER * half_space_log_masses(points) - np.log(crowding))
        return replace(like, points=points, shares=shares) if like else cls(points, shares)

    @cached_property
    def _involvement(self) -> Array:
        sizes = np.abs(self.points)
        return (sizes / sizes.max(axis=1, keepdims=True)).astype(np.float32)

    @cached_property
    def _coefficients(self) -> tuple[Array, Array, Array]:
        """Of 1, z and z^2 in the log of each component's density over the model's.

        Single precision halves the time, and its error of 1e-5 is far below the sampling error.
        """
        means = self.reach * self.points
        precisions = 1 / (1 + self.excess * self._involvement)
        constants = np.log(self.shares) + np.sum(np.log(precisions) - means**2 * precisions, 1) / 2
        linear = means * precisions
        quadratic = (1 - precisions) / 2
        return constants.astype(np.float32), linear.astype(np.float32), quadratic.astype(np.float32)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.shares), n, p=self.shares)
        z = rng.standard_normal((n, self.points.shape[1]))
        if self.excess:
            z *= np.sqrt(1 + self.excess * self._involvement[chosen])
        z += self.reach * self.points[chosen]
        return z

    def _terms(self, z: Array) -> tuple[Array, Array]:
        """Each component's density at each point, scaled; and the log of scale over model."""
        constants, linear, quadratic = self._coefficients
        z = z.astype(np.float32)
        terms = z @ linear.T
        if self.excess:
            terms += (z * z) @ quadratic.T
        terms += constants
        top = terms.max(axis=1)
        terms -= top[:, None]
        return np.exp(np.maximum(terms, _LEAST_LOG_TERM, out=terms), out=terms), top

    def log_weights(self, z: Array) -> Array:
        terms, top = self._terms(z)
        return -top - np.log(terms.sum(axis=1, dtype=float))

    def refitted(self, z: Array, weights: Array) -> "Cover":
        """A step of EM for all but the points. `weights` sum to the sample size."""
        z = z.astype(np.float32)
        memberships = self._terms(z)[0]
        memberships *= (weights / memberships.sum(axis=1)).astype(np.float32)[:, None]
        seen = memberships.sum(axis=0, dtype=float)
        shares = self.shares * (seen + _PRIOR_STATES) / (seen.sum() * self.shares + _PRIOR_STATES)
        sums = memberships.T @ z
        reach = np.sum(sums * self.points) / (seen @ np.sum(self.points**2, axis=1))
        means = reach * self.points
        surplus = memberships.T @ (z * z) - 2 * means * sums + seen[:, None] * (means**2 - 1)
        excess = np.sum(self._involvement * surplus) / (seen @ np.sum(self._involvement**2, axis=1))
        excess *= _EXCESS_MARGIN * (excess > _LEAST_EXCESS)
        return Cover(self.points, shares / shares.sum(), float(reach), float(excess))
