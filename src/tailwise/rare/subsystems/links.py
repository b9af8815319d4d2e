"""Join the subsystems that can fail together though none fails alone, as k of n can.

A link that is missed here is a set of modes that no later search looks for. So all subsystems are
brought to the brink at once, in many ways: if they are truly in series, the whole must hold.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from tailwise.rare.scorer import Scorer
from tailwise.rare.subsystems.subsystem import Subsystem, use_counts
from tailwise.utils.types import Array

# Each subsystem is strained in so many ways for each member, up to a limit.
_STRAINS_A_MEMBER = 4
_MOST_STRAINS = 32
# A strain that keeps all the members of a tip goes this share of the way to it.
_SHORT = 0.6, 0.95
# A point of the event is used this much further out, since slight loads may have been left out.
_MARGIN = 1.05
# A joined subsystem's members go this share of the way to failing: in most rows outright, while in
# the others they share out a total.
_FULL_STRAINS = np.r_[np.full(7, _MARGIN), 0.2, 0.4, 0.7]
# So many batches of so many combinations are tried, and the first few that fail are followed up.
_BATCHES = 5
_BATCH_ROWS = 20
_FOLLOWED = 3
# Under a load, the members lie about this far from zero, so that none tie, and are moved by that.
_BACKGROUND = 0.05
_TOUCH = 1e-5
# A subsystem moves the score if it does so by this share of the most that any does.
_LEAST_CHANGE = 0.002


class Links:
    """Works on `subsystems` that share `loads`. Idle coordinates go out to `radius`.

    `signs` are the sides on which the coordinates raise the variables.
    """

    def __init__(
        self,
        scorer: Scorer,
        level: float,
        subsystems: list[Subsystem],
        loads: Array,
        signs: Array,
        radius: float,
        rng: np.random.Generator,
    ) -> None:
        self.subsystems = subsystems
        self._scorer = scorer
        self._level = level
        self._loads = loads
        self._signs = signs
        self._radius = radius
        self._rng = rng
        harmful = np.sign(Subsystem.joined(subsystems).tips.sum(axis=0))
        self._harmful = np.where(harmful, harmful, signs)
        self._strains: dict[Subsystem, Array] = {}
        self._newly_joined: set[Subsystem] = set()

    @property
    def _idle(self) -> Array:
        return use_counts(self.subsystems, self._scorer.dim) == 0

    def join(self, states: Array) -> None:
        """Until no more links show, neither under strain nor in these `states` of the event."""
        self._join_seams()
        while len(self.subsystems) > 1:
            hits = self._strained_hits()
            if not len(hits) and self._strain_fully():
                continue
            hits = hits if len(hits) else self._unexplained(states)
            joins = [self._join_needed(hit) for hit in hits[:_FOLLOWED]]
            if not any(joins):
                break

    def _fails(self, z: Array) -> Array:
        return self._scorer(z) >= self._level

    def _substitute(self, parts: list[Subsystem], joined: Subsystem) -> None:
        self.subsystems = [*(part for part in self.subsystems if part not in parts), joined]

    def _join_seams(self) -> None:
        """Under a true load, one subsystem leads the score. At a seam in a field, both sides do."""
        loads = self._loads
        axes = self._radius * np.eye(len(loads))[loads]
        for point in np.vstack([axes, -axes]):
            background, touch = self._rng.standard_normal((2, len(loads))) * ~loads
            touched = np.array([0 * loads, *(part.coordinates for part in self.subsystems)])
            scores = self._scorer(point + _BACKGROUND * background + _TOUCH * touch * touched)
            if np.isfinite(scores).all():
                changes = np.abs(scores[1:] - scores[0])
                moving = list(compress(self.subsystems, changes > _LEAST_CHANGE * changes.max()))
                if len(moving) > 1:
                    self._substitute(moving, Subsystem.joined(moving))

    def _strained_hits(self) -> Array:
        """Failures with every subsystem strained, and the idle coordinates far out."""
        rng = self._rng
        for part in self.subsystems:
            if part not in self._strains:
                self._strains[part] = self._strained(part)
        for _ in range(_BATCHES):
            sides = rng.choice([-1, 1], (_BATCH_ROWS, self._scorer.dim))
            sides[::2] = self._signs * sides[::2, :1]
            z = self._radius * rng.random((_BATCH_ROWS, 1)) * sides * self._idle
            z += sum(rng.choice(self._strains[part], _BATCH_ROWS) for part in self.subsystems)
            if len(hits := z[self._fails(z)]):
                break
        return hits

    def _strained(self, part: Subsystem) -> Array:
        """Safe points: tips that lack a member or fall short, half with noise in the others."""
        rng = self._rng
        members = part.coordinates & ~self._loads
        count = min(_STRAINS_A_MEMBER * int(members.sum()), _MOST_STRAINS)
        z = _MARGIN * rng.choice(part.tips, count) * members
        spared = np.argmax((z != 0) * rng.random(z.shape), axis=1)
        noise = self._radius * rng.random((count, 1)) * rng.uniform(-1, 1, z.shape) * (z == 0)
        z[np.arange(count)[::2], spared[::2]] = 0
        z[1::2] *= rng.uniform(*_SHORT, (count // 2, 1))
        z[count // 2 :] += noise[count // 2 :] * members
        safe = z[~self._fails(z)]
        return safe if len(safe) else 0 * part.tips

    def _strain_fully(self) -> bool:
        """Fail as many members as can be in each newly joined subsystem. Returns if there was any.

        Their parts' strains, one at a time, would seldom reach a link at the end of a long chain.
        """
        parts = [part for part in self.subsystems if part in self._newly_joined]
        self._newly_joined.clear()
        for part in parts:
            members = np.flatnonzero(part.coordinates & ~self._loads)
            values = np.abs(part.tips).max() * np.outer(_FULL_STRAINS, self._harmful)
            z = np.zeros(values.shape)
            rows = np.arange(len(z))
            for turn in self._rng.permuted(np.tile(members, (len(z), 1)), axis=1).T:
                trials = z.copy()
                trials[rows, turn] = values[rows, turn]
                z = np.where(self._fails(trials)[:, None], z, trials)
            self._strains[part] = np.vstack([z, z, self._rng.choice(self._strains[part], len(z))])
        return bool(parts)

    def _unexplained(self, states: Array) -> Array:
        """Those that leave the event whichever subsystem is kept, if the others are at zero."""
        states = _MARGIN * states
        for part in self.subsystems:
            states = states[~self._fails(states * (part.coordinates | self._loads))]
        return states[self._fails(states)]

    def _join_needed(self, hit: Array) -> bool:
        """Zero all that a `hit` can spare, and join the others. Returns whether that is news."""
        idle = self._idle
        if self._fails((hit * ~idle)[None])[0]:
            hit = hit * ~idle
        axes = np.eye(len(hit), dtype=bool)[idle & (hit != 0)]
        needed = []
        for part in [*(Subsystem(axis, hit[None][:0]) for axis in axes), *self.subsystems]:
            spared = hit * (self._loads | ~part.coordinates)
            if self._fails(spared[None])[0]:
                hit = spared
            else:
                needed.append(part)
        if not needed or (len(needed) == 1 and needed[0] in self.subsystems):
            return False
        self._harmful = np.where(idle & (hit != 0), np.sign(hit), self._harmful)
        joined = Subsystem.joined(needed)
        joined = joined if len(joined.tips) else replace(joined, tips=hit[None])
        self._substitute(needed, joined)
        strains = [self._strains[part] for part in needed if part in self._strains]
        self._strains[joined] = np.vstack(strains or [0 * hit])
        self._newly_joined.add(joined)
        return True
