"""The latent space given a regime, in coordinates that are standard normal again."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from tailwise.engine.regimes import Regime
from tailwise.numerics.logspace import divide_interval, log_interval
from tailwise.rare.geometry import FARTHEST
from tailwise.rare.importance import Density
from tailwise.utils.types import Array

_Own = TypeVar("_Own", bound=Density)


@dataclass(frozen=True)
class InRegime(Generic[_Own]):
    """A density that was fitted in a regime's own coordinates, as one in the latent space."""

    regime: Regime
    density: _Own

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return placed(self.regime, self.density.draw(n, rng))

    def log_weights(self, z: Array) -> Array:
        log_weights = np.full(len(z), np.inf)
        if (inside := holds(self.regime, z)).any():
            own = unplaced(self.regime, z[inside])
            log_weights[inside] = self.regime.log_weight + self.density.log_weights(own)
        return log_weights


def holds(regime: Regime, z: Array) -> Array:
    inside = np.ones(len(z), dtype=bool)
    for coordinate, lower, upper in regime.settings:
        logits = _logits(z[:, coordinate])
        inside &= (lower < logits) & (logits < upper)
    return inside


def placed(regime: Regime, z: Array) -> Array:
    """The map that takes standard normals to the same, given the regime."""
    z = z.copy()
    for coordinate, lower, upper in regime.settings:
        z[:, coordinate] = _normals(divide_interval(lower, upper, _logits(z[:, coordinate])))
    return z


def unplaced(regime: Regime, z: Array) -> Array:
    z = z.copy()
    for coordinate, lower, upper in regime.settings:
        logits = _logits(z[:, coordinate])
        own = log_interval(np.full(len(z), lower), logits)
        own -= log_interval(logits, np.full(len(z), upper))
        z[:, coordinate] = np.clip(_normals(own), -FARTHEST, FARTHEST)
    return z


def _logits(z: Array) -> Array:
    return special.log_ndtr(z) - special.log_ndtr(-z)


def _normals(logits: Array) -> Array:
    return -np.sign(logits) * special.ndtri_exp(special.log_expit(-np.abs(logits)))
