"""Searches between the rounds of a fit, which start from what has been learnt.

Each is repeated for as long as it pays. What it finds is first a test of the density, which was
fitted without it, and only then a lesson. So the last finds show how much may still be missing.
"""

import numpy as np

from tailwise.rare.geometry import corner_centres, corner_log_masses, unit_vectors
from tailwise.rare.learner import Learner
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.allowances import FEW_DIMENSIONS, MANY_MODES, search_budget
from tailwise.rare.search.climbs import search_elsewhere
from tailwise.rare.search.corners import CornerSearch, corners_of
from tailwise.rare.search.exploration import search_swaps
from tailwise.rare.search.findings import Findings
from tailwise.rare.search.polish import polished
from tailwise.utils.types import Array

# Shares of the budget for one run of each search.
_SWAPS = 0.03
_GRADIENTS = 0.08
_OUTLIERS_CORNERS = 0.02
_MORE_CORNERS = 0.03
_POLISH = 0.015
_MOST_CLIMBS = 4
_SWAPPED_MODES = 4
# Corners are taken at this many outliers and states of a climb; gradients choose among more.
_MOST_LEADS = 10
_CHAIN_LEADS = 4
_TANGENT_LEADS = 60
# New corners that the density missed are news if they hold this much of the event.
_NEWS = 0.002
# A density has learnt the corners' rule if it misses under this share of at least so many new ones.
_TELLING_FINDS = 5
_UNCOVERED_SHARE = 0.25
# A state is uncovered if fewer final draws than this, at its weight, would make up the estimate.
# Corners are held to more, since the remedy is cheap.
_DRAWS_FOR_CLIMBS = 20
_DRAWS_FOR_CORNERS = 100
_TESTED_WEDGES = 200


class FollowUp:
    """Goes on from what was `found`, and never takes the scorer below `reserve` evaluations.

    `chain_states` gathers the states that chains found in the event.
    """

    def __init__(
        self,
        scorer: Scorer,
        level: float,
        found: Findings,
        learner: Learner,
        reserve: float,
        rng: np.random.Generator,
    ) -> None:
        self.chain_states = [found.states]
        self._scorer = scorer
        self._level = level
        self._found = found
        self._learner = learner
        self._reserve = max(reserve, 1)
        self._rng = rng
        self._swaps_pay = self._climbs_pay = True
        # The corners of a burst are too many to list, and its copies hold them all.
        self._corners_pay = not (found.has_bursts or found.has_all_wedges)
        self._gradients_pay = len(found.tangents.measured) > 1
        self._missed_by_climb = 0.0
        self._uncovered_planes = 1.0

    @property
    def unfound(self) -> float:
        """A guess at the share of the event that lies in modes which no search has met."""
        found = self._found
        if self._scorer.dim <= FEW_DIMENSIONS or self._learner.fills_its_shell:
            return self._missed_by_climb
        in_corners = 0.0
        if self._corners_pay and not found.tangents.is_smooth:
            in_corners = found.corner_search.unfound if found.corner_search else 1.0
        in_planes = self._uncovered_planes * found.tangents.unfound
        return max(
            found.unfound, self._in_unlisted_wedges(), in_planes, in_corners, self._missed_by_climb
        )

    def _in_unlisted_wedges(self) -> float:
        """If the other kinds of density have learnt the listed wedges, they hold those too."""
        found = self._found
        if not (found.unlisted and found.wedges):
            return 0.0
        states = found.wedges.draw(_TESTED_WEDGES, self._rng)
        most_ratio = self._reserve / _DRAWS_FOR_CORNERS
        is_uncovered = self._learner.is_uncovered(states, most_ratio, without=found.wedges)
        return found.unlisted * float(is_uncovered.mean())

    def run(self, *, has_time: bool) -> bool:
        """Returns whether a mode was found. Some need `has_time`, for their finds to settle."""
        scorer = self._scorer
        learner = self._learner
        tangents = self._found.tangents
        is_news = False
        outliers = learner.outliers(_MOST_LEADS)
        climbed = outliers[:0]
        corners = self._found.corner_search
        if corners and not corners.is_finished and self._corners_pay:
            is_news |= self._seek_corners(corners)
        if has_time and self._swaps_pay:
            centres = learner.centres[:_SWAPPED_MODES]
            entries = search_swaps(scorer, self._level, centres, self._allowance(_SWAPS))
            self._swaps_pay = learner.admit_entries(tangents.planes.unknown(entries))
            is_news |= self._swaps_pay
        if has_time and self._climbs_pay and len(self.chain_states) <= _MOST_CLIMBS:
            states = self._climb()
            climbed = states[:: len(states) // _CHAIN_LEADS + 1]
            is_news |= self._climbs_pay
        if self._has_gradients and (self._gradients_pay or is_news):
            states = np.vstack([climbed, learner.heaviest(_TANGENT_LEADS if len(outliers) else 0)])
            count = len(tangents.measured)
            self._gradients_pay = tangents.extend(scorer, states, self._allowance(_GRADIENTS))
            self._judge_planes(tangents.measured[count:])
            learner.admit_tangents(tangents)
            is_news |= self._gradients_pay
        # A climb's states are few and alike, so a fit keeps their noise. Stripping does not.
        has_corners = learner.uses_corners or self._found.is_load.any()
        hits = np.vstack([outliers, climbed]) if has_corners else climbed
        if tangents.is_series:
            hits = tangents.planes.unknown(hits)
        tips = hits[:0]
        with scorer.at_most(self._allowance(_OUTLIERS_CORNERS, is_generous=True)):
            tips = corners_of(scorer, self._level, hits)
        self._admit_corners(tips)
        return is_news

    @property
    def _has_gradients(self) -> bool:
        """Whether the score has shown any, among too many coordinates for draws to do as well."""
        is_wide = self._scorer.dim > FEW_DIMENSIONS
        return is_wide and bool(len(self._found.tangents.known)) and not self._found.has_bursts

    def _allowance(self, share: float, *, is_generous: bool = False) -> int:
        scorer = self._scorer
        is_generous &= len(self._learner.corners) < MANY_MODES
        budget = search_budget(scorer) if is_generous else scorer.limit
        return int(min(share * budget, max(scorer.remaining - self._reserve, 0)))

    def _seek_corners(self, search: CornerSearch) -> bool:
        """Returns whether the density missed any corner that matters."""
        learner = self._learner
        allowance = self._allowance(_MORE_CORNERS, is_generous=True)
        tips = search.run(self._scorer, learner.corners, allowance)
        if not len(tips):
            return False
        states = np.where(tips, corner_centres(tips), self._rng.standard_normal(tips.shape))
        shares = np.exp(np.minimum(corner_log_masses(tips) - learner.log_probability, 0))
        is_uncovered = learner.is_uncovered(states, self._reserve / _DRAWS_FOR_CORNERS)
        self._corners_pay = len(tips) < _TELLING_FINDS or is_uncovered.mean() > _UNCOVERED_SHARE
        self._admit_corners(tips)
        return bool(shares @ is_uncovered > _NEWS)

    def _judge_planes(self, points: Array) -> None:
        """A curved border has ever more planes, which are no loss if the density covers them."""
        if len(points) >= _TELLING_FINDS:
            noise = self._rng.standard_normal(points.shape)
            normals = unit_vectors(points)
            states = points + noise - normals * np.sum(noise * normals, axis=1, keepdims=True)
            is_uncovered = self._learner.is_uncovered(states, self._reserve / _DRAWS_FOR_CORNERS)
            share = (is_uncovered.sum() + 1) / (len(points) + 1)
            self._uncovered_planes = min(share / _UNCOVERED_SHARE, 1)

    def _admit_corners(self, tips: Array) -> None:
        if len(tips):
            allowance = self._allowance(_POLISH, is_generous=True)
            found = self._found
            tips, design_points = polished(
                self._scorer, self._level, tips, found.is_load, allowance
            )
            if len(found.tangents.planes.points):
                found.tangents.adopt(design_points)
            self._learner.admit_corners(tips)
            self._learner.admit_tangents(found.tangents)

    def _climb(self) -> Array:
        learner = self._learner
        states, log_mass = search_elsewhere(
            self._scorer, self._level, learner.centres, learner.log_probability, self._rng
        )
        share = np.exp(min(log_mass - learner.log_probability, 0))
        if len(states):
            self._missed_by_climb = share * np.mean(
                learner.is_uncovered(states, self._reserve / _DRAWS_FOR_CLIMBS)
            )
        elif log_mass > -np.inf:
            self._missed_by_climb = 0.0
        self._climbs_pay = bool(len(states)) and learner.admit_chains(states, log_mass)
        # These states stand for the whole event, so a minor mode sends only its share of them.
        self.chain_states.append(self._rng.permutation(states)[: int(share * len(states))])
        return states
