"""scipy's continuous and mixed distributions, with quantiles that hold in both tails."""

import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np

from tailwise.marginals.wrapped import Wrapped, parameters
from tailwise.numerics import student
from tailwise.numerics.bisection import LARGEST, least_reaching
from tailwise.numerics.density_inverse import DensityInverse
from tailwise.numerics.logspace import log
from tailwise.numerics.types import Array

_PROBES = np.array([1e-2, 1e-4, 1e-7, 1e-10, 1e-14, 1e-20, 1e-40, 1e-100, 1e-200])
_TOLERANCE = 1e-11
# Families whose own quantile function finds one root at a time.
_SLOW = {"norminvgauss"}


class Continuous(Wrapped):
    """Uses scipy's quantile as far as it inverts scipy's cdf, and the density or cdf beyond."""

    def __init__(self, dist: Any) -> None:
        super().__init__(dist)
        # Probing here, in one thread, keeps the change of warning filters out of sampling.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._trusted = self._trusted_tail(False), self._trusted_tail(True)

    def _trusted_tail(self, upper: bool) -> float:
        """The least tail probability for which scipy's quantile is used."""
        if self._family is not None and (not self._overrides("_ppf") or self._family.name in _SLOW):
            return np.inf
        inverse, forward = ("iccdf", "ccdf") if upper else ("icdf", "cdf")
        # Without a formula of its own, the upper quantile is ppf(1 - p).
        generic = upper and self._family is not None and not self._overrides("_isf")
        probes = _PROBES[:2] if generic else _PROBES
        try:
            x = np.clip(self._scipy(inverse, probes), -LARGEST, LARGEST)
        except (OverflowError, RuntimeError):
            return _PROBES[1]
        slack = (_TOLERANCE * np.abs(x) + 1e-300) * (1 if upper else -1)
        with np.errstate(over="ignore"):
            inner, outer = self._scipy(forward, np.r_[x - slack, x + slack]).reshape(2, -1)
        good = (inner >= probes * (1 - _TOLERANCE)) & (outer <= probes * (1 + _TOLERANCE))
        if good.all():
            return probes[-1] if generic else 0.0
        return probes[np.argmin(good) - 1] if good[0] else np.inf

    @cached_property
    def _middle(self) -> tuple[float, float]:
        """A rough centre and spread."""
        low, centre, high = self._scipy("icdf", np.array([0.25, 0.5, 0.75]))
        return centre, (high - low) or 1.0

    @cached_property
    def _by_density(self) -> DensityInverse | None:
        if self._family is not None and not (self._overrides("_pdf") or self._overrides("_logpdf")):
            return None
        try:
            with np.errstate(all="ignore"):
                inverse = DensityInverse(partial(self._scipy, "pdf"), self.support(), *self._middle)
        except OverflowError:
            return None
        return inverse if inverse.is_sound else None

    def _solve(self, tails: Array, upper: bool) -> Array:
        with np.errstate(all="ignore"):
            if self._by_density is not None:
                return self._by_density.quantile(tails, upper)
            if upper:
                return least_reaching(lambda x: -self._ccdf(x), -tails, *self._middle, whole=False)
            return least_reaching(self._cdf, tails, *self._middle, whole=False)

    def _tail_quantile(self, tails: Array, upper: bool) -> Array:
        values = np.where(tails > 0, np.nan, self._support[upper])
        direct = (tails > 0) & (tails >= self._trusted[upper])
        if direct.any():
            values[direct] = self._scipy("iccdf" if upper else "icdf", tails[direct])
        if (rest := np.isnan(values)).any():
            values[rest] = self._solve(tails[rest], upper)
        return values

    def _invert(self, p: Array, upper: bool) -> Array:
        values, near = np.empty_like(p), p <= 0.5
        values[near] = self._tail_quantile(p[near], upper)
        values[~near] = self._tail_quantile(1 - p[~near], not upper)
        return values

    def _icdf(self, p: Array) -> Array:
        return self._invert(p, False)

    def _iccdf(self, p: Array) -> Array:
        return self._invert(p, True)


class Student(Continuous):
    """scipy's Student quantile fails in the far tails, and sooner for a small df."""

    def _trusted_tail(self, upper: bool) -> float:
        return np.inf

    def _tail_quantile(self, tails: Array, upper: bool) -> Array:
        df, loc, scale = map(float, parameters(self.dist).values())
        with np.errstate(over="ignore"):
            distance = scale * np.exp(student.log_quantile(min(df, 1e30), log(tails)))
        return loc + distance if upper else loc - distance
