"""The logarithms of whole-numbered variables that can be too large for a double."""

from functools import cached_property

import numpy as np
from scipy import special

from tailwise.numerics.laws import Law
from tailwise.numerics.loglog import exp
from tailwise.numerics.logspace import log, log1pexp, log_log1pexp, smaller_tail
from tailwise.numerics.scales import NORMAL
from tailwise.numerics.types import Array

# Above this logarithm, doubles no longer tell neighbouring integers apart.
LOG_LARGEST_COUNT = 37.0
_LISTED = 1024
_LARGE_MEAN = 1e5


def _log_ceiling(y: Array, shift: float = 0.0) -> Array:
    """``log(ceil(exp(y) + shift))``, and at least 0."""
    rounded = np.ceil(np.exp(np.minimum(y, LOG_LARGEST_COUNT)) + shift)
    return np.where(y < LOG_LARGEST_COUNT, np.log(np.maximum(rounded, 1)), y)


def log_geometric(ratio: float, w: Array) -> Array:
    """The log of the quantile at logit w of the law with ``P[V > n] = ratio^n``."""
    return _log_ceiling(log_log1pexp(w) - np.log(-np.log(ratio)))


class LogSibuya(Law):
    """The law of ``log V``, where ``P[V > n]`` is the product of ``1 - 1 / (theta k)`` to n.

    Past the listed values, with ``m = n + (1 - 1 / theta) / 2``, that product is exactly enough
    ``(m exp(bend / m^2))^(-1 / theta) / Gamma(1 - 1 / theta)``.
    """

    def __init__(self, theta: float) -> None:
        self.theta, self._rest = theta, (theta - 1) / theta
        self._bend = (1 - theta**-2) / 24

    @cached_property
    def _depths(self) -> Array:
        """``-log P[V > n]`` for n from 0."""
        drops = -np.log1p(-1 / self.theta / np.arange(2, _LISTED + 1))
        return np.cumsum(np.r_[0, np.log1p(1 / (self.theta - 1)), drops])

    @cached_property
    def _offset(self) -> float:
        """``theta log Gamma(1 - 1 / theta)``, read from the list so that no theta rounds it."""
        m = _LISTED + self._rest / 2
        return self.theta * self._depths[-1] - np.log(m) - self._bend / m**2

    def _quantile(self, logits: Array) -> Array:
        depth = log1pexp(logits)
        listed = np.searchsorted(self._depths[1:], depth) + 1
        log_m = np.maximum(self.theta * depth - self._offset, 0)
        beyond = _log_ceiling(log_m - self._bend * np.exp(-2 * log_m), -self._rest / 2)
        return np.where(listed <= _LISTED, np.log(listed), beyond)

    def log_mass(self, y: Array) -> Array:
        """``log P[V = exp(y)]``, smooth between the integers."""
        before = np.expm1(np.minimum(y, np.log(_LISTED)))
        near = special.gammaln(before + self._rest) - special.gammaln(before + 1)
        far = np.maximum(y, np.log(_LISTED))
        log_m = far + np.log1p((self._rest / 2 - 1) * np.exp(-far))
        log_tail = np.where(
            y < np.log(_LISTED),
            near - special.gammaln(self._rest),
            -(log_m + self._bend * np.exp(-2 * log_m) + self._offset) / self.theta,
        )
        return log_tail - np.log(self.theta) - y


def log_poisson(log_mean: Array, w: Array) -> Array:
    """The logs of Poisson quantiles at the logits w."""
    mean, z = exp(np.minimum(log_mean, 2 * LOG_LARGEST_COUNT)), NORMAL.score(w)
    root = np.sqrt(mean)
    # The Cornish-Fisher expansion serves for large means, and starts a search for the others.
    k = mean + root * z + (z**2 - 4) / 6 - (z**3 + 2 * z) / (72 * np.maximum(root, 1 + np.abs(z)))
    k, tail = np.maximum(np.ceil(k), 0), smaller_tail(w)

    def reaches(rows: Array, counts: Array) -> Array:
        upper, result = w[rows] > 0, np.empty(len(rows), dtype=bool)
        high, low = rows[upper], rows[~upper]
        result[upper] = special.pdtrc(counts[upper], mean[high]) <= tail[high]
        result[~upper] = special.pdtr(counts[~upper], mean[low]) >= tail[low]
        return result

    rows = small = np.flatnonzero(mean < _LARGE_MEAN)
    while (rows := rows[~reaches(rows, k[rows])]).size:
        k[rows] += 1
    rows = small[k[small] > 0]
    while (rows := rows[reaches(rows, k[rows] - 1)]).size:
        k[rows] -= 1
        rows = rows[k[rows] > 0]
    return np.where(log_mean < 2 * LOG_LARGEST_COUNT, log(k), log_mean)
