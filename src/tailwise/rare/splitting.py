"""Generalized splitting (Botev and Kroese 2012) along a frozen schedule."""

from dataclasses import dataclass

import numpy as np

from tailwise.mcmc.kernels import Kernel
from tailwise.rare.concerns import Concern
from tailwise.rare.estimate import Estimate
from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import OutOfBudgetError, Scorer
from tailwise.utils.types import Array

MOST_VALUES = 2**22
"""The most latent values in a batch of roots, which bounds the memory."""
# A batch's cost is random, and one that passes the budget is lost. So a part of the budget stays
# unspent, a batch aims at a part of what remains, and the batches grow by a bounded factor.
_UNSPENT_DIVISOR = 10
_BATCH_DIVISOR = 4
_FIRST_BATCH_DIVISOR = 100
_BATCH_GROWTH = 3


@dataclass(frozen=True)
class Schedule:
    """A state at ``levels[i]`` takes ``factors[i]`` kernel steps of size ``steps[i]``."""

    levels: tuple[float, ...]
    factors: tuple[int, ...]
    steps: tuple[float, ...]
    kernel: Kernel

    @classmethod
    def from_pilot(cls, pilot: Pilot, kernel: Kernel) -> "Schedule":
        """Factors that keep the expected population level, also where plateaus force big gaps."""
        factors = []
        population = 1.0
        for share in pilot.shares[1:]:
            factors.append(max(round(1 / (share * population)), 1))
            population *= share * factors[-1]
        return cls(tuple(pilot.levels), tuple(factors), tuple(pilot.steps), kernel)

    def grow(
        self, scorer: Scorer, roots: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """The states that `roots` independent roots leave in the event, their scores and roots."""
        z = rng.standard_normal((roots, scorer.dim))
        scores = scorer(z)
        origins = np.flatnonzero(scores >= self.levels[0])
        z, scores = z[origins], scores[origins]
        for index, factor in enumerate(self.factors):
            if not len(z):
                break
            passed = []
            for _ in range(factor):
                z, scores, _ = scorer.move(
                    z, scores, self.levels[index], self.kernel, self.steps[index], rng
                )
                up = scores >= self.levels[index + 1]
                passed.append((z[up], scores[up], origins[up]))
            z, scores, origins = map(np.concatenate, zip(*passed, strict=True))
        return z, scores, origins

    def estimate(self, scorer: Scorer, rng: np.random.Generator) -> Estimate:
        """Spend most of the remaining budget on batches of roots."""
        start = scorer.evaluations
        reserve = scorer.remaining / _UNSPENT_DIVISOR
        dim = scorer.dim
        trials = 0
        batches = [(np.empty((0, dim)), np.empty(0), np.empty(0, int))]
        concern = None
        # The first batch is small, since a root's cost is not known yet.
        roots = max(int(scorer.remaining / (_FIRST_BATCH_DIVISOR * (1 + sum(self.factors)))), 1)
        while scorer.remaining > reserve:
            try:
                z, scores, origins = self.grow(scorer, roots, rng)
            except OutOfBudgetError:
                concern = Concern.BATCH_DROPPED
                break
            batches.append((z, scores, origins + trials))
            trials += roots
            affordable = scorer.remaining / _BATCH_DIVISOR * trials / (scorer.evaluations - start)
            roots = max(int(min(affordable, _BATCH_GROWTH * trials, MOST_VALUES / dim)), 1)
        z, scores, origins = map(np.concatenate, zip(*batches, strict=True))
        log_weights = np.full(len(z), -np.log(self.factors).sum())
        return Estimate(z, log_weights, origins, trials, scores).widened(concern=concern)

    def pool(self, scorer: Scorer, n: int, roots: int, rng: np.random.Generator) -> Array:
        """Pool whole runs until more than `n` states are held, then keep `n` of them at random.

        Under this rule the total-variation error falls as n^(-3/2) (Botev and L'Ecuyer 2020).
        """
        held = []
        count = 0
        while count <= n:
            z, _, origins = self.grow(scorer, roots, rng)
            if count + len(z) > n:
                z = z[origins <= np.sort(origins)[n - count]]
            held.append(z)
            count += len(z)
        return rng.permutation(np.concatenate(held))[:n]
