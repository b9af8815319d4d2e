"""An importance density for systems whose parts either work or fail, such as networks.

A large network has too many cuts to list. But which parts have failed is a pattern of bits, and a
chain of logistic regressions, each bit on those before it, learns that one part stands in for
another or needs it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tailwise.special import truncated_normal
from tailwise.utils.types import Array

_MOST_PARTS = 80
_FEWEST_CORNERS = 8
# Bisection leaves a tip about this far inside its corner. A threshold had better lie outside.
_TIP_ERROR = 0.07
# A weaker ridge learns the system's logic from fewer states, and more of their noise.
_RIDGE = 0.15
_NEWTON_STEPS = 6
# About this many parts of a draw go against what was learnt, so that new cuts turn up.
_SURPRISES = 0.25
_SOFTER = 0.6


@dataclass(frozen=True)
class Parts:
    """Latent `coordinates`, each of which has failed where ``sign * z`` passes its threshold."""

    coordinates: Array
    signs: Array
    thresholds: Array

    @classmethod
    def of_corners(cls, tips: Array) -> "Parts | None":
        """The coordinates that corners use, the commonest first; None if there are few corners."""
        if len(tips) < _FEWEST_CORNERS:
            return None
        signs = np.sign(np.sign(tips).sum(axis=0))
        used = tips * signs > 0
        counts = used.sum(axis=0)
        order = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_PARTS)]
        least = np.where(used, tips * signs, np.inf).min(axis=0)[order]
        return cls(order, signs[order], least - _TIP_ERROR / np.sqrt(counts[order]))

    def is_covered_by(self, other: "Parts") -> bool:
        """Whether `other` has all these parts, at thresholds that are about as low."""
        theirs = dict(zip(other.coordinates, other.thresholds, strict=True))
        pairs = zip(self.coordinates, self.thresholds, strict=True)
        return all(theirs.get(j, np.inf) < threshold + _TIP_ERROR for j, threshold in pairs)

    def failed(self, z: Array) -> Array:
        return z[:, self.coordinates] * self.signs > self.thresholds


@dataclass(frozen=True)
class Patterns:
    """The model in `dim` coordinates, with other chances for the patterns of failed `parts`.

    Column j of `slopes` holds part j's coefficients for the parts before it.
    """

    dim: int
    parts: Parts
    intercepts: Array
    slopes: Array

    @classmethod
    def fitted(cls, parts: Parts, z: Array, weights: Array) -> "Patterns":
        """By penalised maximum likelihood. `weights` sum to the sample size."""
        patterns, which = np.unique(
            np.packbits(parts.failed(z), axis=1), axis=0, return_inverse=True
        )
        count = len(parts.signs)
        masses = np.bincount(which.ravel(), weights).astype(np.float32)
        bits = np.unpackbits(patterns, axis=1, count=count)
        design = np.asfortranarray(np.column_stack([np.ones(len(bits)), bits]), np.float32)
        coefficients = np.zeros((count + 1, count))
        for j in range(count):
            coefficients[: j + 1, j] = _logistic(design[:, : j + 1], design[:, j + 1], masses)
        return cls(z.shape[1], parts, coefficients[0], coefficients[1:])

    def widened(self) -> "Patterns":
        """A defensive copy, less sure of each part, for the cuts that the regressions get wrong."""
        return replace(self, intercepts=_SOFTER * self.intercepts, slopes=_SOFTER * self.slopes)

    def _chances(self, logits: Array, own: Array) -> Array:
        """A part never fails less often than in the model, and is never sure to fail."""
        margin = _SURPRISES / max(len(self.intercepts), 10)
        return np.minimum(np.maximum(special.expit(logits), np.maximum(own, margin)), 1 - margin)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        thresholds = self.parts.thresholds
        failed = np.zeros((n, len(thresholds)))
        for j, own in enumerate(special.ndtr(-thresholds)):
            logits = self.intercepts[j] + failed @ self.slopes[:, j]
            failed[:, j] = rng.random(n) < self._chances(logits, own)
        z = rng.standard_normal((n, self.dim))
        values = z[:, self.parts.coordinates]
        # A normal that fell on the right side already has the right law; the others are redrawn.
        wrong = (values > thresholds) != failed
        side = 2 * failed[wrong] - 1
        edge = np.broadcast_to(thresholds, failed.shape)[wrong]
        values[wrong] = side * truncated_normal.draw(side * edge, np.full(len(side), np.inf), rng)
        z[:, self.parts.coordinates] = values * self.parts.signs
        return z

    def log_weights(self, z: Array) -> Array:
        failed = self.parts.failed(z)
        thresholds = self.parts.thresholds
        chances = self._chances(self.intercepts + failed @ self.slopes, special.ndtr(-thresholds))
        own = np.where(failed, special.log_ndtr(-thresholds), special.log_ndtr(thresholds))
        return np.sum(own - np.log(np.where(failed, chances, 1 - chances)), axis=1)


def _logistic(design: Array, outcomes: Array, weights: Array) -> Array:
    """Ridge logistic regression by Newton's method. From zero, its steps fall short, not long."""
    coefficients = np.zeros(design.shape[1])
    ridge = _RIDGE * np.eye(design.shape[1])
    ridge[0, 0] /= 10
    for _ in range(_NEWTON_STEPS):
        chances = special.expit(design @ coefficients.astype(design.dtype))
        rooted = design * np.sqrt(weights * chances * (1 - chances))[:, None]
        # In single precision, some BLAS builds flag this sound product as invalid.
        residuals = (weights * (outcomes - chances)).astype(float)
        gradient = residuals @ design - ridge @ coefficients
        coefficients += np.linalg.solve(rooted.T @ rooted + ridge, gradient)
    return coefficients
