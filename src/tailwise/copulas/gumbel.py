"""Gumbel's copula: ``psi(t) = exp(-t^(1 / theta))``, with a positive stable frailty."""

from functools import cached_property

import numpy as np

from tailwise.copulas.archimedean import (
    LARGEST_THETA,
    STANDARD_GUMBEL,
    ArchimedeanCopula,
    spearman_by_quadrature,
)
from tailwise.numerics.latent import Latent
from tailwise.numerics.laws import Law
from tailwise.numerics.logspace import expit, log_expm1exp, log_log1pexp, smaller_tail
from tailwise.numerics.types import Array
from tailwise.numerics.validation import Domain


class _KanterAngle(Law):
    """``a log sin(a x) + (1 - a) log sin((1 - a) x) - log sin x`` for x uniform on (0, pi)."""

    def __init__(self, theta: float) -> None:
        self.theta = theta

    def _quantile(self, logits: Array) -> Array:
        # The function is symmetric in a and 1 - a; the smaller one keeps its digits.
        a = min(1.0, self.theta - 1) / self.theta
        # Outside this range, where the sines would underflow, it is flat or follows the logit.
        inner = np.clip(logits, -18, 700)
        x, sine = np.pi * expit(inner), np.sin(np.pi * smaller_tail(inner))
        ratio = np.sin(a * x) / sine
        change = -2 * np.sin(a * x / 2) ** 2 - np.cos(x) * ratio
        return a * np.log(ratio) + (1 - a) * np.log1p(change) + np.maximum(logits - inner, 0)


class GumbelCopula(ArchimedeanCopula):
    """Gumbel's copula, under which large values come together.

    Parameters
    ----------
    theta : float
        At least 1, which is independence.
    dim : int
        The number of variables.

    Examples
    --------
    >>> import tailwise as tw
    >>> tw.GumbelCopula(4).kendall_tau()[0]
    array([1.  , 0.75])
    """

    _domain = Domain(1, LARGEST_THETA, lower_closed=True, upper_closed=True)
    _frailty_dim = 2

    def _logit_psi(self, log_t: Array) -> Array:
        return -log_expm1exp(log_t / self.theta)

    def _log_phi(self, logits: Array) -> Array:
        return self.theta * log_log1pexp(-logits)

    @cached_property
    def _angle(self) -> Law:
        return _KanterAngle(self.theta)

    def _log_frailty(self, latent: Latent) -> Array:
        # Kanter's representation, from an angle and an exponential.
        angle, gumbel = latent[:, :1].quantile(self._angle), latent[:, 1:].quantile(STANDARD_GUMBEL)
        return self.theta * angle + (self.theta - 1) * gumbel

    def _kendall_tau(self) -> float:
        return (self.theta - 1) / self.theta

    def _spearman_rho(self) -> float:
        theta = self.theta

        def log_lift(x: Array, y: Array) -> Array:
            # The logarithm of Pickands' function, in a form that is exact near independence.
            change = x * np.expm1((theta - 1) * np.log(x / y)) / (x + y)
            log_pickands = (np.log1p(change) - (theta - 1) * np.log1p(x / y)) / theta
            return -(x + y) * np.expm1(log_pickands)

        return spearman_by_quadrature(log_lift)
