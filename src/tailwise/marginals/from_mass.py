"""A law on the integers from its mass function alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailwise.errors import InputError
from tailwise.marginals.arguments import Elementwise, Function, as_support
from tailwise.marginals.base import whole_numbers_between
from tailwise.marginals.searched import Searched
from tailwise.numerics import scan
from tailwise.numerics.mass_sums import MassSums
from tailwise.numerics.types import Array

_TOLERANCE = 1e-9


class FromMass(Searched):
    """The law on the integers with a given mass function, which need not sum to 1.

    Each tail is summed from its own end. More than 262,144 terms from the mode, an integral
    stands for the sum; a function too rough there for an error of 1e-9 is refused.

    Parameters
    ----------
    pmf : callable
        The masses up to a constant, at an array of whole numbers held as floats.
    support : (float, float)
        The least and the greatest value. Either may be infinite.

    Attributes
    ----------
    mass : float
        The sum of `pmf`.

    Examples
    --------
    >>> import numpy as np
    >>> from tailwise.marginals import FromMass
    >>> FromMass(lambda k: 0.5**k, (1, np.inf)).iccdf([0.5, 1e-100])
    array([  1., 333.])
    """

    is_discrete = _on_integers = True

    def __init__(self, pmf: Function, support: ArrayLike) -> None:
        self.pmf, self._support = pmf, as_support(support)
        first, last = self._support
        if (np.floor(self._support) != self._support).any():
            raise InputError(f"support must end at whole numbers or infinity, not {support!r}.")
        self._pmf = Elementwise(pmf, "pmf", self._support)
        if not self._pmf.takes_arrays:
            raise InputError("pmf must take an array; write it with numpy or scipy.special.")
        k = np.r_[np.round(scan.scan_points(self._support)), self._support]
        k = np.unique(k[np.abs(k) < 2**53])
        self._mode = k[np.argmax(scan.checked_heights(k, self._pmf(k), "pmf"))]
        # Each runs outwards: up from just above the mode, and down from it on a mirrored axis.
        self._sums = (
            MassSums(self._mirrored_pmf, -self._mode, -first, np.inf),
            MassSums(self._pmf, self._mode + 1, last, np.inf),
        )
        self.mass = sum(sums.total for sums in self._sums)
        if not self.mass > 0:
            raise InputError(
                "pmf is zero wherever it was tried; scale it up or narrow the support."
            )
        if not sum(sums.error() for sums in self._sums) < _TOLERANCE * self.mass:
            raise InputError(
                "pmf cannot be summed: far from its mode it is rough or falls too slowly. "
                "Check that it has a finite sum, or give separate modes to a Mixture."
            )

    def _mirrored_pmf(self, k: Array) -> Array:
        return self._pmf(-k)

    def _arguments(self) -> dict[str, Any]:
        return {"pmf": self.pmf, "support": self._support}

    def support(self) -> tuple[float, float]:
        return self._support

    def _tail(self, x: Array, upper: bool) -> Array:
        outward, inward = self._sums[upper], self._sums[not upper]
        index = np.floor(x) if upper else -np.floor(x) - 1
        masses, across = outward.above(index), -index - 1
        if (inner := across >= inward.first).any():
            masses[inner] += inward.up_to(across[inner])
        whole = x < self._support[0] if upper else x >= self._support[1]
        return np.where(whole, 1, np.minimum(masses / self.mass, 1))

    def _landmarks(self) -> Array:
        k = self._atoms_between(self._mode - 2**12, self._mode + 2**12)
        return np.r_[np.nextafter(k, -np.inf), k]

    def _on_atom(self, x: Array) -> Array:
        result = (x == np.floor(x)) & (x >= self._support[0]) & (x <= self._support[1])
        result[result] = self._pmf(x[result]) > 0
        return result

    def _atoms_between(self, low: float, high: float) -> Array:
        return whole_numbers_between(max(low, self._support[0]), min(high, self._support[1]))
