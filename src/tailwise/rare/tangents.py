"""Collect the design points of a smooth score's tangent planes, until they cover the event.

States in the event are mostly noise in high dimension, but the score's gradients at them are not.
"""

from enum import Enum, auto
from itertools import product

import numpy as np

from tailwise.rare.copies import SPACING, Ray, find_movable, shifted_patterns
from tailwise.rare.geometry import half_space_log_masses, squared_distances, unit_vectors
from tailwise.rare.gradients import Gradients, direction_of
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# More points cover more modes, and every draw is weighed against each.
# Past the first number, room is kept for modes that differ ever more from the known ones.
_MANY_POINTS = 1000
_MOST_POINTS = 4000
# A point is kept if it has this share of the heaviest one's mass.
_LEAST_MASS = 3e-4
# A curved border has a new plane at every state, so it gets this many, or this share of the budget.
_MOST_CURVED = 32
_CURVED_SHARE = 0.1
# A border is flat if the ray through a plane's design point enters within this distance of it.
_FLAT = 0.25
# A gradient that so few coordinates carry is an axis or a corner, which other searches find.
_FEWEST_COORDINATES = 5
# In fewer dimensions gradients find all modes, and with fewer evaluations left copies cost too much.
_LEAST_COPIED_DIM = 30
_LEAST_TO_COPY = 1000
# Copies are tried outwards, until none in a batch matters. Larger batches bridge longer lulls.
_COPIES_A_BATCH = 40
_MOST_FAILURES = 2
_MOST_NEGLIGIBLE = 6
# A point is kept if it leaves the first gap to the known ones, and is news if it leaves the second.
_LEAST_GAP = SPACING / 2
_WIDE_GAP = 2.5
# A search ends after so many known planes in a row, and one more for so many that were new.
_PATIENCE = 3
_PLANES_A_CHECK = 4
_MOST_PATIENCE = 15
# Among many planes, a state that falls short of one by less than this would show nothing new.
_COVERED = 0.4
# So many planes, with cosines under this between neighbours, are a small sample of many more.
_COUNTLESS = 20
_UNLIKE_COSINE = 0.7
# A state further than this inside the event says little of where the plane lies.
_MOST_OVERSHOOT = 1.0
# To look elsewhere, the known directions are shrunk to this share in the best of so many points.
_SHRUNK = 0.1
_TRIES_ELSEWHERE = 6
# A design point this far outside a span, squared, raises the variance by exp of as much.
_HARMLESS_LOSS = 0.05


class _Find(Enum):
    """What a gradient showed."""

    FLAT = auto()
    CURVED = auto()
    KNOWN = auto()
    NEGLIGIBLE = auto()
    USELESS = auto()


_NEWS = {_Find.FLAT, _Find.CURVED}


class Tangents:
    """Design `points`: those `measured` by gradients, and their copies.

    The event lies about `depth` from the origin.
    """

    def __init__(self, dim: int, level: float, depth: float, rng: np.random.Generator) -> None:
        self.points = self.measured = np.empty((0, dim))
        self._finds: list[_Find] = []
        self._is_finished = True
        self._level = level
        self._depth = depth
        self._rng = rng
        self._gradients = Gradients(dim, depth)
        self._movable: Array | None = None
        self._copy_trials = _MOST_FAILURES * (dim >= _LEAST_COPIED_DIM)

    @property
    def unfound(self) -> float:
        """A guess at the share of the event yet to be found, if the search stopped among finds."""
        count = self._finds.count(_Find.FLAT)
        return 1 / count if count and not self._is_finished else 0.0

    @property
    def are_countless(self) -> bool:
        """Whether the search ran out among many planes, most of them unlike any other."""
        if self._is_finished or self._movable is not None or len(self.measured) < _COUNTLESS:
            return False
        normals = unit_vectors(self.measured)
        nearest = np.sort(np.abs(normals @ normals.T), axis=1)[:, -2]
        return bool(self.unfound and np.median(nearest) < _UNLIKE_COSINE)

    @property
    def _has_many_planes(self) -> bool:
        return self._finds.count(_Find.FLAT) > _PATIENCE

    def extend(self, scorer: Scorer, states: Array, allowance: float) -> bool:
        """Add planes through some of the `states`, and others. Returns whether any is new."""
        before = len(self._finds)
        self._is_finished = False
        curved_allowance = _CURVED_SHARE * scorer.limit
        with scorer.at_most(allowance):
            self._follow(scorer, states, curved_allowance)
            self._look_elsewhere(scorer)
            self._is_finished = True
        return bool(_NEWS & {*self._finds[before:]})

    def _follow(self, scorer: Scorer, states: Array, curved_allowance: float) -> None:
        margins = _margins(states, np.vstack([self.points, self.measured]))
        unused = np.ones(len(states), dtype=bool)
        finds: list[_Find] = []
        for turn in range(len(states)):
            # The state furthest from all planes is the likeliest to show a new one. But in the
            # corner between several planes every state is beyond them all, so chance has a turn.
            keys = self._rng.random(len(states)) if turn % 3 == 1 else margins
            index = np.argmin(np.where(unused, keys, np.inf))
            unused[index] = False
            spent = scorer.evaluations
            known = len(self.points)
            point = self._design_point(scorer, states[index])
            finds.append(self._add(scorer, point))
            self._finds.append(finds[-1])
            added = np.vstack([self.points[known:], self.measured[-1:]])
            margins = np.maximum(margins, _margins(states, added))
            curved_allowance -= (scorer.evaluations - spent) * (finds[-1] is not _Find.FLAT)
            patience = min(_PATIENCE + len(self.measured) // _PLANES_A_CHECK, _MOST_PATIENCE)
            is_quiet = turn >= patience and not _NEWS & {*finds[-patience:]}
            is_quiet |= turn >= _PATIENCE and margins.min() > -_COVERED and self._has_many_planes
            if is_quiet or finds.count(_Find.USELESS) >= _MOST_FAILURES:
                break
            if finds.count(_Find.CURVED) >= _MOST_CURVED or curved_allowance <= 0:
                break

    def _look_elsewhere(self, scorer: Scorer) -> None:
        """Where the known planes are held down, the gradient is that of one not yet seen."""
        failures = negligible = 0
        while failures < _MOST_FAILURES and negligible < _MOST_NEGLIGIBLE and len(self.measured):
            basis = self._gradients.basis
            z = self._rng.standard_normal((_TRIES_ELSEWHERE, len(basis)))
            z -= (1 - _SHRUNK) * z @ basis @ basis.T
            point = self._design_point(scorer, z[np.argmax(scorer(z))], by_ray=True)
            find = self._add(scorer, point)
            self._finds.append(find)
            negligible += find is _Find.NEGLIGIBLE
            failures = 0 if find is _Find.FLAT else failures + (find is not _Find.NEGLIGIBLE)

    def _design_point(self, scorer: Scorer, state: Array, *, by_ray: bool = False) -> Array | None:
        """Of the tangent plane at `state`; outside the event, where the plane's normal enters."""
        score = scorer(state[None])[0]
        gradient = self._gradients.at(scorer, state, score, self._rng)
        if gradient is None:
            return None
        normal = direction_of(gradient)
        if by_ray or score < self._level:
            entry = self._entry(scorer, self._depth * normal)
            if entry is not None or by_ray:
                return entry
        overshoot = np.clip((score - self._level) / (normal @ gradient), 0, _MOST_OVERSHOOT)
        return normal * (normal @ state - overshoot)

    def _entry(self, scorer: Scorer, guess: Array) -> Array | None:
        return Ray.through(scorer, guess).entry(self._level)

    def unknown(self, points: Array) -> Array:
        """Those of the `points` that lie well clear of the known design points' half-spaces."""
        return points[_gaps(points, self.points) > _WIDE_GAP]

    def _matters(self, points: Array) -> Array:
        heaviest = half_space_log_masses(np.vstack([self.points, points])).max(initial=-np.inf)
        return half_space_log_masses(points) > heaviest + np.log(_LEAST_MASS)

    def _add(self, scorer: Scorer, point: Array | None) -> _Find:
        """Keep a design point and its copies, if they are new."""
        if point is None or len(self.points) >= _MOST_POINTS:
            return _Find.USELESS
        if (gap := _gaps(point[None], np.vstack([self.points, self.measured]))[0]) < _LEAST_GAP:
            return _Find.KNOWN
        if not self._matters(point[None])[0]:
            return _Find.NEGLIGIBLE
        entry = self._entry(scorer, point)
        is_flat = entry is not None and np.linalg.norm(entry - point) < _FLAT
        can_copy = self._copy_trials and scorer.remaining > _LEAST_TO_COPY
        if entry is not None and self._movable is None and can_copy:
            self._copy_trials -= 1
            self._movable = find_movable(scorer, self._level, entry)
            if self._movable is not None and not is_flat:
                # The state's noise would pass to every copy, and a second gradient has less.
                refined = self._design_point(scorer, entry, by_ray=True)
                point = entry if refined is None else refined
        elif self._movable is not None and not is_flat:
            # A plane that touches a curved border far from its tip passes too near the origin.
            point = point * max(
                np.linalg.norm(self.points, axis=1).min() / np.linalg.norm(point), 1
            )
        if self._movable is None and np.sum(direction_of(point) ** 4) > 1 / _FEWEST_COORDINATES:
            return _Find.USELESS
        self.measured = np.vstack([self.measured, point])
        is_news = gap > _WIDE_GAP * (1 + (len(self.points) / _MANY_POINTS) ** 2)
        if is_flat or self._movable is not None:
            self._keep(point[None])
            self._copy(scorer, point, self._movable if is_news else None)
        if not is_news:
            return _Find.KNOWN
        return _Find.FLAT if is_flat else _Find.CURVED

    def _copy(self, scorer: Scorer, point: Array, movable: Array | None) -> None:
        """Keep its mirror image, and its shifts in the `movable` coordinates."""
        ray = Ray.through(scorer, point, self._movable)
        if ray.entry(self._level) is None:
            return
        mirrored = ray.copies(scorer, -ray.moving[None])
        signs = (1, -1) if self._matters(mirrored).any() else (1,)
        self._keep(mirrored)
        if movable is None:
            return
        for patterns, sign in product(shifted_patterns(point, movable), signs):
            moved = sign * np.linalg.norm(ray.moving) * unit_vectors(patterns)
            unknown = moved[_gaps(ray.held + moved, self.points) > SPACING]
            for start in range(0, len(unknown), _COPIES_A_BATCH):
                found = ray.copies(scorer, unknown[start:][:_COPIES_A_BATCH])
                if not self._matters(found).any():
                    break
                self._keep(found)

    def _keep(self, points: Array) -> None:
        """Add those that matter, the nearest first, unless they crowd one that is kept."""
        points = points[self._matters(points) & (_gaps(points, self.points) > _LEAST_GAP)]
        points = points[np.argsort(np.sum(points**2, axis=1), kind="stable")]
        free = np.ones(len(points), dtype=bool)
        for index, crowded in enumerate(squared_distances(points, points) < _LEAST_GAP):
            if free[index]:
                free[index + 1 :] &= ~crowded[index + 1 :]
        self.points = np.vstack([self.points, points[free]])[:_MOST_POINTS]


def _margins(z: Array, points: Array) -> Array:
    """How far each row lies beyond the plane of a design point, at most."""
    depths = np.linalg.norm(points, axis=1)
    return (z @ (points / depths[:, None]).T - depths).max(axis=1, initial=-np.inf)


def _gaps(points: Array, known: Array) -> Array:
    """How far each lies from the half-spaces of those `known`: a squared distance on the border."""
    return -2 * np.linalg.norm(points, axis=1) * _margins(points, known)


def span(points: Array, known: Array | None = None) -> Array:
    """Orthonormal columns, after those `known`, that hold all of the points but a harmless part."""
    basis = np.empty((points.shape[1], 0)) if known is None else known
    _, lengths, directions = np.linalg.svd(points - points @ basis @ basis.T, full_matrices=False)
    count = max(np.sum(lengths**2 > _HARMLESS_LOSS), known is None)
    return np.column_stack([basis, directions[:count].T])
