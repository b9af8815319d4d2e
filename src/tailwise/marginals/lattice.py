"""scipy's discrete distributions, inverted exactly by searching their cdfs."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from tailwise.marginals.wrapped import Wrapped, parameters
from tailwise.numerics.bisection import least_reaching
from tailwise.numerics.laws import Atoms
from tailwise.numerics.types import Array

_MOST_ATOMS = 2**17


class Lattice(Wrapped):
    """A law on the integers, perhaps shifted."""

    is_discrete = True

    def __init__(self, dist: Any) -> None:
        super().__init__(dist)
        self._shift = 0.0 if self._family is None else float(parameters(dist)["loc"])
        self._first, self._last = np.round(np.subtract(self._support, self._shift))

    @cached_property
    def _summed_tail(self) -> tuple[Array, Array] | None:
        """Where scipy's ccdf is ``1 - cdf``: points and tail sums, if the masses die out soon."""
        if self._family is None or self._overrides("_sf"):
            return None
        first = self._icdf(np.array([0.5]))[0]
        points = first + np.arange(min(self._support[1] - first + 2, _MOST_ATOMS))
        masses = self._scipy("pmf", points)
        return (points, np.cumsum(masses[::-1])[::-1]) if masses[-1] < 1e-120 else None

    # Indices are asked about between the integers, where a shift cannot round them astray.

    def _cdf_at(self, index: Array) -> Array:
        return self._cdf(index + self._shift + 0.5 * (self._shift % 1 != 0))

    def _ccdf_at(self, index: Array) -> Array:
        return self._ccdf(index + self._shift + 0.5 * (self._shift % 1 != 0))

    def _ccdf(self, x: Array) -> Array:
        result = super()._ccdf(x)
        if self._summed_tail is not None:
            points, sums = self._summed_tail
            beyond = np.searchsorted(points, x, side="right")
            result = np.where(beyond > 0, np.append(sums, 0)[beyond], result)
        return result

    def _search(self, p: Array, upper: bool) -> Array:
        start = float(np.clip(0, self._first, self._last))
        # The ends are set apart, since a cdf reaches 0 and 1 early by rounding.
        index = np.where((p == 0) == upper, self._last, self._first)
        inner = (p > 0) & (p < 1)
        if upper:
            found = least_reaching(lambda k: -self._ccdf_at(k), -p[inner], start, 1, whole=True)
        else:
            found = least_reaching(self._cdf_at, p[inner], start, 1, whole=True)
        index[inner] = found
        return index + self._shift

    def _icdf(self, p: Array) -> Array:
        return self._search(p, False)

    def _iccdf(self, p: Array) -> Array:
        return self._search(p, True)

    def _atoms(self, tail: float) -> Atoms:
        first, median = np.round(self._icdf(np.array([tail, 0.5])) - self._shift)
        first = max(first, median - _MOST_ATOMS // 2)
        count = 64
        while count < _MOST_ATOMS and self._ccdf_at(np.array([first + count]))[0] > tail:
            count *= 2
        index = np.arange(first - 1, min(first + count, self._last) + 1)
        with np.errstate(divide="ignore"):
            logits = np.log(self._cdf_at(index)) - np.log(self._ccdf_at(index))
        return Atoms(index[1:] + self._shift, logits[:-1], logits[1:])


class Zipf(Lattice):
    """scipy sums this cdf term by term, which its heavy tail makes hopeless."""

    def _ccdf(self, x: Array) -> Array:
        a = parameters(self.dist)["a"]
        return special.zeta(a, np.maximum(np.floor(x - self._shift), 0) + 1) / special.zeta(a, 1)

    def _cdf(self, x: Array) -> Array:
        return 1 - self._ccdf(x)
