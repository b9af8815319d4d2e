"""An importance density for a few coordinates: the model outside a ball that the event avoids.

Every draw has the same weight, so it bounds the weights in all directions at once. It covers curved
borders and modes that were never seen, where a few fitted normal laws leave gaps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tailwise.rare.geometry import unit_vectors
from tailwise.utils.types import Array

# The nearest point seen is a little beyond the design point, so the squared radius is less by this.
# More leaves less of the event inside the ball, and wastes more draws.
_MARGIN = 0.4


@dataclass(frozen=True)
class Shell:
    """The model, given that the squares of the coordinates `within` sum to over `least_square`."""

    within: Array
    least_square: float = np.inf

    def holding(self, z: Array) -> "Shell":
        """With a ball small enough to avoid these points of the event too."""
        nearest = np.sum(z[:, self.within] ** 2, axis=1).min()
        return replace(self, least_square=np.clip(nearest - _MARGIN, 0, self.least_square))

    @property
    def mass(self) -> float:
        return float(special.chdtrc(self.within.sum(), self.least_square))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        squares = special.chdtri(self.within.sum(), self.mass * (1 - rng.random((n, 1))))
        z = rng.standard_normal((n, len(self.within)))
        z[:, self.within] = np.sqrt(squares) * unit_vectors(z[:, self.within])
        return z

    def log_weights(self, z: Array) -> Array:
        is_outside = np.sum(z[:, self.within] ** 2, axis=1) >= self.least_square
        return np.where(is_outside, np.log(self.mass), np.inf)
