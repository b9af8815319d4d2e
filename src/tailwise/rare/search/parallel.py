"""Collect the wedges of a system with parallel limits that no axes describe.

A redundant group of correlated variables fails in a corner whose walls are oblique, so stripping
a hit does not show it. Its walls come from gradients, and many wedges may share the same few walls.
"""

from itertools import product

import numpy as np
from scipy import special

from tailwise.rare.densities.wedges import Wedge, Wedges
from tailwise.rare.geometry import FARTHEST, embedded, unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.relatives import FEW_LOADS
from tailwise.rare.search.walls import Walls, are_separate_limits, find_walls
from tailwise.utils.types import Array

# Every draw is tested against each wedge.
_MOST_WEDGES = 2500
# Walls whose feet are closer than this are one.
_SAME_WALL = 0.05
# A wall leans on the coordinates that are at least this large in its normal. Walls that lean on one
# each, and a few loads, are left to the search for corners.
_LEAST_LEAN = 0.03
# Other loads are tried this much further out than a tip.
_RIVAL_REACH = 1.1
# A sibling that lies this much further out than its original is not worth an evaluation.
_SIBLING_REACH = 2.0
# Hits come from laws that start with the event so many deviations away, and widen by these factors.
_DEPTH_IN_SPREADS = 2.5
_WIDENINGS = np.array([1, 1.25, 1.6, 2, 2.6, 3.4, 4.5, 4.5])
_TRIAL_ROWS = 80
# Rows that go this share of the way into a known wedge are moved back. That can fail, so more
# are drawn than are needed.
_NEAR = 0.75
_SPARE_ROWS = 4
# The search ends when so many hits in a row add less than this share of the event.
_QUIET_HITS = 12
_NEWS = 0.001
# An unfinished search is taken to lack so many finds like its latest, up to this share.
_FINDS_AHEAD = 4
_MOST_FORECAST = 0.5


class WedgeSearch:
    """`wedges` is None until one is found. `unfound` is a guess at the share that they miss.

    It `is_complete` if even the widest law has no more hits outside them, and `is_full` if they are
    too many to list. Of the latest starts, `parallel_groups` have a wall for each member, and so no
    room for another corner, and `unfollowed` were left when the allowance ended.
    """

    def __init__(self, scorer: Scorer, level: float, rng: np.random.Generator) -> None:
        self.wedges: Wedges | None = None
        self.unfound = 0.0
        self.is_complete = self.is_full = False
        self.parallel_groups = self.unfollowed = 0
        self._scorer = scorer
        self._level = level
        self._rng = rng
        self._normals = np.empty((0, scorer.dim))
        self._depths = np.empty(0)
        self._found: dict[frozenset[int], Wedge] = {}
        self._tried: set[frozenset[int]] = set()
        self._is_oblique = False

    def follow(self, starts: Array, supports: Array, is_load: Array) -> None:
        """From `starts` in the event, whose modes depend on their rows of `supports` alone."""
        for done, (start, support) in enumerate(zip(starts, supports, strict=True)):
            self.unfollowed = len(starts) - done
            if self._is_known(start):
                continue
            walls = self._add(start, support)
            if not self.wedges:
                break
            # The score has shown that it has walls, so a failure is worth a second try.
            if not (walls := walls or self._add(start, support)):
                continue
            rivals = np.vstack([-walls.past_tip, _under_other_loads(walls.tip, is_load & support)])
            for rival in rivals[self._scorer(rivals) >= self._level]:
                if not self._is_known(rival):
                    self._add(rival, support)
            self.parallel_groups += len(walls.depths) >= np.sum(support & ~is_load)
        self.unfollowed = 0

    def complete(self, log_probability: float) -> None:
        """Look for all the others, if any wedge so far has oblique walls."""
        if not self._is_oblique:
            return
        least_spread = -special.ndtri_exp(log_probability) / _DEPTH_IN_SPREADS
        spreads = list(max(least_spread, 1) * _WIDENINGS)
        everywhere = np.ones(self._scorer.dim, dtype=bool)
        quiet = 0
        is_smooth = True
        self.unfound = _MOST_FORECAST
        while spreads and quiet < _QUIET_HITS and len(self._found) < _MOST_WEDGES:
            if not len(hits := self._hits(spreads[0])):
                del spreads[0]
                continue
            before = self._log_mass
            if walls := self._add(hits[np.argmin(np.sum(hits**2, axis=1))], everywhere):
                self._add_siblings(walls)
            is_smooth &= walls is not None
            share = -np.expm1(before - self._log_mass)
            quiet = 0 if share > _NEWS else quiet + 1
            self.unfound = min((self.unfound + _FINDS_AHEAD * share) / 2, _MOST_FORECAST)
        self.is_full = len(self._found) >= _MOST_WEDGES
        self.unfound *= self.is_full
        self.is_complete = is_smooth and not spreads

    @property
    def _log_mass(self) -> float:
        return float(special.logsumexp(self.wedges.log_masses)) if self.wedges else -np.inf

    def _is_known(self, point: Array) -> bool:
        return bool(self.wedges and self.wedges.holds(point[None]).any())

    def _hits(self, spread: float) -> Array:
        z = spread * self._rng.standard_normal((_SPARE_ROWS * _TRIAL_ROWS, self._scorer.dim))
        if self.wedges:
            z = self.wedges.away_from(z, _NEAR, self._rng)
            z = z[~self.wedges.holds(z, _NEAR).any(axis=1)]
        z = np.clip(z[:_TRIAL_ROWS], -FARTHEST, FARTHEST)
        return z[self._scorer(z) >= self._level]

    def _add(self, start: Array, support: Array) -> Walls | None:
        if walls := find_walls(self._scorer, self._level, start, support, self._rng):
            self._keep([(self._numbers(walls), walls)])
            if not self._is_oblique and any(map(_lean_widely, [walls.normals, self._normals])):
                self._is_oblique = are_separate_limits(self._scorer, self._level, walls)
        return walls

    def _numbers(self, walls: Walls) -> Array:
        """The places of these `walls` among the known ones, which new ones join."""
        numbers = []
        for normal, depth in zip(walls.normals, walls.depths, strict=True):
            gaps = np.linalg.norm(self._normals - normal, axis=1) + np.abs(self._depths - depth)
            numbers.append(gaps.argmin() if (gaps < _SAME_WALL).any() else len(gaps))
            if numbers[-1] == len(gaps):
                self._normals = np.vstack([self._normals, normal])
                self._depths = np.r_[self._depths, depth]
        return np.array(numbers)

    def _keep(self, finds: list[tuple[Array, Walls]]) -> None:
        for numbers, walls in finds:
            self._found[frozenset(numbers)] = Wedge.of(self._normals, numbers, walls.pulls)
        if finds:
            self.wedges = Wedges.of(self._normals, self._depths, list(self._found.values()))

    def _add_siblings(self, walls: Walls) -> None:
        """Wedges in which a known wall takes the place of another, as in k of n; and theirs."""
        queue = [frozenset(self._numbers(walls))]
        self._tried.add(queue[0])
        farthest = min(np.linalg.norm(walls.tip) + _SIBLING_REACH, FARTHEST)
        finds: list[tuple[Array, Walls]] = []
        try:
            for members in queue:
                if len(members) < 2 or len(self._found) + len(finds) >= _MOST_WEDGES:
                    break
                swaps = product(members, set(range(len(self._depths))) - members)
                sets = {members - {old} | {new} for old, new in swaps} - self._tried
                self._tried |= sets
                trials = [np.array(sorted(own)) for own in sorted(sets, key=sorted)]
                pairs = [(own, Walls.at(self._normals[own], self._depths[own])) for own in trials]
                pairs = [pair for pair in pairs if 0 < np.linalg.norm(pair[1].tip) < farthest]
                tips = np.reshape([other.past_tip for _, other in pairs], (-1, self._scorer.dim))
                inside = np.flatnonzero(self._scorer(tips) >= self._level)
                finds += [pairs[place] for place in inside]
                queue += [frozenset(pairs[place][0]) for place in inside]
        finally:
            self._keep(finds)


def _lean_widely(normals: Array) -> bool:
    return bool(np.sum(np.abs(normals).max(axis=0) > _LEAST_LEAN) > len(normals) + FEW_LOADS)


def _under_other_loads(tip: Array, is_load: Array) -> Array:
    """Points about as far out as the `tip`, half of it by the loads, on each side of each.

    Loads that multiply each other can be harmless near zero, and rule further out.
    """
    if not 2 <= (count := int(is_load.sum())) <= FEW_LOADS:
        return tip[None][:0]
    members = unit_vectors(tip[None] * ~is_load)
    loads = embedded(is_load, 0, np.array(list(product([-1, 1], repeat=count))) / np.sqrt(count))
    return min(_RIVAL_REACH * np.linalg.norm(tip), FARTHEST) * unit_vectors(members + loads)
