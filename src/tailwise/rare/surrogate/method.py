"""``method="surrogate"``: learn the score, simulate on what was learned, and add up the errors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from tailwise.errors import InputError, UnsupportedError
from tailwise.model import Model
from tailwise.rare.concerns import Concern
from tailwise.rare.geometry import unit_vectors
from tailwise.rare.pool import systematic
from tailwise.rare.result import RareEventResult
from tailwise.rare.scorer import LevelNotReachedError, Scorer
from tailwise.rare.search.exploration import design_points
from tailwise.rare.simulation import Options, simulate
from tailwise.rare.surrogate.emulator import Emulator
from tailwise.rare.surrogate.learning import ActiveLearner
from tailwise.rare.surrogate.validation import concerns, validation_error
from tailwise.rare.system import System
from tailwise.utils.types import Array

_DEFAULT_ERROR = 0.05
# The cost of a fit grows as the cube of the evaluations.
_MOST_EVALUATIONS = 1000
_MOST_DIM = 300
_SPARE_EVALUATIONS = 8
# The simulation on the surrogate: this budget gives about 1%, and grows for a smaller target.
_SIMULATION_BUDGET = 40_000
_MOST_SIMULATION_BUDGET = 400_000
_FINE_ERROR = 0.03
_LAST_APPRAISAL_ROWS = 6000
_ANCHORS = 30
# If the result misses its target, the part to blame goes on, a few times: learning to a tighter
# target, or the simulation with a larger budget.
_TIGHTENING = 0.7
_SIMULATION_GROWTH = 3
_MOST_PASSES = 4
# A surrogate that knows nothing is given this error in the logarithm, in place of infinity.
_WIDEST_LOG_ERROR = 10.0
# The simulation is repeated if it gives less than this share of the rough estimate of learning.
_LEAST_AGREEMENT = 0.7
# Above this multiple of it, a region that learning never saw carries the result, and is tested.
_MOST_EXCESS = 2.0
# Design points are sought along the mean of the scenarios within this cosine of so many centres.
_SAME_MODE_COSINE = 0.7
_MOST_RAYS = 50
# Rows at a time through the kernel, whose matrices then stay in the cache.
_BLOCK_ROWS = 2048


class _EmulatedScorer(Scorer):
    """Scores by the surrogate, and never calls the score."""

    def __init__(
        self, model: Model, emulator: Emulator, budget: float, system: System | None
    ) -> None:
        super().__init__(model, emulator.scores, budget, system)
        self._emulator = emulator

    def recipe(self) -> Callable[[float], Scorer]:
        return partial(_EmulatedScorer, self.model, self._emulator, system=self.system)

    def _evaluate(self, z: Array) -> Array:
        starts = range(0, len(z), _BLOCK_ROWS)
        return np.vstack([self._emulator.scores(z[row : row + _BLOCK_ROWS]) for row in starts])


def by_surrogate(
    scorer: Scorer,
    level: float,
    rng: np.random.Generator,
    options: Options,
    target: float | None,
    batch: int,
) -> tuple[RareEventResult, Array]:
    """The result, and the latent points that were evaluated for it."""
    _check_size(scorer)
    target = target or _DEFAULT_ERROR
    # Few points are scored, but each round maps thousands.
    scorer.prepare_for(_MOST_SIMULATION_BUDGET)
    learner = ActiveLearner(scorer, level, batch, rng)
    is_settled = learner.learn(target)
    if not len(learner.hits):
        raise scorer.not_reached(level)
    budget = min(_SIMULATION_BUDGET * max(_FINE_ERROR / target, 1) ** 2, _MOST_SIMULATION_BUDGET)
    for passes in count(1):
        result = _simulated(scorer, learner, level, rng, options, int(budget))
        # The simulation may have met parts of the surrogate's event that learning never weighed.
        anchors = result.latent[systematic(result.weights, _ANCHORS, rng)]
        appraisal = learner.reappraise(anchors, _LAST_APPRAISAL_ROWS)
        # The interval is symmetric in the logarithm, where a rise by a share e is log(1 + e).
        share = min(np.log1p(appraisal.relative_error), _WIDEST_LOG_ERROR)
        surrogate_error = share * result.probability
        std_error = float(np.hypot(result.std_error, surrogate_error))
        is_met = std_error <= target * result.probability
        is_untested = result.probability > _MOST_EXCESS * np.exp(learner.appraisal.log_probability)
        if is_untested and scorer.remaining and passes < _MOST_PASSES:
            is_settled = learner.learn(target)
            continue
        if not is_settled or (is_met and not result.concerns):
            break
        if is_met or surrogate_error < result.std_error:
            if budget == _MOST_SIMULATION_BUDGET or passes == _MOST_PASSES:
                break
            budget = min(_SIMULATION_GROWTH * budget, _MOST_SIMULATION_BUDGET)
        elif scorer.remaining and passes < _MOST_PASSES:
            is_settled = learner.refine(_TIGHTENING**passes * target)
        else:
            is_settled = False
            break
    found = concerns(learner, appraisal, is_settled)
    if is_settled and not is_met:
        found += (Concern.TARGET_MISSED,)
    form_error = learner.form_error(anchors, _LAST_APPRAISAL_ROWS) * result.probability
    surrogate_error = np.hypot(surrogate_error, form_error)
    std_error = float(np.hypot(result.std_error, surrogate_error))
    if is_met and std_error > target * result.probability:
        found += (Concern.SURROGATES_DISAGREE,)
    diagnostics = {
        **result.diagnostics,
        "simulation_error": result.std_error,
        "surrogate_error": float(surrogate_error),
        "validation_error": validation_error(learner, appraisal),
    }
    curve = learner.exceedance_curve(_LAST_APPRAISAL_ROWS)
    if survey := result._survey:
        with _EmulatedScorer(scorer.model, learner.emulator, budget, scorer.system) as emulated:
            tips = design_points(emulated, level, _mode_means(result, survey.centres), int(budget))
        survey = replace(survey, edges=np.vstack([survey.edges, tips]), surrogate_curve=curve)
    result = replace(
        result,
        std_error=std_error,
        method="surrogate",
        evaluations=scorer.evaluations,
        diagnostics=diagnostics,
        concerns=result.concerns + found,
        _survey=survey,
    )
    return result, learner.z


def _mode_means(result: RareEventResult, centres: Array) -> Array:
    """Of the scenarios around each centre. Centres that share a mode lie off its axis."""
    cosines = unit_vectors(centres[:_MOST_RAYS]) @ unit_vectors(result.latent).T
    weights = (cosines > _SAME_MODE_COSINE) * result.weights
    return weights @ result.latent / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _simulated(
    scorer: Scorer,
    learner: ActiveLearner,
    level: float,
    rng: np.random.Generator,
    options: Options,
    budget: int,
) -> RareEventResult:
    """The default method's result on the surrogate."""
    make_scorer = partial(_EmulatedScorer, scorer.model, learner.emulator, budget, scorer.system)
    with suppress(LevelNotReachedError), make_scorer() as emulated:
        result = simulate(emulated, level, rng, options)
        if result.probability >= _LEAST_AGREEMENT * np.exp(learner.appraisal.log_probability):
            return result
    # Its search missed a region that learning had found, so it is shown the way.
    known = np.vstack([learner.appraisal.scenarios, learner.hits])
    with make_scorer() as emulated:
        return simulate(emulated, level, rng, replace(options, known=known))


def _check_size(scorer: Scorer) -> None:
    if (dim := scorer.dim) > _MOST_DIM:
        raise UnsupportedError(
            f"A surrogate takes at most {_MOST_DIM} latent dimensions, but the model has {dim}; "
            "use method='auto'."
        )
    if scorer.limit > _MOST_EVALUATIONS:
        raise UnsupportedError(
            f"A surrogate takes a budget of at most {_MOST_EVALUATIONS:,}, not {scorer.limit:,}; "
            "with thousands of evaluations to spend, use method='auto'."
        )
    if scorer.limit < dim + _SPARE_EVALUATIONS:
        raise InputError(
            f"budget must be at least {dim + _SPARE_EVALUATIONS} for a surrogate in {dim} "
            f"dimensions, but is {scorer.limit}."
        )
