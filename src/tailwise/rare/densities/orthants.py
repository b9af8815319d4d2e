"""An importance density for the corners that were found: the model within each, by their masses.

Fitted densities starve a minor corner once a few rounds have drawn little from it. This one is
never refitted, so every corner keeps the draws that its mass deserves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.rare.geometry import corner_log_masses
from tailwise.special import truncated_normal
from tailwise.utils.types import Array

# More corners cover more of a large network, and every draw is tested against each.
_MOST_CORNERS = 300
# Bisection leaves a tip up to about this far inside its corner. Walls had better lie outside.
_TIP_ERROR = 0.06
# Shares go by this power of the masses: a lower one favours minor corners.
_MASS_POWER = 0.8


@dataclass(frozen=True)
class Orthants:
    """In corner k, ``signs[k] * z`` lies beyond ``walls[k]``, which is -inf where it is free."""

    signs: Array
    walls: Array

    @classmethod
    def at(cls, tips: Array) -> "Orthants":
        tips = tips[np.argsort(-corner_log_masses(tips), kind="stable")[:_MOST_CORNERS]]
        return cls(np.where(tips < 0, -1, 1), np.where(tips, np.abs(tips) - _TIP_ERROR, -np.inf))

    @property
    def _log_masses(self) -> Array:
        return special.log_ndtr(-self.walls).sum(axis=1)

    @property
    def _log_shares(self) -> Array:
        return special.log_softmax(_MASS_POWER * self._log_masses)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.walls), n, p=np.exp(self._log_shares))
        walls = self.walls[chosen]
        z = rng.standard_normal(walls.shape)
        bound = walls > -np.inf
        beyond = truncated_normal.draw(walls[bound], np.full(bound.sum(), np.inf), rng)
        z[bound] = self.signs[chosen][bound] * beyond
        return z

    def log_weights(self, z: Array) -> Array:
        columns = np.ascontiguousarray(z.T)
        log_ratios = self._log_shares - self._log_masses
        top = log_ratios.max()
        total = np.zeros(len(z))
        for signs, walls, log_ratio in zip(self.signs, self.walls, log_ratios, strict=True):
            own = np.flatnonzero(walls > -np.inf)
            inside = (signs[own, None] * columns[own] > walls[own, None]).all(axis=0)
            total[inside] += np.exp(log_ratio - top)
        with np.errstate(divide="ignore"):
            return -top - np.log(total)
