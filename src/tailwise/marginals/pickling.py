"""Repairs for the scipy distributions that a pickle or a copy would change."""

import copyreg
import sys
from functools import cache, partial
from typing import Any


def repair_scipy_pickles() -> None:
    """Register the repairs with `copyreg`, which reaches a distribution however it is nested.

    That includes scipy's transformed laws, bound methods and closures. Importing scipy.stats is
    slow, and until it is imported there is nothing to repair.
    """
    if stats := sys.modules.get("scipy.stats"):
        for normal in stats.Normal, *stats.Normal.__subclasses__():
            copyreg.pickle(normal, _reduce_normal)
        copyreg.pickle(_frozen_poisson_binom(stats), _reduce_by_freezing)


@cache
def _frozen_poisson_binom(stats: Any) -> type:
    return type(stats.poisson_binom([0.5]))


def _reduce_normal(dist: Any) -> tuple[Any, ...]:
    # Called without parameters, as pickle calls it, Normal.__new__ gives a standard normal.
    return object.__new__, (type(dist),), vars(dist)


def _reduce_by_freezing(dist: Any) -> tuple[Any, ...]:
    # Only freezing teaches this family that its parameter is a vector.
    return partial(dist.dist, **dist.kwds), dist.args
