"""The model confined between walls: the density for an event that squeezes many coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.numerics import truncated_normal
from tailwise.numerics.types import Array
from tailwise.rare.mixture import Mixture


@dataclass(frozen=True)
class Walled:
    """Draws a `share` of its points from the model within a box, and the rest from `mixture`."""

    mixture: Mixture
    lower: Array
    upper: Array
    share: float

    @classmethod
    def around(cls, mixture: Mixture, least: Array, most: Array, share: float) -> "Walled":
        """Walls a little outside the extremes seen, where they exclude enough mass to matter."""
        inside = truncated_normal.log_mass(least, most)

        def wall(extreme: Array) -> Array:
            beyond = special.log_ndtr(extreme)
            margin = np.exp(np.minimum(inside - beyond, 9)) / (len(least) + 10)
            moved = special.ndtri_exp(beyond + np.log1p(-np.minimum(margin, 0.5)))
            return np.where(beyond > inside - 1, moved, -np.inf)

        return cls(mixture, wall(least), -wall(-most), share)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        count = rng.binomial(n, self.share)
        walls = np.tile(self.lower, (count, 1)), np.tile(self.upper, (count, 1))
        return np.vstack([truncated_normal.draw(*walls, rng), self.mixture.draw(n - count, rng)])

    def log_weights(self, z: Array) -> Array:
        """The log of the model's density over this one."""
        return -np.logaddexp(
            self._walled_part(z), np.log1p(-self.share) - self.mixture.log_weights(z)
        )

    def _walled_part(self, z: Array) -> Array:
        if not self.share:
            return np.full(len(z), -np.inf)
        level = np.log(self.share) - truncated_normal.log_mass(self.lower, self.upper).sum()
        return np.where(((z >= self.lower) & (z <= self.upper)).all(axis=1), level, -np.inf)

    def refitted_share(self, z: Array, weights: Array) -> float:
        """The share of the weighted states that the box accounts for."""
        return float(weights @ np.exp(self._walled_part(z) + self.log_weights(z)) / weights.sum())
