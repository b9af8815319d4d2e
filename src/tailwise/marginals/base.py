"""The base of every univariate law that users see."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from tailwise.errors import UnsupportedError
from tailwise.numerics.described import Described
from tailwise.numerics.draws import Draws
from tailwise.numerics.latent import Latent
from tailwise.numerics.laws import Law
from tailwise.numerics.logspace import log, smaller_tail
from tailwise.numerics.types import Array, Seed
from tailwise.numerics.validation import as_floats, as_probabilities

# Below this, a probability is about to underflow, and is asked for in logarithms.
_FAR_TAIL = 1e-280


class Marginal(Described, Law):
    """A univariate law, continuous, discrete or mixed, that is exact in both tails.

    `cdf`, `ccdf`, `icdf` and `iccdf` work element by element on an array of any shape.

    Examples
    --------
    >>> import tailwise as tw
    >>> from scipy import stats
    >>> marginal = tw.Joint(tw.IndependenceCopula(1), [stats.poisson(2)]).marginals[0]
    >>> marginal.iccdf([1e-100])
    array([82.])
    """

    # The hooks take and return one-dimensional float arrays.

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _ccdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _icdf(self, p: Array) -> Array: ...

    @abstractmethod
    def _iccdf(self, p: Array) -> Array: ...

    def _logpdf(self, x: Array) -> Array:
        """The log-density of the continuous part, at points that are not atoms."""
        if not self.is_discrete:
            raise UnsupportedError(f"{self!r} has no density.")
        return np.full(len(x), -np.inf)

    def _on_atom(self, x: Array) -> Array:
        """Whether each point carries mass. A law that is partly continuous overrides this."""
        if not self.is_discrete:
            return np.zeros(len(x), dtype=bool)
        return self._logit(x) > self._logit(np.nextafter(x, -np.inf))

    def _log_far_tail(self, x: Array, upper: bool) -> Array:
        """The log of a tail probability that may be too small for a double."""
        return log(self._ccdf(x) if upper else self._cdf(x))

    def _logit(self, x: Array) -> Array:
        """The logit of the cdf."""
        (first, last), logs = self.support(), []
        for upper, tails in enumerate([self._cdf(x), self._ccdf(x)]):
            logs.append(log(tails))
            if (far := (tails < _FAR_TAIL) & (x >= first) & (x < last) & (x > -np.inf)).any():
                logs[-1][far] = self._log_far_tail(x[far], bool(upper))
        return logs[0] - logs[1]

    def _quantile(self, logits: Array) -> Array:
        tails, upper = smaller_tail(logits), logits > 0
        values = np.empty_like(tails)
        for side, inverse in (~upper, self._icdf), (upper, self._iccdf):
            if side.any():
                values[side] = inverse(tails[side])
        return values

    def cdf(self, x: ArrayLike) -> Array:
        """``P[X <= x]``.

        Examples
        --------
        >>> from tailwise.marginals import Empirical
        >>> Empirical([0, 0, 2, 7]).cdf([0, 3])
        array([0.5 , 0.75])
        """
        points = as_floats(x, "x")
        return self._cdf(points.ravel()).reshape(points.shape)[()]

    def ccdf(self, x: ArrayLike) -> Array:
        """``P[X > x]``.

        Examples
        --------
        >>> from tailwise.marginals import Empirical
        >>> Empirical([0, 0, 2, 7]).ccdf([0, 3])
        array([0.5 , 0.25])
        """
        points = as_floats(x, "x")
        return self._ccdf(points.ravel()).reshape(points.shape)[()]

    def icdf(self, p: ArrayLike) -> Array:
        """The least x in the support with ``cdf(x) >= p``.

        Examples
        --------
        >>> from tailwise.marginals import Empirical
        >>> Empirical([0, 0, 2, 7]).icdf([0.5, 0.6])
        array([0., 2.])
        """
        points = as_probabilities(p, "p")
        return self._icdf(points.ravel()).reshape(points.shape)[()]

    def iccdf(self, p: ArrayLike) -> Array:
        """The least x in the support with ``ccdf(x) <= p``.

        Examples
        --------
        >>> from tailwise.marginals import Empirical
        >>> Empirical([0, 0, 2, 7]).iccdf([0.25, 0.1])
        array([2., 7.])
        """
        points = as_probabilities(p, "p")
        return self._iccdf(points.ravel()).reshape(points.shape)[()]

    def sample(
        self, n: int, *, rng: Seed = None, method: str = "mc", workers: int | None = None
    ) -> Array:
        """Draw `n` values by inversion. Arguments are as for `tailwise.Model.sample`.

        Examples
        --------
        >>> from tailwise.marginals import Empirical
        >>> Empirical([0, 0, 2, 7]).sample(4, rng=1, method="lhs").sum().item()
        9.0
        """
        draws = Draws(self._fill, 1, 1, n, rng, method)
        return draws.rows(0, draws.n, workers)[:, 0]

    def _fill(self, latent: Latent, out: Array) -> None:
        latent.quantile(self, out)
