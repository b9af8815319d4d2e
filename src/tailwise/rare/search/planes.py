"""A growing set of design points, each of which stands for the half-space beyond it."""

from itertools import product

import numpy as np

from tailwise.rare.geometry import half_space_log_masses, uncrowded, unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.copies import SPACING, Ray, shifted, spaced_shifts
from tailwise.utils.types import Array

# Every draw is weighed against each point. Past the first number, room is kept for modes that
# differ ever more from the known ones.
_MANY_POINTS = 1000
_MOST_POINTS = 4000
# A point is kept if it has this share of the heaviest one's mass.
_LEAST_MASS = 3e-4
# A point that leaves this gap to the known ones is another mode.
_WIDE_GAP = 2.5
# Too many points are thinned, as far as this gap. Draws would not bridge a wider one.
_COARSEST_GAP = 6
# Copies are tried outwards, until none in a batch matters. Larger batches bridge longer lulls.
_COPIES_A_BATCH = 60


class Planes:
    """Design `points` in `dim` latent coordinates. `dropped` counts those that found no room."""

    def __init__(self, dim: int) -> None:
        self.points = np.empty((0, dim))
        self.dropped = 0
        self.least_gap = SPACING / 2

    @property
    def wide_gap(self) -> float:
        """The gap that makes a point news."""
        return min(_WIDE_GAP * (1 + (len(self.points) / _MANY_POINTS) ** 2), 2 * _COARSEST_GAP)

    def unknown(self, points: Array) -> Array:
        """Those of the `points` that lie well clear of every half-space."""
        return points[gaps(points, self.points) > self.wide_gap]

    def matter(self, points: Array) -> Array:
        """Whether the mass beyond each is worth a place."""
        heaviest = half_space_log_masses(self.points).max(initial=-np.inf)
        return half_space_log_masses(points) > heaviest + np.log(_LEAST_MASS)

    def add(self, points: Array) -> None:
        """Keep those that matter, the nearest first, unless they crowd one that is kept."""
        points = points[self.matter(points) & (gaps(points, self.points) > self.least_gap)]
        points = points[np.argsort(np.sum(points**2, axis=1), kind="stable")]
        self.points = np.vstack([self.points, points[uncrowded(points, self.least_gap)]])
        while len(self.points) > _MOST_POINTS and self.least_gap < _COARSEST_GAP:
            self.least_gap *= 2
            self.points = self.points[uncrowded(self.points, self.least_gap)]
        self.dropped += len(self.points[_MOST_POINTS:])
        self.points = self.points[:_MOST_POINTS]

    def add_copies(self, scorer: Scorer, ray: Ray, movable: Array | None) -> None:
        """The mirror image of the ray's point, and the shifts of both in any `movable` part."""
        mirrored = ray.copies(scorer, -ray.moving[None])
        signs = (1, -1) if self.matter(mirrored).any() else (1,)
        self.add(mirrored)
        if movable is None:
            return
        length = np.linalg.norm(ray.moving)
        for shifts, sign in product(spaced_shifts(ray.moving[movable]), signs):
            for batch in np.array_split(shifts, len(shifts) // _COPIES_A_BATCH + 1):
                moved = sign * length * unit_vectors(shifted(ray.moving, movable, batch))
                unknown = moved[gaps(ray.held + moved, self.points) > 2 * self.least_gap]
                found = ray.copies(scorer, unknown)
                if len(unknown) > len(batch) / 2 and not self.matter(found).any():
                    break
                self.add(found)


def margins(z: Array, points: Array) -> Array:
    """How far each row lies beyond the plane of a design point, at most."""
    depths = np.sqrt(np.einsum("ij,ij->i", points, points))
    return (z @ points.T / depths - depths).max(axis=1, initial=-np.inf)


def gaps(points: Array, known: Array) -> Array:
    """How far each lies from the half-spaces of those `known`.

    For points at one depth, this is the squared distance to the nearest.
    """
    return -2 * np.linalg.norm(points, axis=1) * margins(points, known)
