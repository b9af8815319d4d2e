"""Importance sampling from a blend of densities."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from tailwise.numerics.weights import tempered
from tailwise.rare.estimate import Estimate
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

_BATCH_ROWS = 4096
# More rounds give a fit more states, but each state is weighed under every round's density.
_POOLED_ROUNDS = 4
_SHARE_STEPS = 15
# A share of zero could never grow again.
_LEAST_SHARE = 1e-6


class Density(Protocol):
    """A law in the latent space."""

    def draw(self, n: int, rng: np.random.Generator) -> Array: ...

    def log_weights(self, z: Array) -> Array:
        """The log of the model's density over this one."""


def outside(densities: Sequence[Density], z: Array) -> Array:
    """Which points none of these densities can draw."""
    is_outside = np.ones(len(z), dtype=bool)
    for density in densities:
        is_outside &= np.isinf(density.log_weights(z))
    return is_outside


@dataclass(frozen=True)
class Blend:
    """Densities of different kinds, each drawn from with its share."""

    parts: tuple[Density, ...]
    shares: Array

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        pairs = zip(self.parts, rng.multinomial(n, self.shares), strict=True)
        return np.vstack([part.draw(count, rng) for part, count in pairs if count])

    def _log_ratios(self, z: Array) -> Array:
        """One row for each part: the log of its density over the model's."""
        return -np.array([part.log_weights(z) for part in self.parts])

    def log_weights(self, z: Array) -> Array:
        terms = np.log(self.shares)[:, None] + self._log_ratios(z)
        # A point may lie outside every part.
        top = np.nan_to_num(terms.max(axis=0), neginf=0)
        with np.errstate(divide="ignore"):
            return -top - np.log(np.exp(terms - top).sum(axis=0))

    def least_variance_shares(self, draws: Estimate) -> Array:
        """The shares that would have given this blend's `draws` about the least second moment.

        The moment is convex in the shares. Each step multiplies a share by the root of minus its
        derivative, and so leaves them unchanged just where all derivatives agree.
        """
        ratios = np.exp(self._log_ratios(draws.states) + draws.log_weights)
        shares = self.shares
        weights = tempered(draws.log_weights)
        for _ in range(_SHARE_STEPS):
            shares = shares * np.sqrt(ratios @ (weights / (shares @ ratios)) ** 2)
            shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
        return shares


@dataclass
class RecentDraws:
    """The states of the latest rounds, weighed as draws from the average of their densities.

    A huge weight from an early round shrinks once a later density covers its state, so no round
    has to be thrown away: the balance heuristic of multiple importance sampling. Each row of
    `by_round` holds the log-weights under one round's density.
    """

    states: Array
    rounds: list[tuple[Density, Estimate]] = field(default_factory=list)
    by_round: Array = field(default_factory=lambda: np.empty((0, 0)))

    def add(self, density: Density, draws: Estimate) -> None:
        if len(self.rounds) == _POOLED_ROUNDS:
            oldest = len(self.rounds.pop(0)[1].states)
            self.states = self.states[oldest:]
            self.by_round = self.by_round[1:, oldest:]
        old = np.vstack([self.by_round, density.log_weights(self.states)])
        new = [earlier.log_weights(draws.states) for earlier, _ in self.rounds]
        self.by_round = np.hstack([old, [*new, draws.log_weights]])
        self.states = np.vstack([self.states, draws.states])
        self.rounds.append((density, draws))

    @property
    def log_weights(self) -> Array:
        """Their exponentials sum to the probability."""
        log_trials = np.log([draws.trials for _, draws in self.rounds])
        return -np.logaddexp.reduce(log_trials[:, None] - self.by_round)

    @property
    def latest_log_weights(self) -> Array:
        return self.by_round[-1]


def importance_sample(
    scorer: Scorer, level: float, density: Density | None, n: int, rng: np.random.Generator
) -> Estimate:
    """An unbiased estimate from `n` fresh draws of `density`, or of the model itself."""
    dim = scorer.dim
    states = [np.empty((0, dim))]
    log_weights = [np.empty(0)]
    scores = [np.empty(0)]
    failed = []
    for start in range(0, n, _BATCH_ROWS):
        rows = min(_BATCH_ROWS, n - start)
        z = density.draw(rows, rng) if density else rng.standard_normal((rows, dim))
        columns = scorer.columns(z)
        values = scorer.combined(columns)
        inside = values >= level
        states.append(z[inside])
        scores.append(values[inside])
        log_weights.append(density.log_weights(states[-1]) if density else np.zeros(inside.sum()))
        if scorer.system and (count := scorer.system.count or np.inf) < columns.shape[1]:
            highest = np.argpartition(columns[inside], -int(count), axis=1)[:, -int(count) :]
            failed.append(np.sort(highest, axis=1))
    z = np.concatenate(states)
    return Estimate(
        z,
        np.concatenate(log_weights),
        np.arange(len(z)),
        n,
        np.concatenate(scores),
        np.concatenate(failed) if failed else None,
    )
