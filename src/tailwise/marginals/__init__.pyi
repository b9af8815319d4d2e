from .base import Marginal as Marginal
from .empirical import Empirical as Empirical
