"""The border between two sets of points, as the zero of a Gaussian process seen only by its signs.

scikit-learn's classifier uses Laplace's method, which stays unsure even between clean labels.
Expectation propagation does not: each sign is replaced by the noisy observation that gives its
point the same mean and variance, given all the others.
"""

import numpy as np
from scipy import linalg, special

from tailwise.rare.surrogate.kernel import TrendMatern, border_kernels
from tailwise.utils.types import Array

# All signs are updated at once, so each moves only part of the way, until none moves by much.
_DAMPING = 0.6
_MOST_SWEEPS = 30
_TOLERANCE = 0.01
# The variance of the noise before the sign is taken, in the kernel's units. Less is sharper, and
# worse conditioned.
_NOISE = 1e-3
# Signs rule borders out altogether, but the normal law keeps a tail even among points of one sign,
# where the body of the model has mass enough to make it count. It fades from so many deviations.
_TAIL_START = 3.0


class Gate:
    """A process that has these `signs` at the `points`.

    Attributes
    ----------
    misfit : float
        Minus the log of the chance of the signs.
    """

    def __init__(self, kernel: TrendMatern, points: Array, signs: Array) -> None:
        self._kernel = kernel
        self._points = points
        covariance = kernel(points)
        # Each stand-in observation is held as its precision, and its value times that.
        precisions, pulls = np.zeros((2, len(points)))
        last = np.full(len(points), np.inf)
        for sweep in range(_MOST_SWEEPS + 1):
            roots = np.sqrt(precisions)
            scaled = np.eye(len(points)) + roots[:, None] * covariance * roots
            factor = linalg.cholesky(scaled, lower=True, check_finite=False)
            self._whitener = linalg.lapack.dtrtri(factor, lower=True)[0] * roots
            explained = self._whitener @ covariance
            self._dual = pulls - self._whitener.T @ (explained @ pulls)
            means = covariance @ self._dual
            variances = np.diag(covariance) - np.sum(explained**2, axis=0)
            # The law of each point without its own observation.
            spreads = 1 / np.maximum(1 / variances - precisions, 1 / np.diag(covariance))
            centres = spreads * (means / variances - pulls)
            slacks = signs * centres / np.sqrt(spreads + _NOISE)
            log_chances = special.log_ndtr(slacks)
            if sweep == _MOST_SWEEPS or np.abs(np.exp(log_chances) - last).max() < _TOLERANCE:
                break
            last = np.exp(log_chances)
            # A normal cut off as in `pieces._truncate`: the slope and curvature of its log-chance.
            hazards = np.exp(-(slacks**2) / 2 - log_chances) / np.sqrt(2 * np.pi)
            slopes = signs * hazards / np.sqrt(spreads + _NOISE)
            curvatures = hazards * (hazards + slacks) / (spreads + _NOISE)
            kept = 1 - spreads * curvatures
            precisions += _DAMPING * (curvatures / kept - precisions)
            pulls += _DAMPING * ((slopes + centres * curvatures) / kept - pulls)
        # The evidence of the stand-ins, each scaled to have its sign's chance given the others.
        gains = 1 + precisions * spreads
        scales = np.log(gains) + (precisions * centres**2 - 2 * centres * pulls) / gains
        scales -= spreads * pulls**2 / gains
        log_evidence = log_chances.sum() + (scales.sum() + pulls @ means) / 2
        self.misfit = float(np.log(np.diag(factor)).sum() - log_evidence)

    @classmethod
    def likeliest(cls, points: Array, signs: Array) -> "Gate":
        gates = (cls(kernel, points, signs) for kernel in border_kernels(points.shape[1]))
        return min(gates, key=lambda gate: gate.misfit)

    def certainties(self, points: Array) -> Array:
        """By how many deviations the process exceeds zero."""
        across = self._kernel(points, self._points)
        variances = self._kernel.diag(points) - np.sum((across @ self._whitener.T) ** 2, axis=1)
        normal = across @ self._dual / np.sqrt(np.maximum(variances, 0) + _NOISE)
        return normal * np.hypot(1, (normal / _TAIL_START) ** 2)

    def correlations(self, points: Array) -> Array:
        explained = self._kernel(points, self._points) @ self._whitener.T
        covariance = self._kernel(points) - explained @ explained.T + _NOISE * np.eye(len(points))
        deviations = np.sqrt(np.maximum(np.diag(covariance), _NOISE))
        return np.clip(covariance / np.outer(deviations, deviations), -1, 1)
