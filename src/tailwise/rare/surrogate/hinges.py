"""Guess how a score splits into pieces, of which it is as a rule the largest, by simple fits.

Pieces are added one at a time. Each fit alternates between giving every point to the piece that is
highest there and refitting the pieces by least squares, from several starts at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tailwise.rare.geometry import squared_distances
from tailwise.utils.types import Array

MOST_PIECES = 12
# More starts and sweeps find the true pieces from fewer points, at a cost in time.
_STARTS = 16
_SWEEPS = 8
# The coefficients may number this share of the points; with more, anything fits.
_MOST_COEFFICIENTS = 0.8
# Keeps a piece with too few points where it was.
_DAMPING = 1e-7
# A relative error below which a fit is exact, and cannot be bettered by more pieces.
_EXACT = 1e-5


@dataclass(frozen=True)
class Split:
    """The piece that each point belongs to, and the Bayesian information criterion, halved."""

    labels: Array
    criterion: float


def splits(
    points: Array, values: Array, typical: float, rng: np.random.Generator, *, jumps: bool = False
) -> Iterator[Split]:
    """Splits into two or more planes, and into quadratics if there are points enough.

    With `jumps` there are two, and a point goes to the nearer of them, not to the higher.
    """
    count, dim = points.shape
    planes = np.column_stack([np.ones(count), points])
    yield from _splits(planes, points, values, typical, rng, jumps)
    if (dim + 1) * (dim + 2) <= _MOST_COEFFICIENTS * count:
        first, second = np.triu_indices(dim + 1)
        yield from _splits(
            planes[:, first] * planes[:, second], points, values, typical, rng, jumps
        )


def _splits(
    terms: Array,
    points: Array,
    values: Array,
    typical: float,
    rng: np.random.Generator,
    jumps: bool,
) -> Iterator[Split]:
    count, width = terms.shape
    # Errors are relative, or the wildest values would decide everything.
    weights = 1 / (np.abs(values) + typical)
    terms = terms * weights[:, None]
    values = values * weights
    terms = terms / np.maximum(np.sqrt(np.mean(terms**2, axis=0)), np.finfo(float).tiny)
    products = (terms[:, :, None] * terms[:, None, :]).reshape(count, -1)
    ranks = np.argsort(np.argsort(squared_distances(points, points), axis=1), axis=1)

    def refitted(pieces: Array, members: Array) -> Array:
        grams = (members @ products).reshape(*pieces.shape, width) + _DAMPING * np.eye(width)
        moments = members @ (terms * values[:, None]) + _DAMPING * pieces
        return np.linalg.solve(grams, moments[..., None])[..., 0]

    def dealt(pieces: Array) -> tuple[Array, Array]:
        """The piece of each point, and its value less the piece's."""
        misses = values - pieces @ terms.T
        labels = np.argmin(np.abs(misses) if jumps else misses, axis=-2)
        return labels, np.take_along_axis(misses, labels[..., None, :], axis=-2)[..., 0, :]

    best = refitted(np.zeros((1, width)), np.ones((1, count)))
    most = min(int(_MOST_COEFFICIENTS * count / width), 2 if jumps else MOST_PIECES)
    for size in range(2, most + 1):
        # A new piece starts from the neighbours of a point that the others fall short of.
        labels, misses = dealt(best)
        shortfalls = (np.abs(misses) if jumps else np.maximum(misses, 0)) + _EXACT
        seeds = rng.choice(count, _STARTS, p=shortfalls / shortfalls.sum())
        neighbours = ranks[seeds] < rng.integers(1, 2 * width, (_STARTS, 1), endpoint=True)
        born = refitted(best[labels[seeds]], neighbours.astype(float))
        pieces = np.concatenate([np.tile(best, (_STARTS, 1, 1)), born[:, None]], axis=1)
        least = np.inf
        labels = dealt(pieces)[0]
        for _ in range(_SWEEPS):
            pieces = refitted(pieces, (labels[:, None] == np.arange(size)[:, None]).astype(float))
            labels, misses = dealt(pieces)
            errors = np.mean(misses**2, axis=1)
            if errors.min() < least:
                least = errors.min()
                best = pieces[errors.argmin()]
        criterion = count * np.log(least + _EXACT**2) + size * width * np.log(count)
        yield Split(dealt(best)[0], criterion / 2)
        if least < _EXACT**2:
            return
