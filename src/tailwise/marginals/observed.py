"""What observed values say about the uniforms behind them: a point, or an interval at an atom."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailwise.marginals.base import Marginal
from tailwise.numerics.types import Array


class Observed(NamedTuple):
    """Logits of ``P[X < x]`` and ``P[X <= x]``, and each row's log-density off the atoms."""

    below: Array
    at: Array
    on_atom: Array
    log_density: Array


def observe(marginals: Sequence[Marginal], points: Array) -> Observed:
    below, at = np.empty(points.shape), np.empty(points.shape)
    on_atom, densities = np.empty(points.shape, bool), np.zeros(points.shape)
    columns: dict[Marginal, list[int]] = {}
    for j, marginal in enumerate(marginals):
        columns.setdefault(marginal, []).append(j)
    for marginal, alike in columns.items():
        for whole, part in zip(
            (below, at, on_atom, densities),
            _observe(marginal, points[:, alike].ravel()),
            strict=True,
        ):
            whole[:, alike] = part.reshape(len(points), len(alike))
    # A zero density wins over an infinite one: the point is off the support.
    densities[np.isneginf(densities).any(axis=1)] = -np.inf
    return Observed(below, at, on_atom, densities.sum(axis=1))


def _observe(marginal: Marginal, x: Array) -> Observed:
    at, atoms, densities = marginal._logit(x), marginal._on_atom(x), np.zeros(len(x))
    below = at.copy()
    if atoms.any():
        below[atoms] = marginal._logit(np.nextafter(x[atoms], -np.inf))
    if not atoms.all():
        densities[~atoms] = marginal._logpdf(x[~atoms])
    return Observed(below, at, atoms, densities)
