"""The survival copula: every axis reflected."""

from collections.abc import Hashable

from tailwise.copulas.base import Copula
from tailwise.numerics.latent import Latent
from tailwise.numerics.scales import Scale
from tailwise.numerics.types import Array


class SurvivalCopula(Copula):
    """The law of ``1 - U``, where U follows `copula`. Made by `Copula.survival`."""

    def __init__(self, copula: Copula) -> None:
        self.copula, self.dim, self.latent_dim = copula, copula.dim, copula.latent_dim

    @property
    def names(self) -> tuple[Hashable, ...]:
        return self.copula.names

    @property
    def _scales(self) -> tuple[Scale, ...]:
        return tuple(scale.mirrored() for scale in self.copula._scales)

    def _scores(self, latent: Latent) -> Array:
        return -self.copula._scores(latent)

    def _kendall_tau(self) -> Array | float:
        return self.copula._kendall_tau()

    def _spearman_rho(self) -> Array | float:
        return self.copula._spearman_rho()

    def survival(self) -> Copula:
        return self.copula
