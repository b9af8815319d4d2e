"""An importance density for a few coordinates: the model outside a ball that the event avoids.

Every draw has the same weight, so it bounds the weights in all directions at once. It covers curved
borders and modes that were never seen, where a few fitted normal laws leave gaps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.sparse import csgraph, csr_array

from tailwise.rare.geometry import unit_vectors
from tailwise.utils.types import Array

# The nearest point seen is a little beyond the design point, so the squared radius is less by this.
# More leaves less of the event inside the ball, and wastes more draws.
_MARGIN = 0.4
# A round border has a tip in every direction: more than this many for each of its coordinates.
_TIPS_A_COORDINATE = 2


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


def shells_of_corners(tips: Array) -> list[Shell]:
    """One for each set of coordinates that many tips share, as on the border of a vector's length."""
    used = csr_array(tips != 0, dtype=int)
    labels = csgraph.connected_components(used.T @ used, directed=False)[1]
    shells = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        within = labels == label
        own = tips[tips[:, within].any(axis=1)]
        if not within.all() and len(own) > _TIPS_A_COORDINATE * within.sum():
            shells.append(Shell(within).holding(own))
    return shells
