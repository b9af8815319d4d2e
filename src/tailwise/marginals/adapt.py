"""scipy's distributions, frozen or new-style, as marginals."""

from typing import Any

import numpy as np

from tailwise.errors import InputError
from tailwise.marginals.base import Marginal
from tailwise.numerics.laws import Atoms
from tailwise.numerics.types import Array


class ScipyMarginal(Marginal):
    def __init__(self, dist: Any) -> None:
        from scipy import stats

        self.dist = dist
        self._frozen = hasattr(dist, "ppf")
        self.is_discrete = isinstance(getattr(dist, "dist", None), stats.rv_discrete)

    def support(self) -> tuple[float, float]:
        lower, upper = self.dist.support()
        return float(lower), float(upper)

    def _cdf(self, x: Array) -> Array:
        return self.dist.cdf(x)

    def _ccdf(self, x: Array) -> Array:
        return self.dist.sf(x) if self._frozen else self.dist.ccdf(x)

    def _icdf(self, p: Array) -> Array:
        return np.maximum(
            self.dist.ppf(p) if self._frozen else self.dist.icdf(p), self.support()[0]
        )

    def _iccdf(self, p: Array) -> Array:
        return self.dist.isf(p) if self._frozen else self.dist.iccdf(p)

    def _logpdf(self, x: Array) -> Array:
        return np.full_like(x, -np.inf) if self.is_discrete else self.dist.logpdf(x)

    def _pmf(self, x: Array) -> Array:
        return self.dist.pmf(x) if self.is_discrete else np.zeros_like(x)

    def _atoms(self, tail: float) -> Atoms:
        if not self.is_discrete:
            return super()._atoms(tail)
        lower, upper = self.icdf(max(tail, 1e-15)), self.iccdf(max(tail, 1e-15))
        values = np.arange(lower, min(upper, lower + 2**16) + 1)
        return Atoms(values, self._logit(values - 1), self._logit(values))


def as_marginal(dist: Any, name: str = "dist") -> Marginal:
    """One of our marginals, from one of ours or scipy's. `name` is the subject of any error."""
    if isinstance(dist, Marginal):
        return dist
    if not hasattr(dist, "cdf"):
        raise InputError(f"{name} must be a distribution, not {dist!r}.")
    return ScipyMarginal(dist)
