"""The base of every copula: public methods, written once over a family's mathematics."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from tailwise.errors import UnsupportedError
from tailwise.numerics.latent import Latent
from tailwise.numerics.laws import OpenUniform
from tailwise.numerics.model import Model
from tailwise.numerics.quantile_map import QuantileMap
from tailwise.numerics.scales import Scale
from tailwise.numerics.types import Array


class Copula(Model):
    """A distribution on the unit cube with uniform marginals.

    Its draws are rounded to the nearest double strictly inside (0, 1). `Joint` bypasses that
    rounding, so use it, rather than quantiles of these draws, to reach far into an upper tail.

    Examples
    --------
    >>> import tailwise as tw
    >>> isinstance(tw.GumbelCopula(2), tw.Copula)
    True
    """

    @property
    @abstractmethod
    def _scales(self) -> tuple[Scale, ...]:
        """The law of each column of `_scores`."""

    @abstractmethod
    def _scores(self, latent: Latent) -> Array:
        """The latent map: a new ``(rows, dim)`` array of scores that increase with the uniforms."""

    @abstractmethod
    def _kendall_tau(self) -> Array | float:
        """A matrix, or one number for all pairs."""

    @abstractmethod
    def _spearman_rho(self) -> Array | float:
        """A matrix, or one number for all pairs."""

    # In the hooks below, `w`, `lower` and `upper` are (n, dim) arrays of logits, log(u / (1 - u)),
    # in which infinities stand for the faces of the cube. They must not be overwritten.

    def _tail_dependence(self) -> tuple[Array | float, Array | float]:
        """The lower and the upper coefficients: matrices, or one number for all pairs."""
        raise self._unsupported("tail-dependence coefficients")

    def _log_box(self, lower: Array, upper: Array) -> Array:
        """``log P[lower < W <= upper]`` with a small relative error, where lower < upper."""
        raise self._unsupported("distribution function")

    def _subset(self, columns: list[int]) -> "Copula":
        """The copula of two or more distinct columns, in the order given."""
        raise self._unsupported("copula of a subset")

    def _logpdf(self, w: Array) -> Array:
        """The log-density at finite `w`."""
        raise self._unsupported("density")

    def _log_slice(self, w: Array, lower: Array, upper: Array) -> Array:
        """The log of the density of the first k variables at `w`, of shape (n, k), times the
        conditional probability of a box, of shape (n, dim - k), for the rest; 0 < k < dim."""
        raise self._unsupported("density")

    def _rosenblatt(self, w: Array) -> Array:
        """Logits of ``P[U_j <= u_j | U_1, ..., U_(j-1)]``, at finite `w`."""
        raise self._unsupported("Rosenblatt transform")

    def _inverse_rosenblatt(self, w: Array, given: int = 1) -> Array:
        """The inverse, except that the first `given` columns are values already, and are kept."""
        raise self._unsupported("inverse Rosenblatt transform")

    def _unsupported(self, what: str) -> UnsupportedError:
        return UnsupportedError(f"{type(self).__name__} has no {what}.")

    @cached_property
    def _to_uniforms(self) -> QuantileMap:
        return QuantileMap(self._scales, [OpenUniform()] * self.dim)

    def _fill(self, latent: Latent, out: Array) -> None:
        self._to_uniforms(self._scores(latent), latent.reach, out)

    def _pairwise(self, values: Array | float) -> Array:
        return np.where(np.eye(self.dim, dtype=bool), 1.0, values)

    def kendall_tau(self) -> Array:
        """Kendall's tau of every pair.

        Returns
        -------
        ndarray of shape (dim, dim)

        Examples
        --------
        >>> import tailwise as tw
        >>> tw.ClaytonCopula(2).kendall_tau()
        array([[1. , 0.5],
               [0.5, 1. ]])
        """
        return self._pairwise(self._kendall_tau())

    def spearman_rho(self) -> Array:
        """Spearman's rho of every pair.

        Returns
        -------
        ndarray of shape (dim, dim)

        Examples
        --------
        >>> import tailwise as tw
        >>> tw.StudentCopula(0.5, df=2).spearman_rho()[0].round(5)
        array([1.     , 0.45521])
        """
        return self._pairwise(self._spearman_rho())

    def survival(self) -> "Copula":
        """The copula of ``1 - U``, in which the lower and upper tails change places.

        Returns
        -------
        Copula

        Examples
        --------
        >>> import tailwise as tw
        >>> tw.ClaytonCopula(2).survival()
        SurvivalCopula(copula=ClaytonCopula(theta=2.0, dim=2))
        """
        from tailwise.copulas.survival import SurvivalCopula

        return SurvivalCopula(self)
