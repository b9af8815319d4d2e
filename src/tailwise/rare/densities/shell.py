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
    """The model, given that the squares of the coordinates `within` sum to over `least_square`.

    The other coordinates shorten that radius by their `slopes`, as a load does, and are shifted to
    where the mass beyond it is greatest.
    """

    within: Array
    least_square: float = np.inf
    slopes: Array | float = 0.0

    def holding(self, z: Array) -> "Shell":
        """With a ball small enough to avoid these points of the event too."""
        radii = np.linalg.norm(z[:, self.within], axis=1) + np.sum(z * self.slopes, axis=1)
        nearest = np.min(radii**2)
        return replace(self, least_square=np.clip(nearest - _MARGIN, 0, self.least_square))

    @property
    def _stretch(self) -> float:
        return 1 + float(np.sum(np.square(self.slopes)))

    @property
    def mass(self) -> float:
        """Exact without slopes, and of the right order with them."""
        return float(special.chdtrc(self.within.sum(), self.least_square / self._stretch))

    @property
    def _shift(self) -> Array:
        return np.sqrt(self.least_square) / self._stretch * self.slopes * ~self.within

    def _least_squares(self, z: Array) -> Array:
        return np.maximum(np.sqrt(self.least_square) - np.sum(z * self.slopes, axis=1), 0) ** 2

    def _masses(self, z: Array) -> Array:
        return np.maximum(special.chdtrc(self.within.sum(), self._least_squares(z)), 1e-300)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        z = rng.standard_normal((n, len(self.within))) + self._shift
        squares = special.chdtri(self.within.sum(), self._masses(z) * (1 - rng.random(n)))
        z[:, self.within] = np.sqrt(squares)[:, None] * unit_vectors(z[:, self.within])
        return z

    def log_weights(self, z: Array) -> Array:
        is_outside = np.sum(z[:, self.within] ** 2, axis=1) >= self._least_squares(z)
        log_weights = np.log(self._masses(z)) + (self._shift / 2 - z) @ self._shift
        return np.where(is_outside, log_weights, np.inf)
