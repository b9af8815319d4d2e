"""What the searches for modes start from, and what they leave for the fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.rare.densities.shell import Shell
from tailwise.rare.densities.wedges import Wedges
from tailwise.rare.geometry import FARTHEST
from tailwise.rare.importance import Density
from tailwise.rare.pilot import Pilot
from tailwise.rare.search.corners import CornerSearch
from tailwise.rare.search.tangents import Tangents
from tailwise.utils.types import Array

LEAST_DEPTH = 4
"""The searches take the event to lie at least so many deviations out."""
# Rays run this far past that depth, and twice as far if the pilot fell short. Longer rays meet more
# modes, and probe the score further out.
_RAY_MARGIN = 4


@dataclass(frozen=True)
class Leads:
    """What may be known before the search: `tips` of corners, entries on `axes`, and the loads.

    Each of the `lone_tips` is the only corner among the coordinates in its row of `supports`.
    `is_oblique` says that some tip is no true corner, since many other coordinates bear on it.
    """

    tips: Array
    axes: Array
    is_load: Array
    lone_tips: Array
    supports: Array
    is_oblique: bool


@dataclass(frozen=True)
class Findings:
    """What is known of the event before any density is fitted.

    `states` come from chains in the event, and `entries` lie on its edge, one to a mode. `corners`
    are the tips of corners, and `relaxed` the centres of the modes that some entries lead to.
    `shared` marks the latent coordinates that move many variables. `log_probability` is a guess.
    The searches for `tangents` and for corners can go on later. `shells` hold round borders.
    `is_load` marks coordinates that bear on corners, and `unfound` is a guess at the share missed.
    `wedges` hold modes with several walls, and `has_all_wedges` says that there are no others.
    If they were too many to list, `unlisted` is a guess at the share that the others hold.
    """

    states: Array
    entries: Array
    corners: Array
    relaxed: Array
    shared: Array
    log_probability: float
    tangents: Tangents
    is_load: Array
    corner_search: CornerSearch | None = None
    shells: Sequence[Shell] = ()
    unfound: float = 0.0
    has_bursts: bool = False
    wedges: Wedges | None = None
    has_all_wedges: bool = False
    unlisted: float = 0.0

    @property
    def edges(self) -> Array:
        return np.vstack([self.entries, self.corners])

    @property
    def regions(self) -> list[Density]:
        """The densities that hold whole modes, and nothing else."""
        return [*self.shells, *filter(None, [self.wedges])]

    @property
    def axes(self) -> Array:
        """The entries that lie on an axis."""
        return self.entries[np.count_nonzero(self.entries, axis=1) == 1]

    @property
    def inside(self) -> Array:
        """The chains' states, or whatever other points of the event there are."""
        return self.states if len(self.states) else self.edges


def reach_of(pilot: Pilot) -> tuple[float, float, float]:
    """A log-probability, its reliability index, and the radius at which to end rays."""
    log_probability = min(pilot.log_probability, special.log_ndtr(-1))
    depth = -special.ndtri_exp(log_probability)
    margin = _RAY_MARGIN * (1 if pilot.reached else 2)
    return log_probability, depth, min(max(depth, LEAST_DEPTH) + margin, FARTHEST)
