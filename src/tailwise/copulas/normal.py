"""The normal (Gaussian) copula."""

import numpy as np
from numpy.typing import ArrayLike

from tailwise.copulas.elliptical import EllipticalCopula
from tailwise.numerics.latent import Latent
from tailwise.numerics.scales import NORMAL, Scale
from tailwise.numerics.types import Array


class NormalCopula(EllipticalCopula):
    def __init__(
        self, corr: ArrayLike, dim: int | None = None, *, factor: str = "cholesky"
    ) -> None:
        super().__init__(corr, dim, factor)
        self.latent_dim = self._loadings.shape[1]

    @property
    def _scales(self) -> tuple[Scale, ...]:
        return (NORMAL,) * self.dim

    def _scores(self, latent: Latent) -> Array:
        return latent.correlated(self._loadings)

    def _spearman_rho(self) -> Array:
        return 6 / np.pi * np.arcsin(self.corr / 2)
