"""A law from its distribution function alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailwise.errors import InputError
from tailwise.marginals.arguments import Elementwise, Function, as_support
from tailwise.marginals.base import values_between
from tailwise.marginals.searched import Searched
from tailwise.numerics import scan
from tailwise.numerics.logspace import log
from tailwise.numerics.types import Array

# Rounding alone may move a probability by this much.
_ROUNDING = 1e-14
_TOLERANCE = 1e-9
_MOST_SWEEPS = 8


class FromCDF(Searched):
    """The law with a given distribution function, which may have jumps and flat parts.

    A quantile is the least double at which the function reaches its probability.

    Parameters
    ----------
    cdf : callable
        ``P[X <= x]``. It is much faster if it takes arrays.
    support : (float, float)
        The ends of the range of the variable, which may be infinite and may carry atoms.
    ccdf : callable, optional
        ``P[X > x]``. Without it the upper tail is ``1 - cdf``, which has an absolute error of
        1e-16, and tail probabilities below 1e-12 give a warning.
    pdf : callable, optional
        The density of the continuous part, which `Joint.logpdf` and `Sum` need.

    Examples
    --------
    >>> import numpy as np
    >>> from tailwise.marginals import FromCDF
    >>> law = FromCDF(lambda x: np.where(x < 1, x / 4, np.maximum(0.5, x / 4)), (0, 4))
    >>> law.icdf([0.125, 0.3, 0.5, 0.75])
    array([0.5, 1. , 1. , 3. ])
    """

    def __init__(
        self,
        cdf: Function,
        support: ArrayLike,
        ccdf: Function | None = None,
        pdf: Function | None = None,
    ) -> None:
        self._given, self._support = {"cdf": cdf, "ccdf": ccdf, "pdf": pdf}, as_support(support)
        self._functions = {
            name: Elementwise(function, name, self._support)  # type: ignore[arg-type]
            for name, function in self._given.items()
            if function is not None or name == "cdf"
        }
        self._least_tails = (0.0, 1e-12 if ccdf is None else 0.0)
        self._span = self._checked_span()
        self._jumps = self._find_jumps()
        self.is_discrete = bool(self._steps(self._jumps).sum() > 1 - _TOLERANCE / 10)
        last = self._jumps[-1:]
        if ((self._cdf(last) == 1) & (self._steps(last) > _TOLERANCE)).any():
            self._least_tails = (0.0, 0.0)  # The law ends in an atom, so no tail is lost.

    def _arguments(self) -> dict[str, Any]:
        return {"cdf": self._given["cdf"], "support": self._support} | self._given

    def support(self) -> tuple[float, float]:
        return self._support

    def _formula(self, x: Array, upper: bool) -> Array:
        if upper and "ccdf" in self._functions:
            return self._functions["ccdf"](x)
        return 1 - self._functions["cdf"](x) if upper else self._functions["cdf"](x)

    def _checked_span(self) -> tuple[float, float]:
        """Check the functions, and find the range outside which they may overflow unasked."""
        first, last = self._support
        x = scan.spread_over(self._support, 2e-2)
        x = np.append(x, last) if np.isfinite(last) else x
        lower, upper = self._formula(x, False), self._formula(x, True)
        middle = int(np.argmax(lower >= 0.5))
        start = max(np.flatnonzero(lower[:middle] == 0), default=0)
        stop = middle + min(np.flatnonzero(upper[middle:] == 0), default=len(x))
        # Formulas such as 0 * inf break down beside an end, where no mass is left.
        known = np.flatnonzero(~np.isnan(lower + upper))
        if len(known):
            start = max(start, known[0]) if lower[known[0]] < _ROUNDING else start
            stop = min(stop, known[-1]) if upper[known[-1]] < _ROUNDING else stop
        span = (x[start] if start else first), (x[stop] if stop < len(x) else last)
        x, lower, upper = (values[start : stop + 1] for values in (x, lower, upper))
        faults = {
            "cdf must lie in [0, 1]": ~(np.abs(lower - 0.5) <= 0.5 + _ROUNDING),
            "cdf must not decrease": np.maximum.accumulate(lower) - lower > _ROUNDING,
            "cdf and ccdf must sum to 1": ~(np.abs(lower + upper - 1) < _TOLERANCE),
            "cdf must start from 0": (x == x[0]) & (lower > _TOLERANCE) & np.isinf(first),
            "cdf must reach 1": (x == x[-1]) & (upper > _TOLERANCE),
        }
        for rule, broken in faults.items():
            if broken.any():
                where = np.argmax(broken)
                raise InputError(
                    f"{rule}, but cdf({x[where]:.6g}) is {lower[where]:.12g}; "
                    "correct the function or the support."
                )
        return span

    def _tail(self, x: Array, upper: bool) -> Array:
        inside = (x >= self._span[0]) & (x < self._span[1]) & np.isfinite(x)
        tails = ((x >= self._span[1]) != upper).astype(float)
        if inside.any():
            # At a finite lower end, a formula may be 0 / 0 for want of a limit.
            found = self._formula(x[inside], upper)
            found = np.where(np.isnan(found) & (x[inside] == self._support[0]), upper, found)
            if np.isnan(found).any():
                raise InputError(f"cdf is NaN at {x[inside][np.isnan(found)][0]!r}; correct it.")
            tails[inside] = np.clip(found, 0, 1)
        return tails

    def _landmarks(self) -> Array:
        return np.array(self._span)

    def _steps(self, x: Array) -> Array:
        return self._cdf(x) - self._cdf(np.nextafter(x, -np.inf))

    def _on_atom(self, x: Array) -> Array:
        # A steep function also rises between doubles, but then it does so on either side too.
        beside = [self._steps(np.nextafter(x, end)) for end in (-np.inf, np.inf)]
        return self._steps(x) > _ROUNDING + 1e3 * np.abs(beside).max(axis=0)

    def _find_jumps(self) -> Array:
        x = np.unique(self._quantile(np.r_[np.arange(-27, 27, 0.02), np.arange(-4, 4, 0.002)]))
        jumps = x[self._on_atom(x)]
        for _ in range(_MOST_SWEEPS):
            # Small atoms between those found lie where the cdf still has some way to rise.
            low, high = np.r_[0, self._cdf(jumps)], np.r_[self._cdf(jumps) - self._steps(jumps), 1]
            gaps = high - low > _TOLERANCE / 50
            x = self._icdf(np.linspace(low[gaps], high[gaps], 10)[1:-1].ravel())
            if not len(new := np.setdiff1d(x[self._on_atom(x)], jumps)) or len(jumps) > 2**14:
                break
            jumps = np.union1d(jumps, new)
        return jumps

    def _atoms_between(self, low: float, high: float) -> Array:
        return values_between(self._jumps, low, high)

    def _logpdf(self, x: Array) -> Array:
        if "pdf" not in self._functions:
            return super()._logpdf(x)
        result = np.full(len(x), -np.inf)
        inside = (x >= self._span[0]) & (x <= self._span[1]) & np.isfinite(x)
        result[inside] = log(np.fmax(self._functions["pdf"](x[inside]), 0))
        return result
