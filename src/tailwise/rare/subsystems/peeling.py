"""Find the subsystems of an event one by one.

Searched together, the one that is easiest to fail takes all the hits. So the coordinates of each
are held at zero as soon as it is known, and the others can then all be extreme at once.
"""

import numpy as np

from tailwise.rare.scorer import Scorer
from tailwise.rare.search.corners import corners_of
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.idle import hits_among
from tailwise.rare.search.relatives import FEW_LOADS
from tailwise.rare.subsystems.subsystem import MOST_LOADS, Subsystem, use_counts
from tailwise.utils.types import Array

_BISECTIONS = 7
# Axes are followed up in batches. If those so far have had about one member each, and so many are
# left, the rest are taken to be alike.
_AXES_A_BATCH = 8
_MEMBERS_OF_SINGLES = 1.5
_LONG_SERIES = 25
# Coordinates are moved this far to see if they bear on a tip. Further would wake other subsystems.
_NUDGES = 0.7, 1.4
# Meanwhile the others are this far from zero, since a factor of a product has no effect alone.
_BACKGROUND = 0.05
# They bear on it if the score moves by this share of its fall over the last tenth of the tip.
_LEAST_CHANGE = 0.002
_LAST_TENTH = 0.9
# A set of coordinates that bears on a tip is split into so many.
_BRANCHES = 4


class Peeling:
    """The `subsystems` found so far, and where the `axes` enter the event within `radius`.

    `signs` are the sides on which the coordinates raise the variables. It `has_overlaps` if two
    modes shared many coordinates but not all, as neighbouring peaks in a field do.
    """

    def __init__(
        self, scorer: Scorer, level: float, signs: Array, radius: float, rng: np.random.Generator
    ) -> None:
        self.subsystems: list[Subsystem] = []
        self.has_overlaps = False
        self.axes = np.empty((0, scorer.dim))
        self._scorer = scorer
        self._level = level
        self._signs = signs
        self._radius = radius
        self._rng = rng

    @property
    def _uses(self) -> Array:
        return use_counts(self.subsystems, self._scorer.dim)

    @property
    def loads(self) -> Array:
        return self._uses > 1

    def run(self) -> None:
        """Add subsystems until the coordinates that none uses cannot reach the event."""
        self._peel_axes()
        self._peel_idle(self.loads)
        # A tip that leans on a load says little of the members, so they are tried without it.
        loads = self.loads
        for part in [part for part in self.subsystems if (part.tips * loads).any()]:
            hit = self._hit((part.coordinates | (self._uses == 0)) & ~loads)
            if part in self.subsystems and len(tips := corners_of(self._scorer, self._level, hit)):
                self.subsystems.remove(part)
                self._add(tips[0])
                self._peel_idle(loads)

    def _peel_axes(self) -> None:
        scorer = self._scorer
        ends = self._radius * np.vstack([np.eye(scorer.dim), -np.eye(scorer.dim)])
        ends = self._rng.permutation(ends[scorer(ends) >= self._level])
        while len(ends):
            tips = self._entries(ends[:_AXES_A_BATCH])
            ends = ends[_AXES_A_BATCH:]
            self.axes = np.vstack([self.axes, tips])
            for tip in tips:
                if not self._uses[tip != 0].any():
                    self._add(tip)
            left = ends.any(axis=0) & (self._uses == 0)
            are_singles = np.sum(self._uses == 1) < _MEMBERS_OF_SINGLES * len(self.subsystems)
            if are_singles and left.sum() > _LONG_SERIES:
                self.subsystems = [Subsystem.joined([*self.subsystems, Subsystem(left, tips[:0])])]
                break

    def _peel_idle(self, loads: Array) -> None:
        while len(hit := self._hit(idle := (self._uses == 0) & ~loads)):
            if len(tips := corners_of(self._scorer, self._level, hit)):
                self._add(tips[0])
            else:
                self.subsystems.append(Subsystem(idle, self._entries(hit), is_oblique=True))

    def _hit(self, free: Array) -> Array:
        """One row in the event that is zero outside the `free` coordinates, or none."""
        scorer, none = self._scorer, self.axes[:0]
        return hits_among(scorer, self._level, free, none, self._signs, self._radius, self._rng)[:1]

    def _entries(self, hits: Array) -> Array:
        return last_inside(self._scorer, self._level, hits, 0 * hits, _BISECTIONS)

    def _add(self, tip: Array) -> None:
        """A subsystem about this tip, as one with any that it holds, lies in, or overlaps much."""
        loads = self.loads
        coordinates = _bearing_on(self._scorer, tip, loads, self._rng)
        is_oblique = bool(np.sum(coordinates & (tip == 0) & ~loads) > FEW_LOADS)
        linked = [
            part
            for part in self.subsystems
            if np.sum(part.coordinates & coordinates)
            >= min(part.coordinates.sum(), coordinates.sum(), MOST_LOADS + 1)
        ]
        self.has_overlaps |= any(
            (part.coordinates & ~coordinates).any() and (coordinates & ~part.coordinates).any()
            for part in linked
        )
        new = Subsystem(coordinates, tip[None] * coordinates, is_oblique)
        self.subsystems = [part for part in self.subsystems if part not in linked]
        self.subsystems.append(Subsystem.joined([*linked, new]))


def _bearing_on(scorer: Scorer, tip: Array, loads: Array, rng: np.random.Generator) -> Array:
    """The coordinates that move the score at a `tip`, by testing them in ever smaller groups."""
    own = tip != 0
    base = np.where(own, tip, _BACKGROUND * rng.choice([-1, 1], len(tip)))
    at_base, short = scorer(np.array([base, _LAST_TENTH * base]))
    with np.errstate(invalid="ignore"):
        least = _LEAST_CHANGE * abs(np.nan_to_num(at_base - short, posinf=0, neginf=0))

    def moves(groups: Array) -> Array:
        sides = groups * rng.choice([-1, 1], groups.shape)
        nudges = np.vstack([sides, -sides]) * rng.uniform(*_NUDGES, (2 * len(sides), len(tip)))
        is_still = np.isclose(scorer(base + nudges), at_base, rtol=0, atol=least)
        return ~is_still.reshape(2, -1).all(axis=0)

    axes = np.eye(len(tip), dtype=bool)
    # Stripping can leave a coordinate of another subsystem in the tip, so its own are tested too.
    bears = axes[np.argmax(np.abs(tip))].copy()
    groups = np.vstack([~own & ~loads, axes[(own | loads) & ~bears]])
    while len(groups := groups[groups.any(axis=1)]):
        groups = groups[moves(groups)]
        is_single = groups.sum(axis=1) == 1
        bears |= groups[is_single].any(axis=0)
        groups = groups[~is_single]
        branches = np.cumsum(groups, axis=1) * _BRANCHES // (groups.sum(axis=1, keepdims=True) + 1)
        groups = np.vstack([groups & (branches == branch) for branch in range(_BRANCHES)])
    # Where several sums must pass, a group's nudges can cancel in one that has some slack.
    if np.sum(bears & ~own & ~loads) > (1 if own.sum() > 1 else MOST_LOADS):
        bears[~bears] = moves(axes[~bears])
    return bears
