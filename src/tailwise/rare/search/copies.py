"""Find a mode's copies: the same pattern at other places in a series, or with the opposite sign.

A peak response, or the worst window of a run of losses, has a mode for every instant. They are far
too many to find one by one, but each is much like the others, moved along the coordinates. A copy
is only a guess until the score confirms it, which takes one evaluation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from tailwise.rare.geometry import FARTHEST, unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# A ray is scored at these multiples of its first guess, which tell the distance behind any score.
_MULTIPLES = np.array([0, 0.3, 0.5, 0.65, 0.8, 0.9, 1, 1.1, 1.25, 1.5])
LONGEST = _MULTIPLES[-1]
# How many of the largest coordinates may stay in place, as a load or a stiffness would.
_HELD_COUNTS = 0, 1, 2, 4, 8
_TRIAL_SHIFTS = 8
# A shift is tried only if it keeps this share of the pattern's square within the series.
_TRIAL_KEPT = 0.7
_LEAST_KEPT = 0.15
# A trial shift must turn the pattern at least this far, or it would land in the same mode.
_TRIAL_COSINE = 0.75
# Shifting works if the second best trial is within this squared distance of the original, and
# needs no more coordinates held if it is within that.
_WORKS = 3.0
_WORKS_FULLY = 0.3
LEAST_SERIES = 30
"""Among fewer coordinates, the other searches find all modes."""
# Neighbouring copies may be this far apart, squared. Closer ones cost evaluations and time.
SPACING = 1.5


@dataclass(frozen=True)
class Ray:
    """The `scores` along ``held + t * moving``, at `_MULTIPLES` of t."""

    held: Array
    moving: Array
    scores: Array

    @classmethod
    def through(cls, scorer: Scorer, point: Array, movable: Array | None = None) -> "Ray":
        """Along the point's `movable` coordinates, by default all."""
        held = np.zeros(len(point)) if movable is None else point * ~movable
        moving = point - held
        return cls(
            held,
            moving,
            np.maximum.accumulate(_scores(scorer, held + np.outer(_MULTIPLES, moving))),
        )

    def _multiples(self, scores: Array) -> Array:
        """The least multiple at which the ray has each score."""
        after = np.clip(np.searchsorted(self.scores, scores), 1, len(_MULTIPLES) - 1)
        low, high = self.scores[after - 1], self.scores[after]
        with np.errstate(all="ignore"):
            parts = np.clip(np.nan_to_num((scores - low) / (high - low), nan=1), 0, 1)
        multiples = _MULTIPLES[after - 1] + parts * np.diff(_MULTIPLES)[after - 1]
        return np.where(scores > self.scores[0], multiples, 0)

    def entry(self, level: float) -> Array | None:
        """Where the ray enters the event, if it starts outside and does."""
        if not self.scores[0] < level <= self.scores[-1]:
            return None
        return self.held + self._multiples(np.array([level]))[0] * self.moving

    def copies(self, scorer: Scorer, patterns: Array) -> Array:
        """Points along these `patterns` that would score as this ray's own point does.

        The score is taken to rise on each as on this one. Those where it does not are left out.
        """
        moving = np.linalg.norm(self.moving) * unit_vectors(patterns)
        reached = self._multiples(_scores(scorer, self.held + moving))
        rises = reached > _MULTIPLES[1]
        return self.held + moving[rises] / reached[rises, None]


def _scores(scorer: Scorer, z: Array) -> Array:
    return scorer(np.clip(z, -FARTHEST, FARTHEST))


def find_movable(scorer: Scorer, level: float, point: Array) -> Array | None:
    """Which coordinates of this design point can be shifted to give others, if any can."""
    ranks = np.argsort(np.argsort(-np.abs(point)))
    best = None
    least_excess = _WORKS
    for count in _HELD_COUNTS:
        movable = ranks >= count
        shifts = _trial_shifts(point[movable])
        if len(shifts) < 2 or (ray := Ray.through(scorer, point, movable)).entry(level) is None:
            continue
        found = ray.copies(scorer, shifted(point, movable, shifts))
        if len(found) < 2:
            continue
        excess = np.sort(np.sum(found**2, axis=1))[1] - point @ point
        if excess < least_excess:
            best = movable
            least_excess = excess - _WORKS_FULLY
        if excess < _WORKS_FULLY:
            break
    return best


def spaced_shifts(pattern: Array) -> tuple[Array, Array]:
    """Those that take a pattern to ever earlier places, and to ever later ones."""
    lags, overlaps, kept = _lag_table(pattern)
    near = 2 * (1 - overlaps[lags > 0]) * (pattern @ pattern) < SPACING
    stride = max(int(np.argmin(near)), 1)
    lags = lags[(lags % stride == 0) & (kept > _LEAST_KEPT)]
    return lags[lags < 0][::-1], lags[lags > 0]


def _lag_table(pattern: Array) -> tuple[Array, Array, Array]:
    """Each shift, the cosine that it leaves with the pattern, and the share of its square kept."""
    size = len(pattern)
    shares = np.cumsum(pattern**2) / max(pattern @ pattern, 1e-300)
    kept = np.r_[1 - shares[-2::-1], shares[::-1]]
    products = signal.correlate(pattern, pattern) / max(pattern @ pattern, 1e-300)
    return np.arange(1 - size, size), products / np.sqrt(np.maximum(kept, 1e-12)), kept


def _trial_shifts(pattern: Array) -> Array:
    """A few, most of them short, since a system may change slowly along the series."""
    if len(pattern) < _TRIAL_SHIFTS:
        return np.empty(0, dtype=int)
    lags, overlaps, kept = _lag_table(pattern)
    lags = lags[(overlaps < _TRIAL_COSINE) & (kept > _TRIAL_KEPT)]
    lags = lags[np.argsort(np.abs(lags), kind="stable")]
    if len(lags) <= _TRIAL_SHIFTS:
        return lags
    return lags[np.unique(np.geomspace(1, len(lags) / 2, _TRIAL_SHIFTS).astype(int) - 1)]


def shifted(point: Array, movable: Array, shifts: Array) -> Array:
    """One row for each shift. What leaves the series at one end is lost."""
    size = int(movable.sum())
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(point[movable], size), size)
    patterns = np.zeros((len(shifts), len(point)))
    patterns[:, movable] = windows[size - shifts]
    return patterns
