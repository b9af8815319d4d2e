"""The Student t copula."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailwise.copulas.elliptical import EllipticalCopula
from tailwise.errors import InputError
from tailwise.numerics import student_spearman
from tailwise.numerics.gamma import LogGamma
from tailwise.numerics.latent import Latent
from tailwise.numerics.scales import NORMAL, Scale
from tailwise.numerics.student import StudentScale
from tailwise.numerics.types import Array
from tailwise.numerics.validation import Domain

# Below the lower end, even the logarithm of a Student variable overflows.
_DF = Domain(1e-300, np.inf, lower_closed=True, upper_closed=True)


class StudentCopula(EllipticalCopula):
    """The copula of a multivariate Student distribution. Its extremes come together.

    Parameters
    ----------
    corr, dim, factor
        As for `NormalCopula`.
    df : float
        Positive degrees of freedom, whole or not. The fewer, the more often extremes coincide;
        infinity gives the normal copula.

    Examples
    --------
    >>> import tailwise as tw
    >>> tw.StudentCopula([[1, 0.5], [0.5, 1]], df=4.5).kendall_tau()[0].round(5)
    array([1.     , 0.33333])
    """

    def __init__(
        self, corr: ArrayLike, df: float, dim: int | None = None, *, factor: str = "cholesky"
    ) -> None:
        self.df = _DF.check(df, "df")
        super().__init__(corr, dim, factor)
        self.latent_dim = 1 + self._loadings.shape[1]
        self._scale = StudentScale(self.df, compressed=self.df < 2)
        self._mixing = LogGamma(self.df / 2)

    @property
    def _scales(self) -> tuple[Scale, ...]:
        return (NORMAL if self.df == np.inf else self._scale,) * self.dim

    def _scores(self, latent: Latent) -> Array:
        log_factors = -0.5 * latent[:, :1].quantile(self._mixing)
        return self._scale.stretch(latent[:, 1:].correlated(self._loadings), log_factors)

    def _spearman_rho(self) -> Array:
        return student_spearman.rho_from_corr(self.corr, self.df)

    @staticmethod
    def _corr_from_spearman(rho: Array, fixed: dict[str, Any]) -> Array:
        if "df" not in fixed:
            raise InputError("Spearman's rho does not determine df; give it, as in df=4.")
        return student_spearman.corr_from_rho(rho, _DF.check(fixed["df"], "df"))
