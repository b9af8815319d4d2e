"""A user's score as a function of the latent space: checked, counted and held to a budget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial

import numpy as np

from tailwise.errors import InputError
from tailwise.mcmc.kernels import Chains, Kernel, pcn
from tailwise.mcmc.tuning import tuned
from tailwise.model import Model
from tailwise.rare.geometry import embedded
from tailwise.rare.scores import advising, as_columns, refuse_nan
from tailwise.rare.system import System
from tailwise.utils.advice import BUDGET
from tailwise.utils.progress import progress_bar
from tailwise.utils.types import Array

Score = Callable[[Array], Array]


class LevelNotReachedError(InputError):
    """No evaluation reached the event, which may be impossible."""


class OutOfBudgetError(Exception):
    """The next evaluation would pass the limit. Drivers catch this; users never see it."""


class Scorer:
    """Scores latent points. Use it in a ``with`` block, which clears its progress bar."""

    def __init__(
        self, model: Model, score: Score | None, budget: float, system: System | None = None
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"The model must be a Joint or a copula, not {model!r}.")
        if not callable(score):
            raise InputError(f"score must be a function of an (n, dim) array, not {score!r}.")
        self.model = model
        self.dim = model.latent_dim
        self.score = score
        self.limit = budget
        self.system = system
        self.prepare_for(budget)
        self.evaluations = 0
        self.highest = -np.inf
        self.highest_point = np.zeros(model.latent_dim)
        self._bar = progress_bar(budget, " scores")

    def __enter__(self) -> "Scorer":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    @property
    def remaining(self) -> float:
        return self.limit - self.evaluations

    def prepare_for(self, rows: float) -> None:
        """Choose the latent map that suits a job of this many rows."""
        self._latent_map = self.model._latent_map(int(min(rows, 10**6)))

    def to_points(self, z: Array) -> Array:
        """The points at which latent points are scored."""
        return self._latent_map(z)

    def recipe(self) -> Callable[[float], "Scorer"]:
        """Makes a like scorer from a budget, for later use. It pickles if the score does."""
        return partial(Scorer, self.model, self.score, system=self.system)

    @contextmanager
    def stage(self, budget: float) -> Iterator["Scorer"]:
        """A scorer with a count and a budget of its own, for a run within this one."""
        stage = copy(self)
        stage.limit = budget
        stage.evaluations = 0
        try:
            yield stage
        finally:
            self.evaluations += stage.evaluations
            self.highest = stage.highest
            self.highest_point = stage.highest_point

    @contextmanager
    def mapped(self, place: Callable[[Array], Array], budget: float) -> Iterator["Scorer"]:
        """A stage in other coordinates, which `place` takes to the latent ones."""
        stage = copy(self)
        stage.limit = budget
        stage.evaluations = 0
        stage.to_points = lambda z: self.to_points(place(z))  # type: ignore[method-assign]
        stage._evaluate = lambda z: self._evaluate(place(z))  # type: ignore[method-assign]
        try:
            yield stage
        finally:
            self.evaluations += stage.evaluations

    @contextmanager
    def within(self, coordinates: Array, rest: Array | float, budget: float) -> Iterator["Scorer"]:
        """A stage in these `coordinates` alone, with the others as in `rest`."""
        with self.mapped(partial(embedded, coordinates, rest), budget) as stage:
            stage.dim = int(coordinates.sum())
            stage.highest = -np.inf
            yield stage

    @contextmanager
    def at_most(self, evaluations: float) -> Iterator[None]:
        """Give a stage a limit of its own, and leave the block quietly if it would pass it."""
        limit = self.limit
        self.limit = self.evaluations + evaluations
        try:
            with suppress(OutOfBudgetError):
                yield
        finally:
            self.limit = limit

    def __call__(self, z: Array) -> Array:
        """One score for each row."""
        return self.combined(self.columns(z))

    def combined(self, columns: Array) -> Array:
        """The scores that `columns` amount to, at no cost."""
        if self.system is None or not len(columns):
            return columns[:, 0]
        return self.system.combined(columns)

    def columns(self, z: Array) -> Array:
        """The ``(n, k)`` columns of the score, shifted to share one level; one if it is plain."""
        if len(z) > self.remaining:
            raise OutOfBudgetError
        if not len(z):
            return np.empty((0, 1))
        columns = self._evaluate(z)
        self.evaluations += len(z)
        if self.system is not None:
            columns = self.system.aligned(columns)
        scores = self.combined(columns)
        if scores[best := scores.argmax()] > self.highest:
            self.highest = scores[best]
            self.highest_point = z[best].copy()
        self._bar.update(len(z))
        return columns

    def _evaluate(self, z: Array) -> Array:
        """The columns as the score gives them. Subclasses have other ways of coming by them."""
        points = self.to_points(z)
        # The log of zero is in order, as is any fault in the branch that a `where` discards.
        with advising(points, self.highest == -np.inf), np.errstate(all="ignore"):
            returned = self.score(points.copy())
        columns = as_columns(returned, points, self.system is not None)
        refuse_nan(columns, points)
        return columns

    def move(
        self,
        z: Array,
        scores: Array,
        level: float,
        kernel: Kernel,
        step: float,
        rng: np.random.Generator,
    ) -> tuple[Array, Array, float]:
        """One kernel step within ``score >= level``: the new points, their scores, acceptance."""
        # Kernels know nothing of scores, so a new point's score is found again by a fingerprint.
        seen = [(_fingerprints(z), scores)]

        def log_likelihood(proposal: Array) -> Array:
            values = self(proposal)
            seen.append((_fingerprints(proposal), values))
            return np.where(values >= level, 0.0, -np.inf)

        state, acceptance = kernel(Chains(z, np.zeros(len(z))), log_likelihood, step, rng)
        keys, values = map(np.concatenate, zip(*seen, strict=True))
        # A point scored twice may differ in the last bit, so it keeps its first score.
        order = np.argsort(keys, kind="stable")
        wanted = _fingerprints(state.position)
        found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        moved = values[found]
        unknown = keys[found] != wanted
        moved[unknown] = self(state.position[unknown])
        if state.position.shape != z.shape or (moved < level).any():
            raise InputError("kernel must return one state for each chain, inside the event.")
        return state.position, moved, acceptance

    def wander(
        self, z: Array, level: float, steps: int, step: float, rng: np.random.Generator
    ) -> list[Array]:
        """Where chains in the event are after each of `steps` moves, tuning `step` as they go."""
        scores = np.full(len(z), level)
        visited = []
        for _ in range(steps):
            z, scores, acceptance = self.move(z, scores, level, pcn, step, rng)
            step = tuned(step, acceptance)
            visited.append(z)
        return visited

    def not_reached(self, level: float) -> InputError:
        return LevelNotReachedError(
            f"Level not reached: after {self.evaluations:,} evaluations the highest score seen is "
            f"{self.highest:.6g}, below {level:.6g}. The event may be impossible; if it is not, "
            f"raise {BUDGET}, or use a score that rises gradually towards it."
        )


def _fingerprints(z: Array) -> Array:
    """A 64-bit hash of each row."""
    bits = np.ascontiguousarray(z, dtype=float).view(np.uint64)
    multipliers = np.cumprod(np.full(z.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return ((bits ^ (bits >> np.uint64(32))) * multipliers).sum(axis=1)
