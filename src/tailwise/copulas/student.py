"""The Student t copula."""

from numpy.typing import ArrayLike

from tailwise.copulas.elliptical import EllipticalCopula
from tailwise.numerics.gamma import LogGamma
from tailwise.numerics.latent import Latent
from tailwise.numerics.scales import Scale
from tailwise.numerics.student import StudentScale
from tailwise.numerics.types import Array
from tailwise.numerics.validation import POSITIVE


class StudentCopula(EllipticalCopula):
    def __init__(
        self, corr: ArrayLike, df: float, dim: int | None = None, *, factor: str = "cholesky"
    ) -> None:
        super().__init__(corr, dim, factor)
        self.df = POSITIVE.check(df, "df")
        self.latent_dim = 1 + self._loadings.shape[1]
        self._scale, self._mixing = StudentScale(self.df), LogGamma(self.df / 2)

    @property
    def _scales(self) -> tuple[Scale, ...]:
        return (self._scale,) * self.dim

    def _scores(self, latent: Latent) -> Array:
        log_factors = -0.5 * latent[:, :1].quantile(self._mixing)
        return self._scale.stretch(latent[:, 1:].correlated(self._loadings), log_factors)

    def _spearman_rho(self) -> Array:
        raise self._unsupported("Spearman's rho")
