"""A growing set of design points, each of which stands for the half-space beyond it."""

from itertools import product

import numpy as np

from tailwise.rare.copies import SPACING, Ray, shifted_patterns
from tailwise.rare.geometry import half_space_log_masses, squared_distances, unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# Every draw is weighed against each point. Past the first number, room is kept for modes that
# differ ever more from the known ones.
_MANY_POINTS = 1000
_MOST_POINTS = 4000
# A point is kept if it has this share of the heaviest one's mass.
_LEAST_MASS = 3e-4
LEAST_GAP = SPACING / 2
"""A point that leaves a smaller gap to the known ones adds nothing."""
# One that leaves this gap is another mode.
_WIDE_GAP = 2.5
# Copies are tried outwards, until none in a batch matters. Larger batches bridge longer lulls.
_COPIES_A_BATCH = 40


class Planes:
    """Design `points` in `dim` latent coordinates."""

    def __init__(self, dim: int) -> None:
        self.points = np.empty((0, dim))

    @property
    def is_full(self) -> bool:
        return len(self.points) >= _MOST_POINTS

    @property
    def wide_gap(self) -> float:
        """The gap that makes a point news."""
        return _WIDE_GAP * (1 + (len(self.points) / _MANY_POINTS) ** 2)

    def unknown(self, points: Array) -> Array:
        """Those of the `points` that lie well clear of every half-space."""
        return points[gaps(points, self.points) > self.wide_gap]

    def matter(self, points: Array) -> Array:
        """Whether the mass beyond each is worth a place."""
        heaviest = half_space_log_masses(self.points).max(initial=-np.inf)
        return half_space_log_masses(points) > heaviest + np.log(_LEAST_MASS)

    def add(self, points: Array) -> None:
        """Keep those that matter, the nearest first, unless they crowd one that is kept."""
        points = points[self.matter(points) & (gaps(points, self.points) > LEAST_GAP)]
        points = points[np.argsort(np.sum(points**2, axis=1), kind="stable")]
        free = np.ones(len(points), dtype=bool)
        for index, crowded in enumerate(squared_distances(points, points) < LEAST_GAP):
            if free[index]:
                free[index + 1 :] &= ~crowded[index + 1 :]
        self.points = np.vstack([self.points, points[free]])[:_MOST_POINTS]

    def add_copies(self, scorer: Scorer, ray: Ray, movable: Array | None) -> None:
        """The mirror image of the ray's point, and the shifts of both in any `movable` part."""
        mirrored = ray.copies(scorer, -ray.moving[None])
        signs = (1, -1) if self.matter(mirrored).any() else (1,)
        self.add(mirrored)
        if movable is None:
            return
        for patterns, sign in product(shifted_patterns(ray.moving, movable), signs):
            moved = sign * np.linalg.norm(ray.moving) * unit_vectors(patterns)
            unknown = moved[gaps(ray.held + moved, self.points) > SPACING]
            for start in range(0, len(unknown), _COPIES_A_BATCH):
                found = ray.copies(scorer, unknown[start : start + _COPIES_A_BATCH])
                if not self.matter(found).any():
                    break
                self.add(found)


def margins(z: Array, points: Array) -> Array:
    """How far each row lies beyond the plane of a design point, at most."""
    depths = np.linalg.norm(points, axis=1)
    return (z @ unit_vectors(points).T - depths).max(axis=1, initial=-np.inf)


def gaps(points: Array, known: Array) -> Array:
    """How far each lies from the half-spaces of those `known`.

    For points at one depth, this is the squared distance to the nearest.
    """
    return -2 * np.linalg.norm(points, axis=1) * margins(points, known)
