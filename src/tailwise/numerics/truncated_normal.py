"""The standard normal law on an interval, however far out the interval lies."""

import numpy as np
from scipy import special

from tailwise.numerics.logspace import log1mexp, log1pexp
from tailwise.numerics.types import Array


def _to_left(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Mirror intervals into the left tail, where the cdf keeps its digits. Also the signs."""
    mirrored = lower > -upper
    return np.where(mirrored, -upper, lower), np.where(mirrored, -lower, upper), 1 - 2 * mirrored


def log_mass(lower: Array, upper: Array) -> Array:
    """``log P[lower < Z < upper]``."""
    low, high, _ = _to_left(lower, upper)
    top = special.log_ndtr(high)
    return top + log1mexp(np.minimum(special.log_ndtr(low) - top, 0))


def draw(lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """One draw from each interval, by inversion."""
    low, high, signs = _to_left(lower, upper)
    w = rng.logistic(size=low.shape)
    log_cdf = np.logaddexp(
        special.log_ndtr(low) - log1pexp(w), special.log_ndtr(high) - log1pexp(-w)
    )
    return signs * np.clip(special.ndtri_exp(np.minimum(log_cdf, -1e-300)), low, high)


def end_densities(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The truncated density at each end. Their difference is the mean."""
    mass = log_mass(lower, upper) + np.log(2 * np.pi) / 2
    return np.exp(-(lower**2) / 2 - mass), np.exp(-(upper**2) / 2 - mass)
