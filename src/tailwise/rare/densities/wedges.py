"""An importance density for modes that need several limits passed at once, as in parallel.

Within a wedge it is the model beyond all the walls, drawn one wall at a time. Each step is shifted
by the pull of the walls that follow, which is close to the best tilt far out in the tail.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from tailwise.special import truncated_normal
from tailwise.utils.types import Array

# A wall is left out of a wedge if the sine of its angle to the earlier ones is less than this.
_LEAST_SINE = 0.3
# A border may curve inwards from its tangent, so the walls stand this much short of it.
_SLACK = 0.04
# Shares go by this power of the masses: a lower one favours minor wedges.
_MASS_POWER = 0.8
# Wedges with fewer walls than others are filled up with one that every point is beyond.
_NO_DEPTH = -40.0
# Walls that differ by less than this are moved along together.
_LEAST_SINGULAR = 0.03
_MOST_VALUES = 2**22


def duals(normals: Array) -> Array:
    """For each wall, the shortest step that gains a unit on it and nothing on the others."""
    return np.linalg.pinv(normals, _LEAST_SINGULAR).T


def nearest_beyond(normals: Array, depths: Array) -> Array:
    """The pulls p for which ``p @ normals`` is the nearest point beyond all walls; 0 if none is.

    This is least distance programming (Lawson and Hanson 1974), by non-negative least squares.
    """
    target = np.r_[np.zeros(normals.shape[1]), 1]
    solution, residual = optimize.nnls(np.vstack([normals.T, depths]), target, maxiter=1000)
    return solution / residual**2 if residual > 1e-3 else 0 * solution


@dataclass(frozen=True)
class Wedge:
    """The numbers of its `walls`, and their `pulls` on its nearest point, the strongest first."""

    walls: Array
    pulls: Array

    @classmethod
    def of(cls, normals: Array, walls: Array, pulls: Array) -> "Wedge":
        """Without the walls that nearly repeat stronger ones."""
        order = np.argsort(-pulls, kind="stable")[: normals.shape[1]]
        sines = np.abs(np.diag(np.linalg.qr(normals[walls[order]].T, "r")))
        kept = order[sines > _LEAST_SINE]
        return cls(walls[kept], pulls[kept])


@dataclass(frozen=True)
class Wedges:
    """Walls with unit `normals` at `depths`. Each row of `members` lists those of one wedge."""

    normals: Array
    depths: Array
    members: Array
    pulls: Array

    @classmethod
    def of(cls, normals: Array, depths: Array, wedges: Sequence[Wedge]) -> "Wedges":
        members = np.full((len(wedges), max(len(wedge.walls) for wedge in wedges)), len(depths))
        pulls = np.zeros(members.shape)
        for row, wedge in enumerate(wedges):
            members[row, : len(wedge.walls)] = wedge.walls
            pulls[row, : len(wedge.walls)] = wedge.pulls
        normals = np.vstack([normals, 0 * normals[0]])
        return cls(normals, np.r_[depths - _SLACK, _NO_DEPTH], members, pulls)

    @cached_property
    def _factors(self) -> Array:
        """Of the correlations between each wedge's walls."""
        gram = (self.normals @ self.normals.T)[self.members[:, :, None], self.members[:, None, :]]
        return np.linalg.cholesky(np.where(np.eye(self.members.shape[1]), 1, gram))

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self._factors)

    @cached_property
    def _shifts(self) -> Array:
        return np.einsum("ki,kij->kj", self.pulls, np.tril(self._factors, -1))

    def _bounds(self, chosen: Array, steps: Array) -> Array:
        """How far each of the `steps` must go beyond its shift, given those before it."""
        factors = self._factors[chosen]
        earlier = np.einsum("nij,nj->ni", np.tril(factors, -1), steps)
        own = np.diagonal(factors, axis1=1, axis2=2)
        return (self.depths[self.members[chosen]] - earlier) / own - self._shifts[chosen]

    def _log_weights_within(self, chosen: Array, steps: Array) -> Array:
        shifts = self._shifts[chosen]
        terms = special.log_ndtr(-self._bounds(chosen, steps)) + (shifts / 2 - steps) * shifts
        return terms.sum(axis=1)

    @cached_property
    def log_masses(self) -> Array:
        """Roughly: the weights where each step is at its mean."""
        chosen = np.arange(len(self.members))
        steps = np.zeros(self.members.shape)
        for turn in range(self.members.shape[1]):
            bounds = self._bounds(chosen, steps)[:, turn]
            means = truncated_normal.moments(bounds, np.full(len(bounds), np.inf))[0]
            steps[:, turn] = self._shifts[:, turn] + means
        return self._log_weights_within(chosen, steps)

    @cached_property
    def _log_shares(self) -> Array:
        return special.log_softmax(_MASS_POWER * self.log_masses)

    @property
    def tips(self) -> Array:
        """Each wedge's nearest point, the heaviest first."""
        return self._combined(self.members, self.pulls)[np.argsort(-self.log_masses, kind="stable")]

    def _combined(self, members: Array, amounts: Array) -> Array:
        """For each row, the sum of these `amounts` of its walls' normals."""
        table = np.zeros((len(members), len(self.normals)))
        np.put_along_axis(table, members, amounts, axis=1)
        return table @ self.normals

    def _steps(self, chosen: Array, heights: Array) -> Array:
        return np.einsum("nij,nj->ni", self._inverses[chosen], heights)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.members), n, p=np.exp(self._log_shares))
        steps = np.zeros((n, self.members.shape[1]))
        for turn in range(steps.shape[1]):
            beyond = truncated_normal.draw(
                self._bounds(chosen, steps)[:, turn], np.full(n, np.inf), rng
            )
            steps[:, turn] = self._shifts[chosen, turn] + beyond
        z = rng.standard_normal((n, self.normals.shape[1]))
        members = self.members[chosen]
        steps -= self._steps(chosen, np.take_along_axis(z @ self.normals.T, members, axis=1))
        return z + self._combined(members, np.einsum("nij,ni->nj", self._inverses[chosen], steps))

    def holds(self, z: Array, share: float = 1.0) -> Array:
        """For each row and wedge, whether it goes this `share` of the way to all the walls."""
        is_beyond = self.normals @ z.T > share * self.depths[:, None] - 1e-9
        return np.transpose(is_beyond[self.members].all(axis=1))

    def away_from(self, z: Array, share: float, rng: np.random.Generator) -> Array:
        """Each row moved back to zero on one wall of each wedge that `holds` it by that `share`."""
        rows, chosen = np.nonzero(self.holds(z, share))
        members = self.members[chosen]
        # One order of the walls for each row, so that as many as can be stay passed.
        ranks = rng.random((len(z), len(self.depths))) + (self.depths == _NO_DEPTH)
        first = ranks[rows[:, None], members].argmin(axis=1)
        is_lowered = np.zeros(ranks.shape, dtype=bool)
        is_lowered[rows, members[np.arange(len(rows)), first]] = True
        return z - (is_lowered * (z @ self.normals.T)) @ duals(self.normals)

    def log_weights(self, z: Array) -> Array:
        log_ratios = np.full(len(z), -np.inf)
        rows_a_batch = _MOST_VALUES // self.members.size + 1
        for start in range(0, len(z), rows_a_batch):
            batch = z[start : start + rows_a_batch]
            rows, chosen = np.nonzero(self.holds(batch))
            heights = (batch @ self.normals.T)[rows[:, None], self.members[chosen]]
            log_weights = self._log_weights_within(chosen, self._steps(chosen, heights))
            np.logaddexp.at(log_ratios, start + rows, self._log_shares[chosen] - log_weights)
        return -log_ratios
