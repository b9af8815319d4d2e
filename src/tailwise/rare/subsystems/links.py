"""Join the subsystems that can fail together though none fails alone, as k of n can.

A link that is missed here is a set of modes that no later search looks for. So all subsystems are
brought to the brink at once, in many ways: if they are truly in series, the whole must hold.
"""

from itertools import compress

import numpy as np

from tailwise.rare.scorer import Scorer
from tailwise.rare.search.corners import corners_of
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.subsystems.subsystem import Subsystem, use_counts
from tailwise.utils.types import Array

# A point of the event is used this much further out, since slight loads may have been left out.
_MARGIN = 1.05
# A quick test, which shows the plainest links, combines so many tips that lack a member.
_QUICK_ROWS = 30
# The full test strains each subsystem in three styles. Each has a row for so many evaluations that
# remain for each member, within these limits.
_STYLES = 3
_BUDGET_A_STRAIN = 25
_STRAIN_COUNTS = 2, 8
# A far member lies this share of the radius out. If it fails there, it falls that short of its tip.
_FAR = 0.6, 1.0
_SHORT = 0.65, 0.98
# The strains are combined in so many batches, as far as this share of what remains allows.
_BATCH_ROWS = 60
_BATCH_COUNTS = 2, 25
_COMBINED_SHARE = 0.3
# The first few combinations that fail are followed up.
_FOLLOWED = 3
_BISECTIONS = 7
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

    @property
    def _idle(self) -> Array:
        return use_counts(self.subsystems, self._scorer.dim) == 0

    def join(self, states: Array) -> None:
        """Until no more links show, neither under strain nor in these `states` of the event."""
        self._join_seams()
        while self.join_next(states):
            pass

    def join_next(self, states: Array) -> bool:
        """Follow up the first few links that show. Returns whether any did."""
        count = len(self.subsystems)
        if count < 2:
            return False
        if self._join_first(self._quick_hits()):
            return True
        hits = self._strained_hits()
        has_joined = self._join_first(hits if len(hits) else self._unexplained(states))
        if len(self.subsystems) < count:
            # Where one link was this hard to find, there may be others that no test shows.
            self.subsystems = [Subsystem.joined(self.subsystems)]
        return has_joined

    def _join_first(self, hits: Array) -> bool:
        return sum(map(self._join_needed, hits[:_FOLLOWED])) > 0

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

    def _quick_hits(self) -> Array:
        """Failures with every subsystem at a tip that lacks a member, and idle coordinates out."""
        rng = self._rng
        z = self._idle_rows(_QUICK_ROWS)
        for part in self.subsystems:
            tips = rng.choice(part.tips, _QUICK_ROWS) * ~self._loads
            spared = np.argmax((tips != 0) * rng.random(tips.shape), axis=1)
            is_corner = np.count_nonzero(tips, axis=1) > 1
            tips[np.arange(_QUICK_ROWS), spared] = 0
            z += _MARGIN * tips * (is_corner & (not part.is_oblique))[:, None]
        return z[self._fails(z)]

    def _idle_rows(self, count: int) -> Array:
        """Half of them have the idle coordinates on one side, and the others on either."""
        sides = self._rng.choice([-1, 1], (count, self._scorer.dim))
        sides[::2] = self._signs * sides[::2, :1]
        return self._radius * self._rng.random((count, 1)) * sides * self._idle

    def _strained_hits(self) -> Array:
        """Failures with every subsystem strained, mostly all in one style."""
        rng = self._rng
        members = max(int(np.sum(~self._idle & ~self._loads)), 1)
        count = int(np.clip(self._scorer.remaining / _BUDGET_A_STRAIN / members, *_STRAIN_COUNTS))
        for part in self.subsystems:
            if part not in self._strains:
                self._strains[part] = self._strained(part, count)
        batches = _COMBINED_SHARE * self._scorer.remaining / _BATCH_ROWS
        for _ in range(int(np.clip(batches, *_BATCH_COUNTS))):
            z = self._idle_rows(_BATCH_ROWS)
            styles = rng.integers(_STYLES + 1, size=_BATCH_ROWS)
            for part in self.subsystems:
                strains = self._strains[part]
                own = np.where(styles < _STYLES, styles, rng.integers(_STYLES, size=_BATCH_ROWS))
                z += strains[own, rng.integers(strains.shape[1], size=_BATCH_ROWS)]
            if len(hits := z[self._fails(z)]):
                break
        return hits

    def _strained(self, part: Subsystem, count: int) -> Array:
        """Safe points, `count` in each style, with as many members far out as can be.

        They go to the harmful side, to either side, and to any height on the harmful side.
        """
        rng = self._rng
        shape = _STYLES, count, self._scorer.dim
        sides = np.broadcast_to(self._harmful, shape).copy()
        sides[1] *= rng.choice([-1, 1], shape[1:])
        brink = np.abs(part.tips).max(axis=0)
        brink = np.where(brink, brink, brink.max())
        far = self._radius * rng.uniform(*_FAR, shape)
        far[2] = brink.max() * rng.random(shape[1:])
        short = np.minimum(brink, far) * rng.uniform(*_SHORT, shape)
        tries = [(sides * heights).reshape(-1, shape[2]) for heights in (far, short)]
        z = np.zeros(tries[0].shape)
        members = np.flatnonzero(part.coordinates & ~self._loads)
        for turn in rng.permuted(np.tile(members, (len(z), 1)), axis=1).T:
            rows = np.arange(len(z))
            for values in tries:
                z[rows, turn[rows]] = values[rows, turn[rows]]
                rows = rows[self._fails(z[rows])]
            z[rows, turn[rows]] = 0
        return z.reshape(shape)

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
        # A link may be hard to meet again, so its tip is kept for the search.
        tips = corners_of(self._scorer, self._level, hit[None])
        if is_smooth := not len(tips):
            tips = last_inside(self._scorer, self._level, hit[None], 0 * hit, _BISECTIONS)
        link = Subsystem(np.zeros(len(hit), dtype=bool), tips, is_smooth)
        self._substitute(needed, Subsystem.joined([*needed, link]))
        return True
