"""Hold an importance-sampling estimate against the other evidence of its run.

Weights that were never drawn cannot show in a sample variance, and their absence always lowers the
estimate. Each check guesses how much is missing, and adds its square to the variance.
"""

from dataclasses import replace

import numpy as np

from tailwise.rare.adaptation import JUDGED_ROUNDS, Fit
from tailwise.rare.concerns import Concern
from tailwise.rare.estimate import FEW_TRIALS, Estimate
from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.allowances import FEW_DIMENSIONS
from tailwise.utils.types import Array

# Weights with a Pareto shape above 1/2 have no variance; their mean stays usable somewhat beyond.
# The limit, and its fall with the sample size, are those of Pareto smoothed importance sampling
# (Vehtari et al. 2024), here with the effective size.
_HEAVY_SHAPE = 0.7
# A steeper tail is mostly one large weight, which the sample variance already shows.
_STEEPEST_SHAPE = 0.55
# A check warns only if it misses this share of the probability.
_MATERIAL = 0.02
# The standard errors by which rounds, and chains, must exceed the estimate. Lower limits catch
# smaller losses, and warn on more accurate runs.
_DISAGREEMENT = 3.5
_UNCOVERED_ERRORS = 3
# A guess at the unfound share is this many standard errors. It is rough, so it warns only if large.
_UNFOUND_DEVIATIONS = 0.5
_MATERIAL_UNFOUND = 0.1
# Fewer distinct uncovered states than this are put down to chance.
_FEWEST_UNCOVERED = 5
# Chains that test whether uncovered states stay so. Longer ones clear more false alarms, but their
# evaluations are held back from every run's estimate, up to this share of the budget.
_RECHECK_CHAINS = 10
_FEWEST_RECHECK_STEPS = 10
_MOST_RECHECK_STEPS = 80
_RECHECK_SHARE = 0.015
_FIRST_RECHECK_STEP = 0.5


def audited(estimate: Estimate, fit: Fit, pilot: Pilot) -> Estimate:
    """The estimate, with a wider error and with concerns where the evidence calls for them."""
    error = estimate.relative_error
    weights = estimate.weights

    # A Pareto weight beyond the largest exceeds it by shape / (1 - shape) times, on average.
    shape = tail_shape(estimate.log_weights)
    missing = weights.max() * min(shape, _STEEPEST_SHAPE) / (1 - min(shape, _STEEPEST_SHAPE))
    limit = _HEAVY_SHAPE
    # Among many coordinates, weights tend to be lognormal, with a tail that few draws understate.
    if estimate.states.shape[1] > FEW_DIMENSIONS:
        limit = min(1 - 1 / np.log10(max(estimate.effective_trials, FEW_TRIALS)), limit)
    is_heavy = shape > limit and missing > _MATERIAL
    estimate = estimate.widened(missing**2, Concern.HEAVY_WEIGHTS if is_heavy else None)

    missing, deviation = _excess_of_rounds(estimate, fit.rounds[-JUDGED_ROUNDS:])
    if missing > max(_DISAGREEMENT * np.hypot(error, deviation), _MATERIAL):
        estimate = estimate.widened(missing**2, Concern.ROUNDS_DISAGREE)

    # The larger the share that may be unfound, the less sure is the guess itself.
    deviation = fit.unfound * (_UNFOUND_DEVIATIONS + 2 * fit.unfound)
    is_material = fit.unfound > _MATERIAL_UNFOUND
    estimate = estimate.widened(deviation**2, Concern.UNFINISHED_SEARCH if is_material else None)

    # A few draws can fall short many times over, which only the run's other estimates can show.
    if estimate.effective_trials < FEW_TRIALS:
        others = [draws.log_probability for draws in fit.rounds if len(draws.states)]
        others += [pilot.log_probability] * pilot.reached
        gap = max(max(others, default=-np.inf) - estimate.log_probability, 0)
        estimate = estimate.widened(gap**2 / 4)

    # A pilot's probability is noisy, so it counts only for its states that no draw stands for.
    beyond = _is_uncovered(fit, estimate)
    if len(np.unique(fit.chain_states[beyond], axis=0)) >= _FEWEST_UNCOVERED:
        ratio = np.exp(min(pilot.log_probability - estimate.log_probability, 20))
        missing = beyond.mean() * min(ratio, len(beyond) / (np.sum(~beyond) + 1))
        is_material = missing > max(_UNCOVERED_ERRORS * error, _MATERIAL)
        # Half of it is a standard error, so that a 95% interval takes in the whole.
        estimate = estimate.widened(missing**2 / 4, Concern.UNCOVERED if is_material else None)
    return estimate


def recheck_allowance(budget: float) -> int:
    """The evaluations to hold back for `rechecked`; none if they would be too few to tell."""
    steps = min(int(_RECHECK_SHARE * budget / _RECHECK_CHAINS), _MOST_RECHECK_STEPS)
    return _RECHECK_CHAINS * steps if steps >= _FEWEST_RECHECK_STEPS else 0


def rechecked(
    scorer: Scorer, level: float, fit: Fit, estimate: Estimate, rng: np.random.Generator
) -> Fit:
    """The fit, with the chains' states that no draw stands for moved on by further steps.

    One chain that lingers on the fringe of a known mode leaves as many such states as a missed
    mode does. But it soon wanders back, whereas a chain in a mode of its own stays there.
    """
    uncovered = np.flatnonzero(_is_uncovered(fit, estimate))
    steps = recheck_allowance(scorer.limit) // _RECHECK_CHAINS
    if len(uncovered) < _FEWEST_UNCOVERED or not steps:
        return fit
    z = fit.chain_states[rng.choice(uncovered, _RECHECK_CHAINS)]
    visited = scorer.wander(z, level, steps, _FIRST_RECHECK_STEP, rng)
    states = fit.chain_states.copy()
    states[uncovered] = rng.choice(np.vstack(visited[steps // 2 :]), len(uncovered))
    return replace(fit, chain_states=states)


def _is_uncovered(fit: Fit, estimate: Estimate) -> Array:
    """Which of the chains' states would weigh more than any draw did."""
    return fit.density.log_weights(fit.chain_states) > estimate.log_weights.max()


def tail_shape(log_weights: Array) -> float:
    """Hill's estimate of the weights' Pareto shape: the mean log-excess of the largest ones."""
    count = int(min(len(log_weights) / 10, np.sqrt(len(log_weights))))
    top = np.sort(log_weights)[-count - 1 :]
    return float(np.mean(top[1:] - top[0])) if count else 0.0


def _excess_of_rounds(estimate: Estimate, rounds: list[Estimate]) -> tuple[float, float]:
    """By what share these independent rounds exceed the estimate, and its standard error."""
    log_weights = np.concatenate([np.empty(0), *(draws.log_weights for draws in rounds)])
    trials = max(sum(draws.trials for draws in rounds), 1)
    parts = np.exp(np.minimum(log_weights - estimate.log_probability, 100)) / trials
    return parts.sum() - 1, np.sqrt(max(parts @ parts - parts.sum() ** 2 / trials, 0))
