"""Importance densities with independent coordinates, for events that no few normal laws cover."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.special import truncated_normal
from tailwise.utils.types import Array

_EDGES = np.r_[-np.inf, np.arange(-10, 10.1, 0.25), np.inf]
_LOG_MASSES = truncated_normal.log_mass(_EDGES[:-1], _EDGES[1:])
# The model's own share of a histogram bounds the weight of an empty bin, and wastes as many draws.
_MODEL_SHARE = 0.01
# A histogram is drawn to its prior at least as if that held this many states.
_PRIOR_STATES = 10
_BINS_A_BLOCK = 4


@dataclass(frozen=True)
class TruncatedModel:
    """The model within a box: for an event that squeezes many coordinates at once."""

    lower: Array
    upper: Array

    @classmethod
    def around(cls, least: Array, most: Array) -> "TruncatedModel":
        """Bounds a little outside the extremes seen, where they exclude enough mass to matter."""
        inside = truncated_normal.log_mass(least, most)

        def bound(extreme: Array) -> Array:
            beyond = special.log_ndtr(extreme)
            # Each bound lets in about 1 / dim of the mass within, so all cost a constant factor.
            margin = np.exp(np.minimum(inside - beyond, 9)) / (len(least) + 10)
            moved = special.ndtri_exp(beyond + np.log1p(-np.minimum(margin, 0.5)))
            return np.where((beyond > inside - 1) & (least < most), moved, -np.inf)

        return cls(bound(least), -bound(-most))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return truncated_normal.draw(np.tile(self.lower, (n, 1)), np.tile(self.upper, (n, 1)), rng)

    def log_weights(self, z: Array) -> Array:
        inside = ((z >= self.lower) & (z <= self.upper)).all(axis=1)
        return np.where(inside, truncated_normal.log_mass(self.lower, self.upper).sum(), np.inf)


def _bins(z: Array) -> Array:
    """Each value's place in a flattened ``(coordinate, bin)`` table."""
    count = len(_LOG_MASSES)
    within = np.clip((z - _EDGES[1]) / (_EDGES[2] - _EDGES[1]) + 1, 0, count - 1).astype(int)
    return within + count * np.arange(z.shape[1])


def _shrunk(counts: Array, prior: Array) -> Array:
    """Each row's shares, drawn to its `prior` by the part of its chi-square that noise explains."""
    size = counts.sum(axis=1, keepdims=True)
    expected = size * prior
    noise = np.sum(expected / (expected + 1), axis=1, keepdims=True)
    misfit = np.sum((counts - expected) ** 2 / (expected + 1), axis=1, keepdims=True)
    kept = np.minimum(
        np.maximum((noise + 2) / (misfit + 1e-300), _PRIOR_STATES / (size + _PRIOR_STATES)), 1
    )
    return kept * prior + (1 - kept) * counts / size


@dataclass(frozen=True)
class Histograms:
    """The model with each coordinate's bins reweighted: for "any k of many are large"."""

    chances: Array

    @classmethod
    def fitted(cls, z: Array, weights: Array) -> "tuple[Histograms, Histograms]":
        """One fit for each coordinate, and one for all alike. `weights` sum to the sample size.

        The second reaches regions that nothing has visited, where they mirror visited ones.
        """
        dim = z.shape[1]
        counts = np.bincount(_bins(z).ravel(), np.repeat(weights, dim), dim * len(_LOG_MASSES))
        counts = counts.reshape(dim, -1)
        pooled = (1 - _MODEL_SHARE) * counts.sum(0) / counts.sum() + _MODEL_SHARE * np.exp(
            _LOG_MASSES
        )
        alike = np.tile(pooled, (dim, 1))
        # Noise in every bin of every coordinate would multiply up, so coarse bins are fitted first.
        starts = np.r_[0, np.arange(1, len(pooled), _BINS_A_BLOCK)]
        blocks = np.add.reduceat(alike, starts, axis=1)
        factors = _shrunk(np.add.reduceat(counts, starts, axis=1), blocks) / blocks
        coarse = alike * np.repeat(factors, np.diff(starts, append=len(pooled)), axis=1)
        return cls(_shrunk(counts, coarse)), cls(alike)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        edges = np.cumsum(self.chances[:, :-1], axis=1)
        bins = np.column_stack([np.searchsorted(row, rng.random(n)) for row in edges])
        return truncated_normal.draw(_EDGES[bins], _EDGES[bins + 1], rng)

    def log_weights(self, z: Array) -> Array:
        return (_LOG_MASSES - np.log(self.chances)).ravel()[_bins(z)].sum(axis=1)
