"""The base of every copula: public methods, written once over a family's mathematics."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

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
