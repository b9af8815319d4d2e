"""The score's gradient by finite differences, in far fewer evaluations than it has coordinates.

A response to a long series of inputs feels few of their frequencies, and a field few terms of its
expansion. So slopes are measured first in the directions in which earlier gradients lay. A few
slopes in random directions tell how much is still missing, and so when to stop.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from tailwise.rare.geometry import unit_vectors
from tailwise.rare.scorer import OutOfBudgetError, Scorer
from tailwise.utils.types import Array

STEP = 0.01
"""Of a finite difference: long enough for a score that is rounded, and short of its curvature."""
# More random slopes judge the missing part better. In few dimensions they would save nothing.
_PROBES = 10
_LEAST_PROBED_DIM = 30
# Drawing about a point that misses a design point by a squared distance raises the variance by exp
# of as much. A gradient may miss this much, or that much if the known span gives it cheaply.
_HARMLESS_MISS = 0.1
_MISS_IN_SPAN = 0.5
# One that the allowance cuts short is of use if it lacks less than this share of its square.
_MOST_MISSING = 0.3
# Slopes are taken in batches that grow by this share. Larger ones overshoot; smaller call more.
_GROWTH = 0.25
_LEAST_BATCH = 16
# So many coordinates may stand out from a series, as a system's parameters do from its noise.
_SPIKES = 8
_SMOOTHING = 5


@dataclass(frozen=True)
class _Frame:
    """Orthonormal directions: cosine waves over the `waved` coordinates, and the others' axes."""

    waved: Array

    def coefficients(self, vectors: Array) -> Array:
        return self._through(fft.dct, vectors)

    def vectors(self, coefficients: Array) -> Array:
        return self._through(fft.idct, coefficients)

    def _through(self, transform: Callable[..., Array], values: Array) -> Array:
        values = values.copy()
        if self.waved.any():
            values[..., self.waved] = transform(values[..., self.waved], norm="ortho")
        return values


@dataclass(frozen=True)
class _Plan:
    """The `order` in which to take a frame's directions, and how many will likely be needed."""

    frame: _Frame
    order: Array
    cost: int

    @classmethod
    def from_normals(cls, frame: _Frame, normals: Array, missing: float) -> "_Plan":
        energy = np.mean(frame.coefficients(normals) ** 2, axis=0)
        # A wave that one gradient lacks by its phase is still likely in the next.
        energy += ndimage.uniform_filter1d(energy, _SMOOTHING).clip(0)
        order = np.argsort(-energy.round(12), kind="stable")
        held = np.cumsum(energy[order]) / energy.sum()
        return cls(frame, order, int(np.sum(held < 1 - missing)) + 1)


class Gradients:
    """Measures gradients in an event that lies about `depth` from the origin.

    The orthonormal columns of `basis` span those measured so far.
    """

    def __init__(self, dim: int, depth: float) -> None:
        self.basis = np.empty((dim, 0))
        self._depth = depth
        self._normals = np.empty((0, dim))
        self._plan = _Plan(_Frame(np.full(dim, dim > _LEAST_PROBED_DIM)), np.arange(dim), dim)

    def at(
        self, scorer: Scorer, state: Array, score: float, rng: np.random.Generator
    ) -> Array | None:
        """None where the `score` is flat or infinite."""
        dim = len(state)

        def slopes(directions: Array) -> Array:
            return (scorer(state + STEP * directions) - score) / STEP

        if not np.isfinite(score):
            return None
        if dim <= _LEAST_PROBED_DIM:
            gradient = slopes(np.eye(dim))
            return self._noted(gradient) if _is_usable(gradient) else None
        probes = unit_vectors(rng.standard_normal((_PROBES, dim)))
        probed = slopes(probes)
        if not _is_usable(probed):
            return None

        def missing(part: Array) -> float:
            scale = np.abs(probed).max()
            rest = dim * np.mean(((probed - probes @ part) / scale) ** 2)
            return rest / (rest + np.sum((part / scale) ** 2))

        cannot_pay = scorer.remaining < self._plan.cost
        if cannot_pay or self.basis.shape[1] < self._plan.cost:
            gradient = self.basis @ slopes(self.basis.T)
            if not np.isfinite(gradient).all():
                return None
            if missing(gradient) < (
                _MOST_MISSING if cannot_pay else _MISS_IN_SPAN / self._depth**2
            ):
                return gradient
        if scorer.remaining < self._plan.cost:
            raise OutOfBudgetError
        coefficients = np.zeros(dim)
        done = 0
        while done < dim and scorer.remaining >= 1:
            count = int(min(max(_GROWTH * done, _LEAST_BATCH), scorer.remaining))
            chosen = self._plan.order[done : done + count]
            axes = (chosen[:, None] == np.arange(dim)).astype(float)
            coefficients[chosen] = slopes(self._plan.frame.vectors(axes))
            done += count
            if not np.isfinite(coefficients).all():
                return None
            gradient = self._plan.frame.vectors(coefficients)
            if missing(gradient) < _HARMLESS_MISS / self._depth**2:
                break
        if done < dim and missing(gradient) > _MOST_MISSING:
            raise OutOfBudgetError
        return self._noted(gradient) if gradient.any() else None

    def _noted(self, gradient: Array) -> Array:
        """Widen the span, and plan the next gradient in the frame that holds these most briefly."""
        normal = direction_of(gradient)
        new = normal - self.basis @ (normal @ self.basis)
        if new @ new > 1e-6:
            self.basis = np.column_stack([self.basis, new / np.linalg.norm(new)])
        self._normals = np.vstack([self._normals, normal])
        energy = np.sum(self._normals**2, axis=0)
        everywhere = np.ones(len(normal), dtype=bool)
        masks = ~everywhere, everywhere, np.argsort(np.argsort(-energy)) >= _SPIKES
        missing = _HARMLESS_MISS / self._depth**2
        plans = [_Plan.from_normals(_Frame(waved), self._normals, missing) for waved in masks]
        self._plan = min(plans, key=lambda plan: plan.cost)
        return gradient


def direction_of(gradient: Array) -> Array:
    """The unit vector, also of a gradient whose square would overflow or underflow."""
    scaled = gradient / np.abs(gradient).max()
    return scaled / np.linalg.norm(scaled)


def _is_usable(slopes: Array) -> bool:
    return bool(slopes.any() and np.isfinite(slopes).all())
