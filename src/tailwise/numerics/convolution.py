"""Arithmetic on laws held as atoms and a density: sums of variables, and mixtures."""

from collections.abc import Callable, Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np

from tailwise.errors import UnsupportedError
from tailwise.numerics.piecewise_density import PiecewiseDensity, tabulate_density
from tailwise.numerics.point_masses import PointMasses, added, distinct, merged
from tailwise.numerics.types import Array

_MOST_SEEDS = 20_000


class Measure(NamedTuple):
    """Atoms and a density, of total mass at most 1. The density may be rough at `breaks`."""

    atoms: PointMasses
    density: PiecewiseDensity | None
    breaks: Array


_ZERO = Measure(PointMasses(np.zeros(1), np.ones(1)), None, np.empty(0))


def _thinned(points: Array) -> Array:
    ordered = np.unique(points)
    return ordered[distinct(ordered)]


def _pair_sums(first: Array, second: Array) -> Array:
    if len(first) * len(second) > 200 * _MOST_SEEDS or (
        len(sums := _thinned(np.add.outer(first, second))) > _MOST_SEEDS
    ):
        raise UnsupportedError(
            f"The density of the sum has more than {_MOST_SEEDS:,} steps or modes, one for each "
            "combination of atoms. Use terms with fewer atoms, or continuous ones."
        )
    return sums


def _outline(density: PiecewiseDensity) -> Array:
    """The points without which a new table could miss some of the mass."""
    return np.r_[density.starts[0], density.ends[-1], density.modes()]


def convolve(first: Measure, second: Measure) -> Measure:
    """The law of the sum of two independent variables."""
    atoms = added(first.atoms, second.atoms)
    if first.density is None and second.density is None:
        return Measure(atoms, None, np.empty(0))
    from tailwise.numerics import convolution_kernels as kernels

    shifts = [
        (one.density, one.breaks, other.atoms)
        for one, other in [(first, second), (second, first)]
        if one.density is not None
    ]
    breaks = [_pair_sums(rough, by.values) for _, rough, by in shifts]
    seeds = [_pair_sums(_outline(density), by.values) for density, _, by in shifts]
    if len(shifts) == 2:
        breaks.append(_pair_sums(first.breaks, second.breaks))
        seeds.append(_pair_sums(*(_outline(density) for density, _, _ in shifts)))

    def pdf(x: Array) -> Array:
        heights = [kernels.shifted(density, *by, x) for density, _, by in shifts]
        if len(shifts) == 2:
            heights.append(kernels.convolved(shifts[0][0], shifts[1][0], x))
        return np.sum(heights, axis=0)

    return _tabulated(atoms, pdf, breaks, seeds)


def _tabulated(
    atoms: PointMasses, pdf: Callable[[Array], Array], breaks: list[Array], seeds: list[Array]
) -> Measure:
    if not len(np.concatenate(seeds)):
        return Measure(atoms, None, np.empty(0))
    rough = _thinned(np.concatenate(breaks))
    density = tabulate_density(pdf, _thinned(np.concatenate([rough, *seeds])))
    if density is None:
        return Measure(atoms, None, np.empty(0))
    return Measure(
        atoms, density, rough[(rough >= density.starts[0]) & (rough <= density.ends[-1])]
    )


def _mix(parts: Sequence[Measure], weights: Array) -> Measure:
    weighted = list(zip(parts, weights, strict=True))
    atoms = merged([PointMasses(part.atoms.values, w * part.atoms.masses) for part, w in weighted])
    densities = [(part.density, w) for part, w in weighted if part.density is not None and w]
    return _tabulated(
        atoms,
        lambda x: np.sum([w * density.pdf(x) for density, w in densities], axis=0),
        [part.breaks for part in parts],
        [np.empty(0), *(_outline(density) for density, _ in densities)],
    )


def _repeated(term: Measure, count: int) -> Measure:
    """The sum of `count` copies, by doubling."""
    if count < 2:
        return term if count else _ZERO
    half = _repeated(term, count // 2)
    return convolve(convolve(half, half), term) if count % 2 else convolve(half, half)


def compound(counts: PointMasses, term: Measure) -> Measure:
    """The law of the sum of a random number of copies.

    It is a polynomial in `term`, which Paterson and Stockmeyer's rule evaluates with about
    ``2 sqrt(degree)`` convolutions.
    """
    least = int(counts.values[0])
    chances = np.bincount(counts.values.astype(int) - least, counts.masses)
    size, powers = isqrt(len(chances)), [_ZERO, term]
    while len(powers) <= size:
        powers.append(convolve(powers[-1], term))
    result = None
    for start in reversed(range(0, len(chances), size)):
        weights = chances[start : start + size]
        parts = powers[: len(weights)]
        if result is not None:
            parts, weights = [*parts, convolve(result, powers[size])], np.r_[weights, 1]
        result = _mix(parts, weights)
    assert result is not None
    return convolve(result, _repeated(term, least)) if least else result
