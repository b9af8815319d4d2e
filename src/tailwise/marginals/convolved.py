"""Marginals into and out of the form in which they are convolved."""

import numpy as np

from tailwise.errors import UnsupportedError, warn
from tailwise.marginals.base import MOST_ATOMS, Marginal
from tailwise.marginals.finite import Finite
from tailwise.marginals.integrated import Integrated
from tailwise.marginals.mixture import Mixed
from tailwise.numerics.convolution import Measure
from tailwise.numerics.density_inverse import DensityInverse
from tailwise.numerics.piecewise_density import NEGLIGIBLE_MASS, PiecewiseDensity, tabulate_density
from tailwise.numerics.point_masses import PointMasses
from tailwise.numerics.types import Array

_LEAST_TAIL = 1e-41
_PROMISED_ERROR = 1e-8
_WORST_ERROR = 1e-4
_FARTHEST = 1e290


def _extent(law: Marginal) -> Array:
    """The support, with an infinite end brought in to where the mass left is negligible."""
    ends = np.array(law.support())
    for upper in False, True:
        if np.isinf(ends[int(upper)]) or law.is_discrete:
            tail = max(NEGLIGIBLE_MASS, law._least_tails[upper])
            ends[int(upper)] = law._invert(np.array([tail]), upper)[0]
    return np.clip(ends, -_FARTHEST, _FARTHEST)


def point_masses(law: Marginal, name: str) -> PointMasses:
    """A law's atoms, each weighed from the nearer tail."""
    values = law._atoms_between(*_extent(law))
    if len(values) == MOST_ATOMS:
        raise UnsupportedError(
            f"{name} has more than {MOST_ATOMS:,} atoms that matter; "
            "cut its tail with Truncated or Censored, or use a coarser grid."
        )
    if not len(values):
        return PointMasses(values, values)
    points = np.r_[np.nextafter(values, -np.inf), values]
    lower, upper = law._cdf(points).reshape(2, -1), law._ccdf(points).reshape(2, -1)
    masses = np.where(lower[1] < upper[0], lower[1] - lower[0], upper[0] - upper[1])
    return PointMasses(values[masses > 0], masses[masses > 0])


def as_measure(law: Marginal, name: str) -> Measure:
    atoms = point_masses(law, name)
    if law.is_discrete:
        return Measure(atoms, None, np.empty(0))
    tails = np.r_[np.logspace(-12, -2, 11), np.linspace(0.04, 0.5, 12)]
    (first, last), (start, end) = law.support(), _extent(law)
    # Beside a finite end, halving finds out how many panels are needed.
    lower = law._icdf(tails if np.isinf(first) else tails[tails > 0.02])
    upper = law._iccdf(tails if np.isinf(last) else tails[tails > 0.02])
    edges = np.unique(np.clip(np.r_[start, end, lower, upper], start, end))
    try:
        density = tabulate_density(lambda x: np.exp(law._logpdf(x)), edges)
    except UnsupportedError as error:
        raise UnsupportedError(f"{name} cannot be added up: {error}") from None
    return Measure(atoms, density, np.array([x for x in (first, last) if np.isfinite(x)]))


class _Tabulated(Integrated):
    def __init__(self, table: PiecewiseDensity) -> None:
        self._table, self._support = table, (table.starts[0], table.ends[-1])
        self._inverse = DensityInverse(table.pdf, self._support, np.r_[table.starts, table.ends])

    def _density(self, x: Array) -> Array:
        return self._table.pdf(x)


class Convolved(Mixed):
    """The law that a measure holds, once its mass has been checked."""

    def __init__(self, measure: Measure, support: Array, terms: list[Marginal]) -> None:
        parts: dict[Marginal, float] = {}
        if len(measure.atoms.values):
            parts[Finite(*measure.atoms)] = measure.atoms.masses.sum()
        if measure.density is not None:
            continuous = _Tabulated(measure.density)
            parts[continuous] = continuous._inverse.mass
        error = abs(sum(parts.values()) - 1)
        cause = "a term has a strong singularity, a very narrow mode or too heavy a tail"
        if not error < _WORST_ERROR:
            raise UnsupportedError(f"The sum lost {error:.0e} of its mass, as {cause}.")
        if error > _PROMISED_ERROR:
            warn(f"The probabilities of the sum are off by about {error:.0e}, as {cause}.")
        super().__init__(list(parts), np.array(list(parts.values())))
        # Adding up the terms' ends may round otherwise than adding up their atoms did.
        found = np.array(super().support())
        first, last = np.where(np.isclose(support, found, rtol=1e-14, atol=0), found, support)
        self._support = float(first), float(last)
        lower, upper = np.max([(_LEAST_TAIL,) * 2, *(term._least_tails for term in terms)], axis=0)
        self._least_tails = float(lower), float(upper)

    def support(self) -> tuple[float, float]:
        return self._support

    def _tail_quantile(self, tails: Array, upper: bool) -> Array:
        *others, smooth = self._laws
        if self.is_discrete or not others:
            return smooth._invert(tails, upper)
        return super()._tail_quantile(tails, upper)
