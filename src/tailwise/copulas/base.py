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
    """A distribution on the unit cube with uniform marginals."""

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
        return self._pairwise(self._kendall_tau())

    def spearman_rho(self) -> Array:
        return self._pairwise(self._spearman_rho())
