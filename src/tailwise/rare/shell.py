"""An importance density for a few coordinates: the model outside a ball that the event avoids.

Every draw has the same weight, so it bounds the weights in all directions at once. It covers curved
borders and modes that were never seen, where a few fitted normal laws leave gaps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tailwise.rare.exploration import last_inside
from tailwise.rare.geometry import unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# The nearest point seen is a little beyond the design point, so the squared radius is less by this.
# More leaves less of the event inside the ball, and wastes more draws.
_MARGIN = 0.4
# A border counts as round if it lies no further out between two axes than this share beyond a circle.
_ROUNDNESS = 0.1
_BISECTIONS = 8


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


def round_borders(scorer: Scorer, level: float, axes: Array, allowance: int) -> list[Shell]:
    """A shell for each set of coordinates whose length has a limit, as a stress or a speed has.

    `axes` are where the axes enter the event. Such a set enters on both sides of each of its axes,
    and about as far out between any two.
    """
    radii = np.minimum(axes.max(axis=0, initial=0), -axes.min(axis=0, initial=0))
    left = np.flatnonzero(radii)[np.argsort(radii[radii > 0], kind="stable")]
    shells = []
    with scorer.at_most(allowance):
        while len(left) > 1:
            first, left = left[0], left[1:]
            between = np.zeros((len(left), len(radii)))
            between[:, first] = radii[first] / np.sqrt(2)
            between[np.arange(len(left)), left] = radii[left] / np.sqrt(2)
            is_round = scorer((1 + _ROUNDNESS) * between) >= level
            if is_round.any():
                within = np.isin(np.arange(len(radii)), [first, *left[is_round]])
                tips = np.vstack([between[is_round], radii * (np.arange(len(radii)) == first)])
                edges = last_inside(scorer, level, (1 + _ROUNDNESS) * tips, tips / 2, _BISECTIONS)
                shells.append(Shell(within).holding(edges))
                left = left[~is_round]
    return shells
