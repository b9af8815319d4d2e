"""Collect the design points of a smooth score's tangent planes, until they cover the event.

States in the event are mostly noise in high dimension, but the score's gradients at them are not.
"""

from contextlib import suppress
from enum import Enum, auto

import numpy as np
from scipy import stats

from tailwise.rare.densities.shell import Shell
from tailwise.rare.geometry import unit_vectors
from tailwise.rare.importance import outside
from tailwise.rare.scorer import OutOfBudgetError, Scorer
from tailwise.rare.search.copies import LEAST_SERIES, LONGEST, Ray, find_movable
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.gradients import Gradients, direction_of
from tailwise.rare.search.planes import Planes, gaps, margins
from tailwise.utils.types import Array

# A border is flat if the ray through a plane's design point enters within this distance of it.
_FLAT = 0.25
# A curved one has a new plane at every state, so it gets this many, or this share of the budget.
_MOST_CURVED = 32
_CURVED_SHARE = 0.1
# A gradient that so few coordinates carry, while half of all and all but so many are below this,
# belongs to an axis or a corner, which other searches find.
_FEWEST_COORDINATES = 5
_IDLE = 0.03
_MOST_IN_CORNER = 12
# With fewer evaluations left, copies cost too much.
_LEAST_TO_COPY = 1000
_MANY_COPIES = 120
# A search ends after so many gradients that are of no use, or show modes that do not matter.
_MOST_FAILURES = 2
_MOST_NEGLIGIBLE = 6
# It also ends after so many known planes in a row, and one more for so many that were new.
_PATIENCE = 3
_PLANES_A_CHECK = 4
_MOST_PATIENCE = 15
# Among many planes, a state that falls short of one by less than this would show nothing new.
_COVERED = 0.4
# Draws about the known planes do not reach one that leaves this gap. The latest few are judged.
_UNBRIDGED_GAP = 8
_RECENT = 10
_UNFOUND_IF_ALL_FAR = 0.6
# So many planes, with cosines under this between neighbours, are a small sample of many more.
_COUNTLESS = 20
_UNLIKE_COSINE = 0.7
# A state further than this inside the event says little of where the plane lies.
_MOST_OVERSHOOT = 1.0
# More of these find a point nearer the edge of the event, at an evaluation each.
_BISECTIONS = 5
# A design point may fall just short of its border, so it is tested this much further out.
_BEYOND = 1.05
# A design point nearer than this to the origin stands for no rare mode.
_LEAST_DEPTH = 0.5
# To look elsewhere, the known directions are shrunk to this share in the best of so many points
# for each plane, up to that many planes.
_SHRUNK = 0.1
_TRIES_ELSEWHERE = 2
_MOST_TRIES = 40


class _Find(Enum):
    """What a gradient showed."""

    FLAT = auto()
    CURVED = auto()
    KNOWN = auto()
    NEGLIGIBLE = auto()
    USELESS = auto()


_NEWS = {_Find.FLAT, _Find.CURVED}


class Tangents:
    """A search that can go on later, in an event that lies about `depth` from the origin.

    Its rays end at `radius`.

    `measured` are the design points that gradients gave. `planes` holds those that lie on the
    event's border, and all copies.
    """

    def __init__(
        self, dim: int, level: float, depth: float, radius: float, rng: np.random.Generator
    ) -> None:
        self.measured = np.empty((0, dim))
        self.planes = Planes(dim)
        self._level = level
        self._depth = depth
        self._radius = radius
        self._rng = rng
        self._gradients = Gradients(dim, depth)
        self._finds: list[_Find] = []
        self._gaps: list[float] = []
        self._curved_cost = 0
        self._is_finished = True
        self._met_corner = self._takes_sparse = False
        self._movable: Array | None = None
        self._copy_trials = _MOST_FAILURES * (dim >= LEAST_SERIES)

    @property
    def known(self) -> Array:
        return np.vstack([self.planes.points, self.measured])

    @property
    def is_smooth(self) -> bool:
        """Whether the gradients so far have shown borders that move with many coordinates, only."""
        return bool(len(self.measured)) and not self._met_corner

    @property
    def is_series(self) -> bool:
        """Whether copies of the modes run along the coordinates. A few can be chance."""
        return self._movable is not None and len(self.planes.points) > _MANY_COPIES

    @property
    def flat_count(self) -> int:
        return self._finds.count(_Find.FLAT)

    @property
    def _patience(self) -> int:
        return min(
            _PATIENCE + max(len(self.measured), self.flat_count) // _PLANES_A_CHECK, _MOST_PATIENCE
        )

    @property
    def unfound(self) -> float:
        """A guess at the share of the event yet to be found, if the search ran out.

        It is that of two more planes, or more if the latest ones lay far from all before them.
        """
        if dropped := self.planes.dropped:
            return dropped / (dropped + len(self.planes.points))
        if self._is_finished:
            return 0.0
        far = np.mean(np.array(self._gaps[-_RECENT:] or [0]) > _UNBRIDGED_GAP)
        return max(2 / (self.flat_count + 1), _UNFOUND_IF_ALL_FAR * float(far))

    @property
    def are_countless(self) -> bool:
        """Whether the search ran out among many planes, most of them unlike any other."""
        if self._is_finished or self._movable is not None or len(self.measured) < _COUNTLESS:
            return False
        normals = unit_vectors(self.measured)
        nearest = np.sort(np.abs(normals @ normals.T), axis=1)[:, -2]
        return bool(np.median(nearest) < _UNLIKE_COSINE)

    def adopt(self, points: Array) -> None:
        """Take design points that few coordinates carry, and look for more such from now on."""
        count = len(self.planes.points)
        self.planes.add(points)
        self._finds += [_Find.FLAT] * (len(self.planes.points) - count)
        self._takes_sparse |= len(self.planes.points) - count > _PATIENCE

    def leave_to(self, shell: Shell) -> None:
        """Forget the planes that touch a round border, which has one in every direction."""
        elsewhere = outside([shell], _BEYOND * self.measured)
        if np.sum(~elsewhere) > _PATIENCE:
            points = self.planes.points
            self.planes.points = points[outside([shell], _BEYOND * points)]
            self.measured = self.measured[elsewhere]
            self._finds = [_Find.FLAT] * len(self.measured)
            self._is_finished = True
            self._movable = None

    def extend(self, scorer: Scorer, states: Array, allowance: float) -> bool:
        """Add planes through some of the `states`, and others. Returns whether any is new."""
        before = len(self._finds)
        curved_allowance = _CURVED_SHARE * scorer.limit
        if self.flat_count or self._movable is not None:
            self._curved_cost = 0
        is_finished = False
        with scorer.at_most(allowance):
            self._follow(scorer, states, curved_allowance)
            # States spread over the instants of a series, so they are a fair test of its copies.
            is_finished = self._movable is not None
            if self.flat_count or self._curved_cost < curved_allowance:
                self._look_elsewhere(scorer)
            is_finished = True
        finds = {*self._finds[before:]}
        self._is_finished = is_finished or (self._is_finished and _Find.FLAT not in finds)
        return bool(_NEWS & finds)

    def _follow(self, scorer: Scorer, states: Array, curved_allowance: float) -> None:
        beyond = margins(states, self.known)
        unused = np.ones(len(states), dtype=bool)
        first = len(self._finds)
        while unused.any() and self._curved_cost < curved_allowance:
            # The state furthest from all planes is the likeliest to show a new one. But in the
            # corner between several planes every state is beyond them all, so chance has a turn.
            keys = self._rng.random(len(states)) if np.sum(~unused) % 3 == 1 else beyond
            index = np.argmin(np.where(unused, keys, np.inf))
            unused[index] = False
            spent = scorer.evaluations
            count = len(self.planes.points)
            self._finds.append(self._add(scorer, self._through(scorer, states[index])))
            if self._finds[-1] is not _Find.FLAT:
                self._curved_cost += scorer.evaluations - spent
            added = np.vstack([self.planes.points[count:], self.measured[-1:]])
            beyond = np.maximum(beyond, margins(states, added))
            if self._is_exhausted(self._finds[first:], is_covered=beyond.min() > -_COVERED):
                break

    def _is_exhausted(self, finds: list[_Find], *, is_covered: bool) -> bool:
        patience = self._patience
        return (
            (len(finds) > patience and not _NEWS & {*finds[-patience:]})
            or (is_covered and min(len(finds), self.flat_count) > _PATIENCE)
            or finds.count(_Find.USELESS) >= _MOST_FAILURES
            or finds.count(_Find.CURVED) >= _MOST_CURVED
        )

    def _look_elsewhere(self, scorer: Scorer) -> None:
        """Where the known planes are held down, the gradient is that of one not yet seen."""
        failures = negligible = 0
        while len(self.known) and negligible < _MOST_NEGLIGIBLE:
            if failures >= max(self._patience - _PATIENCE, _MOST_FAILURES):
                break
            point = self._along_gradient(scorer, self._unexplained(scorer))
            # Such a point lies on the border whatever its shape, so the other planes must tell.
            self._finds.append(find := self._add(scorer, point, may_be_flat=self.flat_count > 0))
            negligible += find is _Find.NEGLIGIBLE
            failures = 0 if find is _Find.FLAT else failures + (find is not _Find.NEGLIGIBLE)

    def _unexplained(self, scorer: Scorer) -> Array:
        """Of some random points, the one whose score most exceeds what the known planes suggest."""
        basis = self._gradients.basis
        z = self._rng.standard_normal(
            (max(self._patience, min(self.flat_count, _MOST_TRIES)) * _TRIES_ELSEWHERE, len(basis))
        )
        z -= (1 - _SHRUNK) * z @ basis @ basis.T
        ranks = stats.rankdata(scorer(z))
        if self.flat_count <= _PATIENCE:
            return z[np.argmax(ranks)]
        known = self.known
        order = np.argsort(-np.max(z @ known.T / np.sum(known**2, axis=1), axis=1))
        # The known planes alone would rank the scores in that order.
        return z[order[np.argmax(ranks[order] - np.minimum.accumulate(ranks[order]))]]

    def _through(self, scorer: Scorer, state: Array) -> Array | None:
        """The design point of the tangent plane at a state in the event, or near it."""
        score = scorer(state[None])[0]
        gradient = self._gradients.at(scorer, state, score, self._rng)
        if gradient is None and score >= self._level:
            # A score that is capped, as a layer's loss is, still has a slope short of the event.
            edge = last_inside(scorer, self._level, state[None], state[None] / 2, _BISECTIONS)[0]
            return self._along_gradient(scorer, edge - state / 2**_BISECTIONS)
        if gradient is None:
            return None
        normal = direction_of(gradient)
        if score < self._level and (entry := self._entry_along(scorer, normal)) is not None:
            return entry
        overshoot = np.clip((score - self._level) / (normal @ gradient), 0, _MOST_OVERSHOOT)
        return normal * max(normal @ state - overshoot, _LEAST_DEPTH)

    def _along_gradient(self, scorer: Scorer, z: Array) -> Array | None:
        """Where the ray from the origin in the direction of the gradient at `z` enters."""
        gradient = self._gradients.at(scorer, z, scorer(z[None])[0], self._rng)
        return None if gradient is None else self._entry_along(scorer, direction_of(gradient))

    def _entry_along(self, scorer: Scorer, normal: Array) -> Array | None:
        entry = self._entry(scorer, self._depth * normal)
        if entry is None and self._radius > LONGEST * self._depth:
            entry = self._entry(scorer, self._radius / LONGEST * normal)
        return entry

    def _entry(self, scorer: Scorer, guess: Array) -> Array | None:
        return Ray.through(scorer, guess).entry(self._level)

    def _add(self, scorer: Scorer, point: Array | None, *, may_be_flat: bool = True) -> _Find:
        """Keep a design point and its copies, if they are new."""
        if point is None or self.planes.dropped:
            return _Find.USELESS
        self._gaps.append(gap := gaps(point[None], self.known)[0])
        if gap < self.planes.least_gap:
            return _Find.KNOWN
        if not self.planes.matter(point[None])[0]:
            return _Find.NEGLIGIBLE
        entry = self._entry(scorer, point)
        is_flat = may_be_flat and entry is not None and np.linalg.norm(entry - point) < _FLAT
        if self._movable is not None and not is_flat:
            # A plane that touches a curved border far from its tip passes too near the origin.
            nearest = np.linalg.norm(self.planes.points, axis=1).min()
            point = point * max(nearest / np.linalg.norm(point), 1)
        elif entry is not None and self._proves_movable(scorer, entry) and not is_flat:
            # The state's noise would pass to every copy, and a second gradient has less.
            point = entry
            with suppress(OutOfBudgetError):
                refined = self._along_gradient(scorer, entry)
                point = entry if refined is None else refined
        if self._movable is None and _is_sparse(point) and not (self._takes_sparse and is_flat):
            self._met_corner = True
            return _Find.USELESS
        is_news = gap > self.planes.wide_gap
        self.measured = np.vstack([self.measured, point])
        if is_flat or self._movable is not None:
            self.planes.add(point[None])
            ray = Ray.through(scorer, point, self._movable)
            if ray.entry(self._level) is not None:
                self.planes.add_copies(scorer, ray, self._movable if is_news else None)
        if not is_news:
            return _Find.KNOWN
        return _Find.FLAT if is_flat else _Find.CURVED

    def _proves_movable(self, scorer: Scorer, entry: Array) -> bool:
        """Try whether shifts of this point are modes too, unless that is known or given up."""
        if self._movable is not None or not self._copy_trials or scorer.remaining < _LEAST_TO_COPY:
            return False
        self._copy_trials -= 1
        self._movable = find_movable(scorer, self._level, entry)
        return self._movable is not None


def _is_sparse(point: Array) -> bool:
    normal = direction_of(point)
    is_narrow = np.sum(np.abs(normal) >= _IDLE) <= min(len(normal) // 2, _MOST_IN_CORNER)
    return bool(is_narrow and np.sum(normal**4) > 1 / _FEWEST_COORDINATES)
