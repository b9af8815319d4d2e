"""Find whether the event is that any of several subsystems fails, and which coordinates each has.

Subsystems have members of their own, and may share loads. Searched together, the one that is
easiest to fail takes all the hits. So each is put to rest, at zero, as soon as it is known.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from tailwise.rare.geometry import unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.corners import corners_of
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.idle import hits_among
from tailwise.utils.types import Array

_BISECTIONS = 7
# Axes are followed up in batches, until they prove to be a long series of single members.
_AXES_A_BATCH = 8
_LONG_SERIES = 25
# Coordinates are moved this far to see if they bear on a tip. Further would wake other subsystems.
_NUDGES = 0.7, 1.4
_BACKGROUND = 0.05
_TOUCH = 1e-5
# They do if the score moves by this share of its fall over the last tenth of the tip.
_LEAST_CHANGE = 0.002
_LAST_TENTH = 0.9
# A set of coordinates that bears on a tip is split into so many.
_BRANCHES = 4
# Two subsystems with more coordinates in common are one.
MOST_LOADS = 8
_FEW_LOADS = 3
# Each subsystem is brought close to failing in so many ways for each member, up to a limit. So
# many combinations of those are tried, and the first few that fail are followed up.
_STRAINS_A_MEMBER = 4
_MOST_STRAINS = 32
_COMBINATIONS = 100
_BATCHES = 5
_FOLLOWED = 3
# Members are failed outright in most rows, and share out a total in the others.
_FULL_STRAINS = np.r_[np.full(7, 1.05), 0.2, 0.4, 0.7]
_SHORT = 0.6, 0.95
# A point of the event is tested this much further out, since slight loads may have been left out.
_MARGIN = 1.05
_LEAN = 1.5
_LOADED_TRIALS = 30


@dataclass(frozen=True, eq=False)
class Subsystem:
    """The `coordinates` that it depends on, and `tips`: points at which it just fails.

    One that is just a series of others, learnt together to save evaluations, has these `parts`.
    """

    coordinates: Array
    tips: Array
    parts: tuple["Subsystem", ...] = ()

    @classmethod
    def joined(cls, parts: list["Subsystem"]) -> "Subsystem":
        coordinates = np.any([part.coordinates for part in parts], axis=0)
        return cls(np.asarray(coordinates), np.vstack([part.tips for part in parts]))

    @classmethod
    def in_series(cls, parts: list["Subsystem"]) -> "Subsystem":
        leaves = tuple(leaf for part in parts for leaf in part.leaves)
        return replace(cls.joined(parts), parts=leaves)

    @property
    def leaves(self) -> tuple["Subsystem", ...]:
        return self.parts or (self,)

    def kind(self, loads: Array) -> tuple[int, int]:
        """The fewest members that it was seen to fail by, and how many it has."""
        fewest = np.count_nonzero(self.tips * ~loads, axis=1).min()
        return max(int(fewest), 1), int(np.sum(self.coordinates & ~loads))


class Division:
    """The `subsystems` found so far, by probes that go out to `radius`.

    `signs` are the sides on which the coordinates raise the variables.
    """

    def __init__(
        self, scorer: Scorer, level: float, signs: Array, radius: float, rng: np.random.Generator
    ) -> None:
        self.subsystems: list[Subsystem] = []
        self.axes = np.empty((0, scorer.dim))
        self.is_oblique = False
        self._scorer = scorer
        self._level = level
        self._signs = signs
        self._radius = radius
        self._rng = rng
        self._sides = signs
        self._strains: dict[Subsystem, Array] = {}
        self._stale: set[Subsystem] = set()

    @property
    def _uses(self) -> Array:
        return sum((part.coordinates for part in self.subsystems), np.zeros(self._scorer.dim, int))

    @property
    def loads(self) -> Array:
        return self._uses > 1

    def peel(self) -> None:
        """Add subsystems until the coordinates that none uses cannot reach the event."""
        scorer = self._scorer
        self._peel_axes()
        self._peel_idle()
        # A tip that leans on a load says little of the members, so they are tried without it.
        loads = self.loads
        for part in [part for part in self.subsystems if (part.tips * loads).any()]:
            hits = self._hits((part.coordinates | (self._uses == 0)) & ~loads)
            if part in self.subsystems and len(tips := corners_of(scorer, self._level, hits[:1])):
                self.subsystems.remove(part)
                self._add(tips[0])
        self._peel_idle(~loads)

    def _peel_axes(self) -> None:
        scorer = self._scorer
        ends = self._radius * np.vstack([np.eye(scorer.dim), -np.eye(scorer.dim)])
        ends = self._rng.permutation(ends[scorer(ends) >= self._level])
        while len(ends):
            batch, ends = ends[:_AXES_A_BATCH], ends[_AXES_A_BATCH:]
            tips = last_inside(scorer, self._level, batch, 0 * batch, _BISECTIONS)
            self.axes = np.vstack([self.axes, tips])
            for tip in tips:
                if not self._uses[tip != 0].any():
                    self._add(tip)
            left = ends.any(axis=0) & (self._uses == 0)
            if left.sum() > _LONG_SERIES and np.sum(self._uses == 1) < 1.5 * len(self.subsystems):
                # Each has had one member, and the others are taken to be alike.
                self.subsystems.append(Subsystem(left | self.loads, ends[ends @ left != 0][:1]))
                self.subsystems = [Subsystem.joined(self.subsystems)]
                break

    def _peel_idle(self, allowed: Array | bool = True) -> None:
        while len(hits := self._hits(idle := (self._uses == 0) & allowed)):
            if len(tips := corners_of(self._scorer, self._level, hits[:1])):
                self._add(tips[0])
            else:
                tips = last_inside(self._scorer, self._level, hits[:1], 0 * hits[:1], _BISECTIONS)
                self.subsystems.append(Subsystem(idle, tips))
                self.is_oblique = True

    def _hits(self, free: Array) -> Array:
        scorer, none = self._scorer, self.axes[:0]
        return hits_among(scorer, self._level, free, none, self._signs, self._radius, self._rng)

    def hides_others(self, loads: Array, rest: Array, depth: float) -> bool:
        """Whether idle coordinates fail under `loads` as far out as the event, which alone do not."""
        idle = (self._uses == 0) & ~loads
        if not (idle.any() and loads.any()):
            return False
        sides = self._rng.standard_normal((_LOADED_TRIALS, len(loads)))
        z = rest + depth * unit_vectors(sides * loads)
        is_safe = self._scorer(z) < self._level
        z += self._radius / 2 * np.sign(sides) * idle
        return bool((self._scorer(z[is_safe]) >= self._level).any())

    def rest(self, loads: Array) -> Array:
        """A point at which no subsystem is near failing, even under high `loads`.

        Zero would not do: a redundant group is far weaker with all members at their medians than
        it usually is. So members lean away from their tips, unless that raises the score.
        """
        leaves = [leaf for part in self.subsystems for leaf in part.leaves]
        away = np.array([-_LEAN * np.sign(leaf.tips.sum(axis=0)) * ~loads for leaf in leaves])
        is_two_sided = self._scorer(-np.array([leaf.tips[0] for leaf in leaves])) >= self._level
        scores = self._scorer(np.vstack([0 * away[0], away]))
        return np.clip(away[(scores[1:] <= scores[0]) & ~is_two_sided].sum(axis=0), -_LEAN, _LEAN)

    def _add(self, tip: Array) -> None:
        """A subsystem about this tip, as one with any that it overlaps much."""
        linked = []
        coordinates = _bearing_on(self._scorer, tip, self.loads, self._rng)
        others = coordinates & (tip == 0) & ~self.loads
        self.is_oblique |= others.sum() > _FEW_LOADS
        self._sides = np.where(tip, np.sign(tip), self._sides)
        new = Subsystem(coordinates, tip[None] * coordinates)
        for part in self.subsystems:
            common = np.sum(part.coordinates & new.coordinates)
            least = min(part.coordinates.sum(), new.coordinates.sum(), MOST_LOADS + 1)
            if common >= least:
                linked.append(part)
        self.subsystems = [part for part in self.subsystems if part not in linked]
        self.subsystems.append(Subsystem.joined([*linked, new]))

    def join_linked(self, loads: Array, states: Array) -> None:
        """Join subsystems that can fail together though none fails alone, as k of n can.

        Such failures are sought by straining all at once, and among these `states` of the event.
        """
        self._join_coupled(loads)
        while len(self.subsystems) > 1:
            hits = self._strained_hits(loads)
            if not len(hits) and self._restrain(loads):
                continue
            count = len(self.subsystems), np.sum(self._uses == 0)
            for hit in (hits if len(hits) else self._unexplained(loads, states))[:_FOLLOWED]:
                self._join_needed(loads, hit)
            if count == (len(self.subsystems), np.sum(self._uses == 0)):
                break

    def _join_coupled(self, loads: Array) -> None:
        """Under a true load, one subsystem leads the score. At a seam in a field, both sides do."""
        axes = self._radius * np.eye(len(loads))[loads]
        for point in np.vstack([axes, -axes]):
            noise = self._rng.standard_normal((2, len(loads))) * ~loads
            members = np.array([0 * loads, *(part.coordinates for part in self.subsystems)])
            scores = self._scorer(point + _BACKGROUND * noise[0] + _TOUCH * noise[1] * members)
            if np.isfinite(scores).all():
                changes = np.abs(scores[1:] - scores[0])
                coupled = list(compress(self.subsystems, changes > _LEAST_CHANGE * changes.max()))
                if len(coupled) > 1:
                    others = [part for part in self.subsystems if part not in coupled]
                    self.subsystems = [*others, Subsystem.joined(coupled)]

    def _strained_hits(self, loads: Array) -> Array:
        for rows in np.array_split(self._strained_together(loads), _BATCHES):
            if len(hits := rows[self._scorer(rows) >= self._level]):
                break
        return hits

    def _restrain(self, loads: Array) -> bool:
        """Fail as many members as can be in each newly joined subsystem. Returns if there was any.

        Their parts' strains, one at a time, would seldom reach a link at the end of a long chain.
        """
        stale = [part for part in self.subsystems if part in self._stale]
        self._stale.clear()
        for part in stale:
            members = np.flatnonzero(part.coordinates & ~loads)
            values = np.abs(part.tips).max() * np.outer(_FULL_STRAINS, self._sides)
            z = np.zeros(values.shape)
            rows = np.arange(len(z))
            for turn in self._rng.permuted(np.tile(members, (len(z), 1)), axis=1).T:
                trials = z.copy()
                trials[rows, turn] = values[rows, turn]
                z = np.where(self._scorer(trials)[:, None] < self._level, trials, z)
            self._strains[part] = np.vstack([z, z, self._rng.choice(self._strains[part], len(z))])
        return bool(stale)

    def _join_needed(self, loads: Array, hit: Array) -> None:
        """Put to rest all that a `hit` can spare, and join the others."""
        idle = self._uses == 0
        if self._scorer((hit * ~idle)[None])[0] >= self._level:
            hit, idle = hit * ~idle, idle & False
        singles = [Subsystem(axis, hit[None][:0]) for axis in np.eye(len(hit), dtype=bool)[idle]]
        needed = []
        for part in singles + self.subsystems:
            spared = hit * (loads | ~part.coordinates)
            if self._scorer(spared[None])[0] >= self._level:
                hit = spared
            else:
                needed.append(part)
        if not needed or (len(needed) == 1 and needed[0] in self.subsystems):
            return
        self._sides = np.where(idle & (hit != 0), np.sign(hit), self._sides)
        joined = Subsystem.joined(needed)
        joined = joined if len(joined.tips) else replace(joined, tips=hit[None])
        self.subsystems = [*(part for part in self.subsystems if part not in needed), joined]
        strains = [self._strains[part] for part in needed if part in self._strains]
        self._strains[joined] = np.vstack(strains or [0 * hit])
        self._stale.add(joined)

    def _unexplained(self, loads: Array, states: Array) -> Array:
        """Those that leave the event whichever subsystem is kept, if the others are put to rest."""
        states = _MARGIN * states
        for part in self.subsystems:
            states = states[self._scorer(states * (part.coordinates | loads)) < self._level]
        return states[self._scorer(states) >= self._level]

    def _strained_together(self, loads: Array) -> Array:
        """Rows in which every subsystem is close to failing, and the idle coordinates far out."""
        rng = self._rng
        sides = rng.choice([-1, 1], (_COMBINATIONS, self._scorer.dim))
        sides[::2] = self._signs * sides[::2, :1]
        rows = self._radius * rng.random((_COMBINATIONS, 1)) * sides * (self._uses == 0)
        for part in self.subsystems:
            if part not in self._strains:
                self._strains[part] = self._strained(part.tips, part.coordinates & ~loads)
            rows += rng.choice(self._strains[part], _COMBINATIONS)
        return rows

    def _strained(self, tips: Array, members: Array) -> Array:
        """Points outside the event: `tips` that lack a member or fall short, and others' noise."""
        rng = self._rng
        count = min(_STRAINS_A_MEMBER * int(members.sum()), _MOST_STRAINS)
        z = _MARGIN * rng.choice(tips, count) * members
        spared = np.argmax((z != 0) * rng.random(z.shape), axis=1)
        noise = self._radius * rng.random((count, 1)) * rng.uniform(-1, 1, z.shape) * (z == 0)
        z[np.arange(count)[::2], spared[::2]] = 0
        z[1::2] *= rng.uniform(*_SHORT, (count // 2, 1))
        z[count // 2 :] += noise[count // 2 :] * members
        safe = z[self._scorer(z) < self._level]
        return safe if len(safe) else 0 * tips


def _bearing_on(scorer: Scorer, tip: Array, loads: Array, rng: np.random.Generator) -> Array:
    """The coordinates that move the score at a `tip`: its own, and others found by group tests."""
    own = tip != 0
    # A factor of a product has no effect while the other is zero.
    base = np.where(tip, tip, _BACKGROUND * rng.choice([-1, 1], len(tip)))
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
    if np.sum(bears & ~own & ~loads) > (1 if own.sum() > 1 else MOST_LOADS):
        # Where several sums must pass, nudges can cancel in one that has some slack.
        bears[~bears] = moves(axes[~bears])
    return bears
