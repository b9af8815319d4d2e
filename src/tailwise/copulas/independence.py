"""The copula of independent variables."""

from tailwise.copulas.base import Copula
from tailwise.numerics.latent import Latent
from tailwise.numerics.scales import NORMAL, Scale
from tailwise.numerics.types import Array
from tailwise.numerics.validation import as_count


class IndependenceCopula(Copula):
    """No dependence at all.

    Parameters
    ----------
    dim : int
        The number of variables.

    Examples
    --------
    >>> import tailwise as tw
    >>> tw.IndependenceCopula(3).sample(10, rng=1).shape
    (10, 3)
    """

    def __init__(self, dim: int = 2) -> None:
        self.dim = self.latent_dim = as_count(dim, "dim", 1)

    @property
    def _scales(self) -> tuple[Scale, ...]:
        return (NORMAL,) * self.dim

    def _scores(self, latent: Latent) -> Array:
        return latent.normal()

    def _kendall_tau(self) -> float:
        return 0.0

    def _spearman_rho(self) -> float:
        return 0.0
