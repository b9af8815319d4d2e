"""Importance sampling from a mixture that is fitted to the pilot and to exploration."""

from itertools import count

import numpy as np
from scipy import special

from tailwise.numerics.types import Array
from tailwise.rare.estimate import Estimate, effective_size
from tailwise.rare.exploration import find_extremes
from tailwise.rare.mixture import Component, Mixture
from tailwise.rare.scorer import Scorer
from tailwise.rare.walls import Walled

_BATCH_ROWS = 4096
_ROUND_SHARE = 1 / 25
_FEWEST_ROUNDS = 5
# Refinement goes on, to this share of the budget, until weights are this even.
_LAST_REMAINDER = 0.35
_EVEN_WEIGHTS = 0.05
# States along a chain are worth about this share of independent ones.
_CHAIN_INDEPENDENCE = 0.04


def importance_sample(
    scorer: Scorer, level: float, density: Walled | None, n: int, rng: np.random.Generator
) -> Estimate:
    """An unbiased estimate from `n` fresh draws of `density`, or of the model itself."""
    states, log_weights = [], []
    for start in range(0, n, _BATCH_ROWS):
        rows = min(_BATCH_ROWS, n - start)
        z = (
            density.draw(rows, rng)
            if density
            else rng.standard_normal((rows, scorer.model.latent_dim))
        )
        states.append(z[scorer(z) >= level])
        log_weights.append(
            density.log_weights(states[-1]) if density else np.zeros(len(states[-1]))
        )
    z = np.concatenate(states)
    return Estimate(z, np.concatenate(log_weights), np.arange(len(z)), n)


def _first_mixture(states: Array, regions: Array) -> Mixture:
    """Components for the pilot's states, and one for each region that exploration found."""
    components = [Component.unit(point) for point in regions]
    shares = special.softmax(-np.sum(regions**2, axis=1) / 2) if len(regions) else np.empty(0)
    if len(states):
        fitted = Mixture([Component.unit(np.zeros(states.shape[1]))], np.ones(1))
        for divide in False, True, False, True, False:
            fitted = fitted.divided(len(states) * _CHAIN_INDEPENDENCE) if divide else fitted
            fitted = fitted.refitted(states, np.ones(len(states)), _CHAIN_INDEPENDENCE)
        # Chains that mixed poorly look narrower than the event is, so hedge with unit scales.
        hedges = [Component.unit(part.mean) for part in fitted.components]
        components += fitted.components + hedges
        shares = np.r_[shares, fitted.shares, fitted.shares]
    return Mixture(components, np.maximum(shares / shares.sum(), 1e-12))


def _tempered(log_weights: Array) -> Array:
    """Weights flattened until enough states count, and scaled to sum to that count.

    A fit to them moves part of the way to the event's law, instead of chasing one state.
    """
    for power in 0.85 ** np.arange(40):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if (size := effective_size(weights)) >= _EVEN_WEIGHTS * len(weights):
            break
    return weights * size / weights.sum()


def fit_density(
    scorer: Scorer, level: float, states: Array, regions: Array, rng: np.random.Generator
) -> tuple[Walled, Estimate]:
    """Fit a density, and refit it to its own draws. Returns the last round's estimate too."""
    mixture, share = _first_mixture(states, regions), 0.3
    seen = states if len(states) else regions
    least, most = find_extremes(scorer, level, seen, int(scorer.limit) // 20)
    rounds: list[tuple[Array, Array]] = []
    for round_ in count(1):
        density = Walled.around(mixture.defended(), least, most, share)
        trial = importance_sample(scorer, level, density, int(scorer.limit * _ROUND_SHARE), rng)
        is_even = trial.effective_trials > _EVEN_WEIGHTS * len(trial.states)
        is_last = (
            is_even and round_ >= _FEWEST_ROUNDS
        ) or scorer.remaining < _LAST_REMAINDER * scorer.limit
        if len(trial.states):
            rounds.append((trial.states, _tempered(trial.log_weights)))
            least = np.minimum(least, trial.states.min(axis=0))
            most = np.maximum(most, trial.states.max(axis=0))
            share = min(density.refitted_share(*rounds[-1]), 0.9)
            share *= share > 0.01
            # Tempered rounds lag behind the event's law, so only even ones are pooled.
            rounds = rounds[-3 if is_even else -1 :]
            z, weights = map(np.concatenate, zip(*rounds, strict=True))
            mixture = mixture.refitted(z, weights)
            if is_even and round_ < _FEWEST_ROUNDS - 1:
                mixture = mixture.divided(effective_size(weights)).refitted(z, weights)
            elif is_even:
                mixture = mixture.pruned()
            rounds = rounds if is_even else []
        if is_last:
            break
    return Walled.around(mixture.defended(), least, most, share), trial
