"""Estimate a probability by simulation alone: spend a scorer's budget, and report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from tailwise.errors import muted, warn
from tailwise.mcmc.kernels import Kernel, pcn
from tailwise.numerics.weights import effective_size
from tailwise.rare.adaptation import JUDGED_ROUNDS, Fit, fit_density
from tailwise.rare.audit import audited, recheck_allowance, rechecked
from tailwise.rare.concerns import Concern
from tailwise.rare.densities.mixture import Mixture
from tailwise.rare.estimate import Estimate
from tailwise.rare.exceedance import Curve
from tailwise.rare.importance import importance_sample
from tailwise.rare.pilot import USUAL_SPLIT, Pilot, run_pilot
from tailwise.rare.regimes.search import concern_of_roots, has_rare_regimes, with_regimes
from tailwise.rare.result import RareEventResult, Survey
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.allowances import search_budget
from tailwise.rare.search.exploration import design_points
from tailwise.rare.search.stages import search
from tailwise.rare.splitting import MOST_VALUES, Schedule
from tailwise.rare.subsystems.fitting import fit_subsystems
from tailwise.rare.subsystems.series import Series, find_series
from tailwise.utils.advice import BUDGET
from tailwise.utils.types import Array

LEAST_BUDGET = 200
# Above this probability, plain Monte Carlo loses little.
_COMMON = 0.15
# Shares of the budget: the most for the pilot, and for design points.
_PILOT = 0.4
_DESIGN_POINTS = 0.015
# The pilot has one state for so many evaluations of the budget. A larger one loses fewer modes on
# its way, and leaves less for the estimate. A small budget gets `_FEW_STATES` if it can pay.
_BUDGET_A_STATE = 250
_LEAST_BUDGET_A_STATE = 20
_FEW_STATES = 40
# Splitting depends on its pilot's levels, so it takes more states and closer levels.
_SPLITTING_BUDGET_A_STATE = 150
_FEWEST_SPLITTING_STATES = 50
_SPLITTING_SPLIT = 2
# Splitting takes over if most rounds have too few effective draws, and it can pay for its roots.
_FEWEST_TRIALS = 8
_FEWEST_ROOTS = 1000
# Rounds that find this many times the pilot's probability show that it lost the event.
_LOST = 20
_SPARE_ROOTS = 100
# The variance of the logarithm of a first-order guess at a probability.
_GUESS_VARIANCE = 4.0
# More states show smaller modes of a splitting run, and take longer to cluster.
_MOST_CLUSTERED = 2000
_TABULATED_ROWS = 2**17
# With fewer evaluations than this for each latent coordinate, the searches cannot try them all.
_SEARCH_ROWS = 20


@dataclass(frozen=True)
class Options:
    """The checked arguments of `rare_event` that steer the simulation.

    `known` latent points of the event join those that the search finds.
    """

    method: str = "auto"
    levels: Sequence[float] | None = None
    split: int | None = None
    kernel: Kernel = pcn
    known: Array | None = None


@dataclass(frozen=True)
class _Outcome:
    """An estimate, the latent `centres` and `edges` of its modes, and splitting's schedule.

    `owners` are those of a `Fit`.
    """

    method: str
    estimate: Estimate
    centres: Array | None = None
    edges: Array | None = None
    owners: Array | None = None
    schedule: Schedule | None = None


def simulate(
    scorer: Scorer, level: float, rng: np.random.Generator, options: Options
) -> RareEventResult:
    """The probability that the scorer's score reaches `level`, from its remaining budget."""
    automatic = options.method == "auto"
    budget = int(scorer.remaining)
    # Even a small run maps hundreds of batches, and exact quantiles cost by the call, not the row.
    scorer.prepare_for(max(budget, _TABULATED_ROWS))
    pilot = run_pilot(
        scorer,
        level,
        size=_pilot_size(scorer, automatic=automatic),
        split=options.split or (USUAL_SPLIT if automatic else _SPLITTING_SPLIT),
        allowance=_PILOT * budget,
        kernel=options.kernel,
        rng=rng,
        levels=options.levels,
    )
    if not automatic:
        outcome = _by_splitting(scorer, level, pilot, options.kernel, rng)
    elif pilot.reached and pilot.log_probability > np.log(_COMMON):
        estimate = importance_sample(scorer, level, None, int(scorer.remaining), rng)
        outcome = _Outcome("monte-carlo", estimate if len(estimate.states) else _rough(pilot))
    else:
        outcome = _by_importance(scorer, level, pilot, options, rng)
    return _report(scorer, level, pilot, outcome)


def _pilot_size(scorer: Scorer, *, automatic: bool) -> int:
    budget = int(scorer.remaining)
    if not automatic:
        return max(budget // _SPLITTING_BUDGET_A_STATE, _FEWEST_SPLITTING_STATES)
    generous = int(budget + search_budget(scorer)) // 2
    return max(generous // _BUDGET_A_STATE, min(budget // _LEAST_BUDGET_A_STATE, _FEW_STATES))


def _by_splitting(
    scorer: Scorer, level: float, pilot: Pilot, kernel: Kernel, rng: np.random.Generator
) -> _Outcome:
    if scorer.highest < level:
        raise scorer.not_reached(level)
    if not pilot.reached:
        return _Outcome("splitting", _from_one_hit(scorer, pilot))
    schedule = Schedule.from_pilot(pilot, kernel)
    estimate = schedule.estimate(scorer, rng)
    if not len(estimate.states):
        return _Outcome("splitting", _rough(pilot))
    estimate = estimate.widened(concern=concern_of_roots(scorer.model, estimate))
    return _Outcome("splitting", estimate, schedule=schedule)


def _by_importance(
    scorer: Scorer, level: float, pilot: Pilot, options: Options, rng: np.random.Generator
) -> _Outcome:
    # Regimes have a search of their own, and known points stand for modes of the whole event.
    may_divide = options.known is None and not has_rare_regimes(scorer.model)
    # The searches probe far beyond any draw that counts, where a marginal may warn of its accuracy.
    with muted():
        series = find_series(scorer, level, pilot, rng) if may_divide else None
    if not series or len(series.subsystems) == 1:
        return _undivided(scorer, level, pilot, series, options, rng)
    with muted():
        fit, edges = fit_subsystems(scorer, level, series, rng)
    return _drawn_from(scorer, level, pilot, fit, edges, rng)


def _undivided(
    scorer: Scorer,
    level: float,
    pilot: Pilot,
    series: Series | None,
    options: Options,
    rng: np.random.Generator,
) -> _Outcome:
    """By one density for the whole event, with whatever leads the attempt at a `series` left."""
    kernel = options.kernel
    leads = series.leads(series.subsystems[0]) if series else None
    with muted():
        found = search(scorer, level, pilot, kernel, rng, leads)
    if options.known is not None:
        found = replace(found, entries=np.vstack([found.entries, options.known]))
    if not len(found.inside):
        raise scorer.not_reached(level)
    if found.tangents.are_countless and not found.shells and _can_split(scorer, pilot):
        return _fall_back(scorer, level, pilot, kernel, rng)
    fit = fit_density(scorer, level, found, rng)
    if series:
        fit = replace(fit, unfound=max(fit.unfound, series.unfound))
    # Deciding before the final draws keeps the estimate from them unbiased.
    if _has_failed(fit, pilot) and _can_split(scorer, pilot):
        return _fall_back(scorer, level, pilot, kernel, rng)
    with muted():
        fit, variance, concern = with_regimes(
            scorer, level, fit, found.log_probability, kernel, rng
        )
    outcome = _drawn_from(scorer, level, pilot, fit, found.edges, rng)
    return replace(outcome, estimate=outcome.estimate.widened(variance, concern))


def _drawn_from(
    scorer: Scorer, level: float, pilot: Pilot, fit: Fit, edges: Array, rng: np.random.Generator
) -> _Outcome:
    """Spend the rest on a frozen density. `edges` are points on the event's border."""
    tips = design_points(scorer, level, fit.centres, int(_DESIGN_POINTS * scorer.limit))
    # Some evaluations are held back for the audit, or one to fall back on a point of the event.
    spare = max(recheck_allowance(scorer.limit), not pilot.reached)
    estimate = importance_sample(scorer, level, fit.density, int(scorer.remaining) - spare, rng)
    if len(estimate.states):
        estimate = audited(estimate, rechecked(scorer, level, fit, estimate, rng), pilot)
    else:
        estimate = _rough(pilot) if pilot.reached else _first_order(scorer, edges)
    if scorer.limit < _SEARCH_ROWS * scorer.dim:
        estimate = estimate.widened(concern=Concern.UNSEARCHED)
    return _Outcome("importance", estimate, fit.centres, np.vstack([tips, edges]), fit.owners)


def _has_failed(fit: Fit, pilot: Pilot) -> bool:
    """Whether the density is so poor that splitting would do better."""
    # Splitting would follow the pilot, which has lost the event if even poor rounds find far more.
    if fit.log_probability(-np.inf) > pilot.log_probability + np.log(_LOST):
        return False
    effective = [draws.effective_trials for draws in fit.rounds[-JUDGED_ROUNDS:]] or [0]
    return bool(np.median(effective) < _FEWEST_TRIALS)


def _can_split(scorer: Scorer, pilot: Pilot) -> bool:
    # Splitting searches no rare regime, so even a poor density serves a model with one better.
    if has_rare_regimes(scorer.model):
        return False
    return pilot.reached and scorer.remaining > _FEWEST_ROOTS * len(pilot.levels)


def _fall_back(
    scorer: Scorer, level: float, pilot: Pilot, kernel: Kernel, rng: np.random.Generator
) -> _Outcome:
    outcome = _by_splitting(scorer, level, pilot, kernel, rng)
    return replace(outcome, estimate=outcome.estimate.widened(concern=Concern.FELL_BACK))


def _rough(pilot: Pilot) -> Estimate:
    return Estimate.rough(pilot.states, pilot.scores, pilot.log_probability, sum(pilot.variances))


def _from_one_hit(scorer: Scorer, pilot: Pilot) -> Estimate:
    """For a pilot that met the event as its allowance ended: one state of its last level's."""
    return Estimate.rough(
        scorer.highest_point[None],
        np.array([scorer.highest]),
        pilot.log_probability - np.log(len(pilot.states) + 1),
        sum(pilot.variances) + _GUESS_VARIANCE,
    )


def _first_order(scorer: Scorer, edges: Array) -> Estimate:
    """The mass of the half-space beyond the nearest point of the event that was found."""
    nearest = edges[[np.argmin(np.sum(edges**2, axis=1))]]
    log_mass = special.log_ndtr(-np.linalg.norm(nearest))
    return Estimate.rough(nearest, scorer(nearest), log_mass, _GUESS_VARIANCE)


def _report(scorer: Scorer, level: float, pilot: Pilot, outcome: _Outcome) -> RareEventResult:
    estimate = outcome.estimate
    model = scorer.model
    samples = scorer.to_points(estimate.states)
    draw: Callable[[int, np.random.Generator], Array]
    if outcome.schedule:
        roots_per_state = estimate.trials / len(samples)
        draw = partial(_pooled, scorer.recipe(), outcome.schedule, roots_per_state)
    else:
        draw = partial(_resampled, samples, estimate.weights)
    notes: dict[str, object] = {}
    if pilot.reached:
        notes["pilot_probability"] = float(np.exp(pilot.log_probability))
    if Concern.FELL_BACK in estimate.concerns:
        notes["fallback"] = "too few draws carry the importance weights"
    if outcome.owners is not None:
        notes["subsystems"] = int(outcome.owners.max()) + 1
    centres = outcome.centres
    if centres is None:
        thinned = estimate.states[:: len(samples) // _MOST_CLUSTERED + 1]
        centres = Mixture.of_chains(
            thinned, min(estimate.effective_trials / len(thinned), 1)
        ).centres
    climb = Curve(
        np.array(pilot.levels), np.cumsum(np.log(pilot.shares)), np.cumsum(pilot.variances)
    )
    edges = centres[:0] if outcome.edges is None else outcome.edges
    survey = Survey(model, level, climb, centres, edges, estimate.failed, outcome.owners)
    result = estimate.report(
        outcome.method,
        samples,
        model.names,
        scorer.evaluations,
        tuple(pilot.levels),
        notes,
        draw,
        survey,
    )
    log_chances = climb.log_probabilities
    if pilot.reached:
        # The pilot is small, so its errors add up to a large factor unless the estimate mends them.
        tied = climb.tied_to(estimate.log_probability, estimate.relative_error**2)
        log_chances = np.r_[tied.log_probabilities, min(estimate.log_probability, 0)]
    return replace(result, level_probabilities=tuple(np.exp(log_chances).tolist()))


def _pooled(
    make_scorer: Callable[[float], Scorer],
    schedule: Schedule,
    roots_per_state: float,
    n: int,
    rng: np.random.Generator,
) -> Array:
    with make_scorer(np.inf) as scorer:
        # About two batches, so that few roots are grown in vain.
        roots = int(min(n * roots_per_state / 2, MOST_VALUES / scorer.dim)) + _SPARE_ROOTS
        return scorer.to_points(schedule.pool(scorer, n, roots, rng))


def _resampled(samples: Array, weights: Array, n: int, rng: np.random.Generator) -> Array:
    if n > (effective := effective_size(weights)):
        warn(f"These {n:,} rows repeat about {effective:,.0f} effective ones; raise {BUDGET}.")
    return samples[rng.choice(len(samples), n, p=weights)]
