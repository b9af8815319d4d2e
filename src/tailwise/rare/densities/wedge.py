"""An importance density for a mode that needs several limits passed at once, as in parallel.

It is the model beyond all the walls, drawn one wall at a time. Each step is shifted by the pull of
the walls that follow, which is close to the best tilt far out in the tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from tailwise.special import truncated_normal
from tailwise.utils.types import Array

# A wall is left out if the sine of its angle to the earlier ones is less than this.
_LEAST_SINE = 0.3
# A border may curve inwards from its tangent, so the walls stand this much short of it.
_SLACK = 0.04


def nearest_beyond(normals: Array, depths: Array) -> Array | None:
    """The pulls p for which ``p @ normals`` is the nearest point beyond all walls, if any is.

    This is least distance programming (Lawson and Hanson 1974, chapter 23).
    """
    target = np.r_[np.zeros(normals.shape[1]), 1]
    solution, residual = optimize.nnls(np.vstack([normals.T, depths]), target, maxiter=1000)
    return solution / residual**2 if residual > 1e-3 else None


@dataclass(frozen=True)
class Wedge:
    """Beyond ``factor @ axes @ z = depths``, whose nearest point is `tip`.

    The rows of `axes` are orthonormal, and `factor` is lower triangular.
    """

    axes: Array
    factor: Array
    depths: Array
    shifts: Array
    tip: Array

    @classmethod
    def beyond(cls, normals: Array, depths: Array, pulls: Array) -> "Wedge":
        """From unit `normals`, and the `pulls` that `nearest_beyond` gives."""
        kept: list[int] = []
        for wall in np.argsort(-pulls)[: np.count_nonzero(pulls)]:
            if abs(np.linalg.qr(normals[[*kept, wall]].T, "r")[-1, -1]) > _LEAST_SINE:
                kept.append(wall)
        factor = np.linalg.cholesky(normals[kept] @ normals[kept].T)
        axes = np.linalg.solve(factor, normals[kept])
        shifts = pulls[kept] @ np.tril(factor, -1)
        return cls(axes, factor, depths[kept] - _SLACK, shifts, pulls @ normals)

    def _walls(self, along: Array) -> Array:
        """How far each step must go beyond its shift, given those before it."""
        earlier = along @ np.tril(self.factor, -1).T
        return (self.depths - earlier) / np.diag(self.factor) - self.shifts

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        along = np.zeros((n, len(self.depths)))
        for step, shift in enumerate(self.shifts):
            walls = self._walls(along)[:, step]
            along[:, step] = shift + truncated_normal.draw(walls, np.full(n, np.inf), rng)
        z = rng.standard_normal((n, self.axes.shape[1]))
        return z + (along - z @ self.axes.T) @ self.axes

    def log_weights(self, z: Array) -> Array:
        along = z @ self.axes.T
        walls = self._walls(along)
        inside = (along - self.shifts > walls - 1e-9).all(axis=1)
        log_weights = np.full(len(z), np.inf)
        log_weights[inside] = special.log_ndtr(-walls[inside]).sum(axis=1)
        return log_weights + (self.shifts / 2 - along) @ self.shifts

    def log_mass(self, rng: np.random.Generator, draws: int = 50) -> float:
        """Roughly, and without the score."""
        return float(special.logsumexp(self.log_weights(self.draw(draws, rng)), b=1 / draws))
