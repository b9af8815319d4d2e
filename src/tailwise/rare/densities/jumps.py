"""An importance density for "any k of many are extreme", whose modes are too many to list.

It is the mixture, over every set of k coordinates, of the law in which just those jump into their
tails. A set's chance is in proportion to the product of its members' odds, so the sum over all sets
is an elementary symmetric polynomial, which takes k passes over the coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tailwise.rare.densities.mixture import Component, Mixture
from tailwise.special import truncated_normal
from tailwise.utils.types import Array

_MOST_JUMPS = 12
_FEWEST_CANDIDATES = 4
# The number of jumps is chosen on this many states, less the worst, which may be of another kind.
_TRIAL_STATES = 200
_STRAYS = 20
# A coordinate that is shifted, but not spread out as one that jumps at times would be, is a load
# that all modes have in common.
_LOAD_SHIFT = 0.4
_LOAD_VARIANCE = 1.3
# How far the jumps of different coordinates are expected to differ, as a variance.
_PRIOR_VARIANCE = 0.1
# A bold fit spreads this share of the jumps evenly, and blurs their thresholds by this much.
_BOLD_SPREAD = 0.7
_BOLD_BLUR = 0.35
_LEAST_SPREAD = 0.05
_LEAST_BLUR = 0.15
_COMMON_WIDENING = 1.2
# A blur of 1 would leave no jump, and a chance of 1 would have infinite odds.
_MOST_BLUR_VARIANCE = 0.7
_MOST_CHANCE = 0.95
# A skew or a shift is believed at this many standard errors. The cube of a normal has variance 15.
_CLEAR_ERRORS = 4
_CUBE_VARIANCE = 15
# This many deviations short of its threshold, a jump's density is below rounding.
_LEAST_MARGIN = -8
_THRESHOLDS = np.linspace(-3, 37, 401)
_MEANS, _VARIANCES = truncated_normal.moments(_THRESHOLDS, np.full(len(_THRESHOLDS), np.inf))


@dataclass(frozen=True)
class Jumps:
    """`count` of the `candidates` jump, and the `common` coordinates follow the normal law `body`.

    A jump is ``sign * (shift + sharpness * w + blur * e)``, where w is standard normal beyond a
    threshold, e is standard normal, and the shift is linear in the common coordinates: under a
    higher load, a smaller jump is enough.
    """

    count: int
    candidates: Array
    signs: Array
    odds: Array
    thresholds: Array
    blur: float
    common: Array
    body: Mixture | None
    slopes: Array

    @property
    def _sharpness(self) -> float:
        return np.sqrt(1 - self.blur**2)

    def _shifts(self, z: Array) -> Array:
        if self.body is None:
            return np.zeros(len(z))
        return (z[:, self.common] - self.body.centres[0]) @ self.slopes

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        z = rng.standard_normal((n, len(self.candidates) + len(self.common)))
        if self.body:
            z[:, self.common] = self.body.draw(n, rng)
        shifts = self._shifts(z)
        stops = np.full(n, len(self.odds))
        # Members are drawn from the last to the first, each among the coordinates before it.
        for sums in _symmetric_sums(self.odds, self.count)[::-1]:
            stops = np.searchsorted(sums, (1 - rng.random(n)) * sums[stops - 1])
            beyond = truncated_normal.draw(self.thresholds[stops], np.full(n, np.inf), rng)
            jump = shifts + self._sharpness * beyond + self.blur * rng.standard_normal(n)
            z[np.arange(n), self.candidates[stops]] = self.signs[stops] * jump
        return z

    def log_weights(self, z: Array) -> Array:
        values = z[:, self.candidates] * self.signs
        shifts = self._shifts(z)[:, None]
        # By Bayes' rule, a jump's density is the normal one times the chance that w lies beyond.
        margins = (self._sharpness * (values - shifts) - self.thresholds) / self.blur
        terms = np.full(values.shape, -np.inf)
        near = margins > _LEAST_MARGIN
        terms[near] = special.log_ndtr(margins[near])
        terms += shifts * (values - shifts / 2)
        terms += np.log(self.odds) - special.log_ndtr(-self.thresholds)
        top = terms.max(axis=1, initial=-1000)
        total = _symmetric_sums(np.exp(terms - top[:, None]), self.count)[-1][:, -1]
        norm = _symmetric_sums(self.odds, self.count)[-1][-1]
        log_ratios = np.log(np.maximum(total, 1e-300)) + self.count * top - np.log(norm)
        return (self.body.log_weights(z[:, self.common]) if self.body else 0) - log_ratios


def _symmetric_sums(odds: Array, count: int) -> list[Array]:
    """Entry ``[r][..., j]`` sums the products of all sets of r + 1 among the first j + 1 odds."""
    sums = [np.cumsum(odds, axis=-1)]
    for _ in range(count - 1):
        products = np.zeros_like(odds)
        products[..., 1:] = odds[..., 1:] * sums[-1][..., :-1]
        sums.append(np.cumsum(products, axis=-1))
    return sums


def fit_jumps(z: Array, weights: Array, shared: Array, rng: np.random.Generator) -> list[Jumps]:
    """A bold fit, which tries sets that were never seen, and a close one; or none at all.

    `weights` sum to the sample size. The `shared` coordinates, such as frailties, never jump.
    """
    candidates = np.flatnonzero(~shared)
    if len(candidates) < _FEWEST_CANDIDATES:
        return []
    skews = weights @ (z * z * z) / np.sqrt(_CUBE_VARIANCE * weights.sum())
    usual = 1 if np.sum(np.tanh(skews[candidates] / 3)) >= 0 else -1
    signs = np.where(usual * skews < -_CLEAR_ERRORS, -usual, usual)
    trial = z[rng.choice(len(z), _TRIAL_STATES, p=weights / weights.sum())]
    even = np.full(_TRIAL_STATES, min(weights.sum() / _TRIAL_STATES, 1))

    def best_count(is_common: Array) -> int:
        best = 1
        least_loss = np.inf
        for count in range(1, min(_MOST_JUMPS + 1, np.sum(~is_common))):
            fit = _fitted(trial, even, is_common, signs, count, is_bold=True)
            if (loss := np.mean(np.sort(fit.log_weights(trial))[:-_STRAYS])) < least_loss:
                best = count
                least_loss = loss
            elif count > best + 1:
                break
        return best

    count = best_count(shared)
    bold = _fitted(z, weights, shared, signs, count, is_bold=True)
    mean = weights @ z / weights.sum()
    variance = weights @ (z - mean) ** 2 / weights.sum()
    is_shifted = np.abs(mean) > max(_LOAD_SHIFT, _CLEAR_ERRORS / np.sqrt(weights.sum()))
    common = shared | (is_shifted & (variance < _LOAD_VARIANCE))
    if np.sum(~common) < 2:
        return [bold]
    if (common != shared).any():
        count = best_count(common)
    return [bold, _fitted(z, weights, common, signs, count, is_bold=False)]


def _fitted(
    z: Array, weights: Array, is_common: Array, signs: Array, count: int, *, is_bold: bool
) -> Jumps:
    """The density whose jumps match each state's `count` largest."""
    candidates = np.flatnonzero(~is_common)
    common = np.flatnonzero(is_common)
    values = z[:, candidates] * signs[candidates]
    size = weights.sum()
    width = len(candidates)
    jumped = np.argpartition(values, -count, axis=1)[:, -count:]
    heights = np.take_along_axis(values, jumped, axis=1)
    masses = np.bincount(jumped.ravel(), np.repeat(weights, count), width)
    body = None
    slopes = np.empty(0)
    if len(common):
        start = Component.unit(weights @ z[:, common] / size)
        fitted = start.refitted(z[:, common], weights, size)
        body = Mixture([replace(fitted, scale=fitted.scale * _COMMON_WIDENING)], np.ones(1))
        centred = z[:, common] - fitted.mean
        rises = heights.mean(axis=1) - weights @ heights.mean(axis=1) / size
        gram = centred.T * weights @ centred + len(common) * np.eye(len(common))
        slopes = np.linalg.solve(gram, centred.T @ (weights * rises))
        heights = heights - (centred @ slopes)[:, None]

    def spread(residuals: Array) -> float:
        return weights @ np.mean(residuals**2, axis=1) / size

    pooled = weights @ heights.mean(axis=1) / size
    totals = np.bincount(jumped.ravel(), (weights[:, None] * (heights - pooled)).ravel(), width)
    means = pooled + totals / (masses + spread(heights - pooled) / _PRIOR_VARIANCE + 1)
    # The variance of a jump is blur^2 + (1 - blur^2) Var(w).
    own = np.interp(pooled, _MEANS, _VARIANCES)
    excess = (spread(heights - means[jumped]) - own) / (1 - own) + 1 / (count * size + 1)
    blur = np.sqrt(
        np.clip(excess, 0, _MOST_BLUR_VARIANCE) + (_BOLD_BLUR if is_bold else _LEAST_BLUR) ** 2
    )
    thresholds = np.interp(means / np.sqrt(1 - blur**2), _MEANS, _THRESHOLDS)
    evenly = max(_BOLD_SPREAD if is_bold else _LEAST_SPREAD, width / (width + count * size))
    chances = np.minimum((1 - evenly) * masses / size + evenly * count / width, _MOST_CHANCE)
    odds = chances / (1 - chances)
    return Jumps(count, candidates, signs[candidates], odds, thresholds, blur, common, body, slopes)
