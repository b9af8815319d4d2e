"""Find sets of coordinates whose length has a limit, as a stress or a speed has."""

import numpy as np

from tailwise.rare.densities.shell import Shell
from tailwise.rare.geometry import STEEPEST
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.relatives import idle_slopes
from tailwise.utils.types import Array

# A border counts as round if, between two axes, it lies at most this share beyond a circle.
_ROUNDNESS = 0.1
_BISECTIONS = 8
# Axes that enter sooner lie within a thin band through the origin, which is no border of a ball.
_LEAST_RADIUS = 1.0


def round_borders(scorer: Scorer, level: float, axes: Array, allowance: int) -> list[Shell]:
    """A shell for each such set.

    `axes` are where the axes enter the event. Such a set enters on both sides of each of its axes,
    and about as far out between any two.
    """
    radii = np.minimum(axes.max(axis=0, initial=0), -axes.min(axis=0, initial=0))
    radii *= radii > _LEAST_RADIUS
    left = np.flatnonzero(radii)[np.argsort(radii[radii > 0], kind="stable")]
    shells = []
    with scorer.at_most(allowance):
        while len(left) > 1:
            first, left = left[0], left[1:]
            between = np.zeros((len(left), len(radii)))
            between[:, first] = radii[first] / np.sqrt(2)
            between[np.arange(len(left)), left] = radii[left] / np.sqrt(2)
            is_round = scorer((1 + _ROUNDNESS) * between) >= level
            if is_round.any():
                within = np.isin(np.arange(len(radii)), [first, *left[is_round]])
                tips = np.vstack([between[is_round], radii * (np.arange(len(radii)) == first)])
                edges = last_inside(scorer, level, (1 + _ROUNDNESS) * tips, tips / 2, _BISECTIONS)
                slopes = idle_slopes(scorer, edges[0], ~within)
                if np.linalg.norm(slopes) < STEEPEST:
                    shells.append(Shell(within, slopes=slopes).holding(edges))
                left = left[~is_round]
    return shells
