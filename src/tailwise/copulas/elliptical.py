"""What the normal and Student copulas share."""

import numpy as np
from numpy.typing import ArrayLike

from tailwise.copulas.base import Copula
from tailwise.errors import InputError
from tailwise.numerics.matrices import FACTORS, as_pairwise_matrix, indefiniteness
from tailwise.numerics.types import Array
from tailwise.numerics.validation import check_choice, frozen


class EllipticalCopula(Copula):
    def __init__(self, corr: ArrayLike, dim: int | None, factor: str) -> None:
        check_choice(factor, FACTORS, "factor")
        self.corr = frozen(as_pairwise_matrix(corr, dim, "corr"))
        if fault := indefiniteness(self.corr):
            raise InputError(f"corr {fault}. nearest_correlation finds the closest valid matrix.")
        self.dim, self.factor = len(self.corr), factor
        self._loadings = FACTORS[factor](self.corr)

    def _kendall_tau(self) -> Array:
        return 2 / np.pi * np.arcsin(self.corr)
