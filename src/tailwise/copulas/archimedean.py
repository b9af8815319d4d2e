"""Archimedean copulas, ``C(u) = psi(sum phi(u_j))``, drawn by Marshall and Olkin's frailty.

A draw is ``U_j = psi(E_j / V)`` with unit exponentials E_j and a frailty V whose Laplace transform
is psi. The score is ``log V - log E_j``, so no parameter overflows.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from tailwise.copulas.base import Copula
from tailwise.numerics.latent import Latent
from tailwise.numerics.laws import Law
from tailwise.numerics.logspace import log1pexp, log_expm1exp, log_log1pexp
from tailwise.numerics.quadrature import tanh_sinh
from tailwise.numerics.scales import Scale
from tailwise.numerics.types import Array
from tailwise.numerics.validation import Domain, as_count

LARGEST_THETA = 1e300
"""Beyond this, even the logarithm of a frailty overflows."""

# This close to independence, no probability differs from it by as much as a rounding error.
_INDEPENDENT = 1e-30
_RANK_CORRELATION = Domain(0, 1, lower_closed=True)


class _StandardGumbel(Law):
    """The law of ``-log E``, which is also the score's law under independence."""

    def _quantile(self, logits: Array) -> Array:
        return -log_log1pexp(-logits)


STANDARD_GUMBEL = _StandardGumbel()


@dataclass(frozen=True)
class _GeneratorScale(Scale):
    copula: "ArchimedeanCopula"

    def logit(self, scores: Array) -> Array:
        if self.copula._is_independent:
            return -log_expm1exp(-scores)
        return self.copula._logit_psi(-scores)

    def score(self, logits: Array) -> Array:
        if self.copula._is_independent:
            return STANDARD_GUMBEL._quantile(logits)
        return -self.copula._log_phi(logits)


class ArchimedeanCopula(Copula):
    """A one-parameter family that runs from independence, at the least theta, to comonotonicity."""

    _domain: ClassVar[Domain]
    _frailty_dim: ClassVar[int] = 1

    def __init__(self, theta: float, dim: int = 2) -> None:
        self.theta = self._domain.check(theta, f"theta of {type(self).__name__}")
        self.dim = as_count(dim, "dim", 1)
        self.latent_dim = self._frailty_dim + self.dim
        self._is_independent = self.theta - self._domain.lower < _INDEPENDENT

    @abstractmethod
    def _logit_psi(self, log_t: Array) -> Array:
        """The logit of ``psi(t)``."""

    @abstractmethod
    def _log_phi(self, logits: Array) -> Array:
        """The inverse of `_logit_psi`."""

    @abstractmethod
    def _log_frailty(self, latent: Latent) -> Array:
        """``log V`` as a column, from `_frailty_dim` latent coordinates."""

    @abstractmethod
    def _kendall_tau(self) -> float: ...

    @abstractmethod
    def _spearman_rho(self) -> float: ...

    @cached_property
    def _scales(self) -> tuple[Scale, ...]:
        return (_GeneratorScale(self),) * self.dim

    def _scores(self, latent: Latent) -> Array:
        scores = latent[:, self._frailty_dim :].quantile(STANDARD_GUMBEL)
        if not self._is_independent:
            scores += self._log_frailty(latent[:, : self._frailty_dim])
        return scores

    @classmethod
    def from_kendall(cls, tau: float, dim: int = 2) -> Self:
        """The copula whose pairs have the given Kendall's tau.

        Parameters
        ----------
        tau : float
            In [0, 1).
        dim : int

        Examples
        --------
        >>> import tailwise as tw
        >>> round(tw.FrankCopula.from_kendall(0.95).theta, 8)
        78.31977655
        """
        return cls(cls._solve(cls._kendall_tau, tau, "tau"), dim)

    @classmethod
    def from_spearman(cls, rho: float, dim: int = 2) -> Self:
        """The copula whose pairs have the given Spearman's rho.

        Parameters
        ----------
        rho : float
            In [0, 1).
        dim : int

        Examples
        --------
        >>> import tailwise as tw
        >>> round(tw.ClaytonCopula.from_spearman(0.5, dim=4).theta, 3)
        1.076
        """
        return cls(cls._solve(cls._spearman_rho, rho, "rho"), dim)

    @classmethod
    def _solve(cls, measure: Callable[[Self], float], target: float, name: str) -> float:
        from scipy.optimize import brentq

        target, least = (
            _RANK_CORRELATION.check(target, f"{name} of {cls.__name__}"),
            cls._domain.lower,
        )
        if target == 0 or least + target == least:
            return least
        # In every family, theta exceeds its least value by an amount within these bounds.
        low, high = target / 4, 20 * target / (1 - target)

        def excess(log_factor: float) -> float:
            return measure(cls(least + low * np.exp(log_factor))) / target - 1

        if excess(end := np.log(high / low)) <= 0:
            return least + high  # The measure is 1 to rounding already.
        return least + low * np.exp(brentq(excess, 0, end, xtol=1e-16, rtol=1e-15, maxiter=500))


def spearman_by_quadrature(log_lift: Callable[[Array, Array], Array]) -> float:
    """Spearman's rho from ``log(C(u, v) / (u v))``, as a function of ``-log u <= -log v``.

    The rule crowds towards the diagonal, where a strongly dependent copula bends.
    """
    logits, weights = tanh_sinh(1 / 16)
    steps = log1pexp(-logits)
    x, y = steps[:, None], steps[:, None] + steps
    return min(24 * float(weights @ (np.exp(-2 * x - y) * np.expm1(log_lift(x, y))) @ weights), 1.0)
