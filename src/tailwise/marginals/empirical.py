"""The distribution of a data column."""

import numpy as np
from numpy.typing import ArrayLike

from tailwise.errors import InputError
from tailwise.marginals.base import Marginal
from tailwise.numerics.laws import Atoms
from tailwise.numerics.logspace import log
from tailwise.numerics.types import Array
from tailwise.numerics.validation import as_floats, frozen


class Empirical(Marginal):
    """Equal mass on each observation, so ties become atoms and no new value is ever drawn.

    Parameters
    ----------
    data : array_like of shape (n,)
        Finite observations.

    Examples
    --------
    >>> from tailwise import marginals
    >>> marginals.Empirical([0, 0, 0, 2.5, 7]).icdf([0.6, 0.61, 1])
    array([0. , 2.5, 7. ])
    """

    is_discrete = True

    def __init__(self, data: ArrayLike) -> None:
        self.data = frozen(as_floats(data, "data", finite=True))
        if self.data.ndim != 1 or not self.data.size:
            raise InputError(f"data must be one non-empty column, not of shape {self.data.shape}.")
        self._values, counts = np.unique(self.data, return_counts=True)
        running = np.concatenate([[0], np.cumsum(counts)])
        self._lower, self._upper = running / running[-1], (running[-1] - running) / running[-1]

    def support(self) -> tuple[float, float]:
        return float(self._values[0]), float(self._values[-1])

    def _cdf(self, x: Array) -> Array:
        return self._lower[np.searchsorted(self._values, x, side="right")]

    def _ccdf(self, x: Array) -> Array:
        return self._upper[np.searchsorted(self._values, x, side="right")]

    def _icdf(self, p: Array) -> Array:
        return self._values[np.searchsorted(self._lower[1:], p)]

    def _iccdf(self, p: Array) -> Array:
        return self._values[np.searchsorted(-self._upper[1:], -p)]

    def _logpdf(self, x: Array) -> Array:
        return np.full_like(x, -np.inf)

    def _pmf(self, x: Array) -> Array:
        return self._cdf(x) - self._lower[np.searchsorted(self._values, x)]

    def _atoms(self, tail: float) -> Atoms:
        logits = log(self._lower) - log(self._upper)
        return Atoms(self._values, logits[:-1], logits[1:])
