"""Distances and directions in the latent space."""

import numpy as np
from scipy import special

from tailwise.utils.types import Array

FARTHEST = 36.0
"""The latent coordinate beyond which a tail's probability underflows."""
STEEPEST = 2.0
"""A wall that loads move faster than this would send some draws absurdly far out."""
# A design point this far outside a span, squared, raises the variance by exp of as much.
_HARMLESS_LOSS = 0.05


def squared_distances(first: Array, second: Array) -> Array:
    """Between all rows, by one matrix product: several times faster than scipy's `cdist`."""
    squares = first @ (-2 * second.T)
    squares += np.sum(first**2, axis=1)[:, None]
    squares += np.sum(second**2, axis=1)
    return np.maximum(squares, 0, out=squares)


def unit_vectors(vectors: Array) -> Array:
    """Each row over its length. A row of zeros stays so."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def embedded(coordinates: Array, rest: Array | float, own: Array) -> Array:
    """Points with their `own` values in these `coordinates`, and those of `rest` in the others."""
    z = np.zeros((len(own), len(coordinates))) + rest
    z[:, coordinates] = own
    return z


def uncrowded(points: Array, least_square: float) -> Array:
    """Which points are left if each that is kept removes the later ones that lie this near."""
    free = np.ones(len(points), dtype=bool)
    for index, is_near in enumerate(squared_distances(points, points) < least_square):
        if free[index]:
            free[index + 1 :] &= ~is_near[index + 1 :]
    return free


def half_space_log_masses(points: Array) -> Array:
    """Of the half-spaces beyond these points: the first-order guess at their modes' masses."""
    return special.log_ndtr(-np.linalg.norm(points, axis=1))


def span(points: Array, known: Array | None = None) -> Array:
    """Orthonormal columns, after those `known`, that hold all of the points but a harmless part."""
    basis = np.empty((points.shape[1], 0)) if known is None else known
    _, lengths, directions = np.linalg.svd(points - points @ basis @ basis.T, full_matrices=False)
    count = max(np.sum(lengths**2 > _HARMLESS_LOSS), known is None)
    return np.column_stack([basis, directions[:count].T])


def corner_log_masses(tips: Array) -> Array:
    """The log-probability that each non-zero coordinate lies beyond its tip."""
    return np.where(tips, special.log_ndtr(-np.abs(tips)), 0).sum(axis=1)


def corner_centres(tips: Array) -> Array:
    """The model's mean within each corner."""
    return np.sign(tips) * np.sqrt(2 / np.pi) / special.erfcx(np.abs(tips) / np.sqrt(2))
