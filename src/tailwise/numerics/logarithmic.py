"""The logarithmic series distribution, inverted from one coordinate so that Sobol points work."""

import numpy as np
from scipy import special

from tailwise.numerics.laws import Atoms, Law
from tailwise.numerics.logspace import NEGLIGIBLE, log, log1pexp, log_expm1exp, log_log1pexp
from tailwise.numerics.types import Array

_LISTED = 4096
_NEWTON_STEPS = 7


class LogLogarithmic(Law):
    """The law of ``log V``, where ``P[V = k] = exp(-rate k) / (k theta)`` for k = 1, 2, ..."""

    is_discrete = True

    def __init__(self, theta: float) -> None:
        self.theta = theta
        self.log_rate = float(log_log1pexp(-log_expm1exp(np.log(theta)))) if theta < 37 else -theta
        k = np.arange(1.0, _LISTED + 1)
        log_terms = -np.exp(self.log_rate) * k - np.log(k)
        rest = self._log_sum_beyond(np.log([_LISTED + 0.5]))[0]
        upper = np.logaddexp.accumulate(np.concatenate([rest, log_terms[:0:-1]]))[::-1]
        at = np.logaddexp.accumulate(log_terms) - upper
        self._listed = Atoms(np.log(k), np.concatenate([[-np.inf], at[:-1]]), at)

    def _log_sum_beyond(self, log_x: Array) -> tuple[Array, Array]:
        """``log(theta P[V > x - 1/2])`` by Euler and Maclaurin, and its slope in ``log x``."""
        log_y = log_x + self.log_rate
        y, inverse_square = np.exp(log_y), np.exp(-2 * log_x)
        # exp(y) E1(y), which takes its asymptotic series where E1 would underflow.
        small, large = np.clip(y, 1e-300, 600), np.maximum(y, 600)
        series = np.polyval([-120, 24, -6, 2, -1, 1, 0], 1 / large)
        scaled = np.where(y < 600, np.exp(small) * special.exp1(small), series)
        scaled = np.where(log_y < NEGLIGIBLE, -np.euler_gamma - log_y, scaled)
        cubic = 7 / 5760 * np.polyval([1, 3, 6, 6], y) * inverse_square
        scaled = scaled + inverse_square * (cubic - (1 + y) / 24)
        return log(scaled) - y, -1 / scaled

    def _atoms(self, tail: float) -> Atoms:
        count = int(np.searchsorted(self._listed.at, -np.log(tail))) + 1
        return Atoms(*(column[:count] for column in self._listed))

    def _quantile(self, logits: Array) -> Array:
        index = np.searchsorted(self._listed.at, logits)
        result, beyond = self._listed.values[np.minimum(index, _LISTED - 1)], index == _LISTED
        target = np.log(self.theta) - log1pexp(logits[beyond])
        # Start from E1(y) = -gamma - log y for a large sum, and from exp(-y) for a small one.
        log_y = np.where(target > -1, -np.euler_gamma - np.exp(target), log(np.abs(target)))
        log_x = np.maximum(log_y - self.log_rate, np.log(_LISTED))
        for _ in range(_NEWTON_STEPS if beyond.any() else 0):
            reached, slope = self._log_sum_beyond(log_x)
            log_x = np.maximum(log_x - (reached - target) / slope, np.log(_LISTED))
        whole = np.log(np.ceil(np.exp(np.minimum(log_x, 40)) - 0.5))
        result[beyond] = np.where(log_x < 40, whole, log_x)
        return result
