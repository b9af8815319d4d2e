"""The survival copula: every axis reflected."""

from tailwise.copulas.base import Copula
from tailwise.copulas.reflected import ReflectedCopula


class SurvivalCopula(ReflectedCopula):
    """The law of ``1 - U``, where U follows `copula`. Made by `Copula.survival`."""

    def __init__(self, copula: Copula) -> None:
        super().__init__(copula, range(copula.dim))

    def survival(self) -> Copula:
        return self.copula
