"""Frank's copula: ``psi(t) = -log(1 - (1 - e^-theta) e^-t) / theta``, a logarithmic frailty."""

from functools import cached_property

import numpy as np
from scipy import special

from tailwise.copulas.archimedean import LARGEST_THETA, ArchimedeanCopula
from tailwise.numerics.latent import Latent
from tailwise.numerics.logarithmic import LogLogarithmic
from tailwise.numerics.logspace import (
    log1mexp,
    log1mexp_of_log,
    log1pexp,
    log_expm1exp,
    log_log1pexp,
)
from tailwise.numerics.types import Array
from tailwise.numerics.validation import Domain

_TERMS = np.arange(1.0, 25)
# Below this, the Debye functions cancel in tau and rho, and their power series takes over.
_SERIES_THETA = 2.0


class FrankCopula(ArchimedeanCopula):
    """Frank's copula, whose dependence lies in the middle rather than in the tails.

    Parameters
    ----------
    theta : float
        At least 0, which is independence.
    dim : int
        The number of variables.

    Examples
    --------
    >>> import tailwise as tw
    >>> tw.FrankCopula(5).kendall_tau()[0].round(6)
    array([1.      , 0.456701])
    """

    _domain = Domain(0, LARGEST_THETA, lower_closed=True, upper_closed=True)

    @cached_property
    def _frailty(self) -> LogLogarithmic:
        return LogLogarithmic(self.theta)

    def _logit_psi(self, log_t: Array) -> Array:
        lower = log_log1pexp(-log_expm1exp(np.logaddexp(self._frailty.log_rate, log_t)))
        upper = log_log1pexp(self.theta + log1mexp(-self.theta) + log1mexp_of_log(log_t))
        return lower - upper

    def _log_phi(self, logits: Array) -> Array:
        lower, upper = np.log(self.theta) - log1pexp(-logits), np.log(self.theta) - log1pexp(logits)
        return log_log1pexp(log1mexp_of_log(upper) - log_expm1exp(lower))

    def _log_frailty(self, latent: Latent) -> Array:
        return latent.quantile(self._frailty)

    def _debye(self, order: int) -> float:
        beyond = special.gammaincc(order + 1, _TERMS * self.theta) / _TERMS ** (order + 1)
        return order**2 * (special.zeta(order + 1) - beyond.sum()) * self.theta**-order

    def _series(self, weights: Array) -> float:
        """The sum over k of ``weights * B_2k * theta^(2k - 1) / (2k)!``, with Bernoulli's B."""
        powers = (-((self.theta / (2 * np.pi)) ** 2)) ** (_TERMS - 1)
        return self.theta / (2 * np.pi**2) * np.sum(weights * special.zeta(2 * _TERMS) * powers)

    def _kendall_tau(self) -> float:
        if self.theta < _SERIES_THETA:
            return self._series(4 / (2 * _TERMS + 1))
        return 1 - 4 * (1 - self._debye(1)) / self.theta

    def _spearman_rho(self) -> float:
        if self.theta < _SERIES_THETA:
            return self._series(12 * _TERMS / ((_TERMS + 1) * (2 * _TERMS + 1)))
        return 1 - 12 * (self._debye(1) - self._debye(2)) / self.theta
