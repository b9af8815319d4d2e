"""Clayton's copula: ``psi(t) = (1 + theta t)^(-1 / theta)``, with a gamma frailty."""

from functools import cached_property

import numpy as np

from tailwise.copulas.archimedean import LARGEST_THETA, ArchimedeanCopula, spearman_by_quadrature
from tailwise.numerics.gamma import LogGamma
from tailwise.numerics.latent import Latent
from tailwise.numerics.logspace import log_expm1exp, log_log1pexp
from tailwise.numerics.types import Array
from tailwise.numerics.validation import Domain


class ClaytonCopula(ArchimedeanCopula):
    """Clayton's copula, under which small values come together.

    Parameters
    ----------
    theta : float
        At least 0, which is independence.
    dim : int
        The number of variables.

    Examples
    --------
    >>> import tailwise as tw
    >>> tw.ClaytonCopula(2, dim=3).kendall_tau()[0]
    array([1. , 0.5, 0.5])
    """

    _domain = Domain(0, LARGEST_THETA, lower_closed=True, upper_closed=True)

    def _logit_psi(self, log_t: Array) -> Array:
        shift = np.log(self.theta)
        return -log_expm1exp(log_log1pexp(log_t + shift) - shift)

    def _log_phi(self, logits: Array) -> Array:
        shift = np.log(self.theta)
        return log_expm1exp(log_log1pexp(-logits) + shift) - shift

    @cached_property
    def _frailty(self) -> LogGamma:
        return LogGamma(1 / self.theta)

    def _log_frailty(self, latent: Latent) -> Array:
        return latent.quantile(self._frailty)

    def _kendall_tau(self) -> float:
        return self.theta / (self.theta + 2)

    def _spearman_rho(self) -> float:
        theta = self.theta

        def log_lift(x: Array, y: Array) -> Array:
            p, q = -np.expm1(-theta * x), -np.expm1(-theta * y)
            weak = -np.log1p(-np.minimum(p * q, 0.5)) / theta
            return np.where(p * q < 0.5, weak, x - np.log1p(p * np.exp(theta * (x - y))) / theta)

        return 0.75 * theta if self._is_independent else spearman_by_quadrature(log_lift)
