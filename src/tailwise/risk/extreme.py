"""`tail_risk`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailwise.errors import InputError
from tailwise.numerics.columns import per_variable
from tailwise.numerics.model import Model
from tailwise.numerics.streams import as_generator
from tailwise.numerics.types import Array, Seed
from tailwise.numerics.validation import OPEN_UNIT, as_count, refuse_where
from tailwise.rare.event import rare_event
from tailwise.rare.kernels import pcn
from tailwise.rare.pilot import run_pilot
from tailwise.rare.result import RareEventResult
from tailwise.rare.scorer import Scorer
from tailwise.risk.result import TailRisk
from tailwise.risk.tail import WIDEST_WINDOW, Scenarios, Tail

_COMMON = 0.02
# The first search aims this far short of the tail, since a pilot can be off by a factor of ten.
_FIRST_MARGIN, _LAST_MARGIN = 20.0, 2.5
_LEAST_BUDGET = 10_000


def checked_exposures(model: Any, exposures: Any) -> Array:
    if not isinstance(model, Model):
        raise InputError(f"model must be a Joint or another model, not {type(model).__name__}.")
    values = per_variable(1.0 if exposures is None else exposures, model.names, 0.0, "exposures")
    refuse_where(np.isinf(values), values, "exposures", "must be finite")
    if not values.any():
        raise InputError("exposures are all zero, so there is no loss.")
    return values


def total_loss(exposures: Array, x: Array) -> Array:
    """Row by row in a fixed order, so that equal scenarios tie exactly."""
    held = np.flatnonzero(exposures)
    return (x[:, held] * exposures[held]).sum(axis=1)


def tail_risk(
    model: Model,
    level: float,
    *,
    exposures: ArrayLike | Mapping[Any, float] | None = None,
    budget: int = 200_000,
    rng: Seed = None,
) -> TailRisk:
    """Value at risk, expected shortfall and their allocation, straight from a model.

    Beyond a level of 0.98 the scenarios come from `rare_event`, so a level of ``1 - 1e-8`` costs
    no more than one of 0.99.

    Parameters
    ----------
    model : Model
    level : float
    exposures : array_like or mapping, optional
        The loss is the sum of the variables times these, which are 1 by default. A mapping gives 0
        to the variables that it leaves out.
    budget : int
        The most scenarios to evaluate; at least 10,000.
    rng : optional
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    TailRisk

    Examples
    --------
    >>> import tailwise as tw
    >>> from scipy import stats
    >>> model = tw.Joint(tw.IndependenceCopula(3), [stats.expon()] * 3)
    >>> round(tw.tail_risk(model, 1 - 1e-8, rng=1).value_at_risk.value, 1)
    24.2
    """
    factors, chance = checked_exposures(model, exposures), 1 - OPEN_UNIT.check(level, "level")
    budget, generator = as_count(budget, "budget", _LEAST_BUDGET), as_generator(rng)
    if chance >= _COMMON:
        samples, method, spent = model.sample(budget, rng=generator), "monte-carlo", budget
        tail = Tail(total_loss(factors, samples), Scenarios(np.full(budget, 1 / budget)), chance)
    else:
        event, spent = _event_around(model, factors, chance, budget, generator)
        samples, method, tail = event.samples, event.method, _tail_of(event, factors, chance)
    tail.check()
    return TailRisk(model, float(level), factors, method, spent, samples, tail)


def _tail_of(event: RareEventResult, exposures: Array, chance: float) -> Tail:
    trials: Any = event.diagnostics["trials"]
    scenarios = Scenarios(event.probability * event.weights, trials, event._origins)
    return Tail(total_loss(exposures, event.samples), scenarios, chance)


def _event_around(
    model: Model, exposures: Array, chance: float, budget: int, rng: np.random.Generator
) -> tuple[RareEventResult, int]:
    """An event a little likelier than the tail, and the evaluations spent on finding it."""
    score = partial(total_loss, exposures)
    with Scorer(model, score, budget) as scorer:
        floor = np.log(_FIRST_MARGIN * chance)
        pilot = run_pilot(
            scorer,
            np.inf,
            size=max(budget // 400, 50),
            split=5,
            allowance=0.1 * budget,
            kernel=pcn,
            rng=rng,
            log_floor=floor,
        )
        spent = scorer.evaluations
    # A pilot that found no step up met a constant loss, or at least a very common one.
    threshold = pilot.levels[-1] if pilot.levels else scorer.highest
    for share in 0.3, 0.5, 1.0:
        event = rare_event(
            model, score, threshold, budget=max(int(share * (budget - spent)), 2000), rng=rng
        )
        spent += event.evaluations
        if (ratio := event.probability / chance) > _LAST_MARGIN:
            threshold = _tail_of(event, exposures, chance).quantile(_LAST_MARGIN * chance)
            break
        back = np.searchsorted(np.cumprod(pilot.shares[::-1]) ** -1.0, 4 * _LAST_MARGIN / ratio)
        threshold = pilot.levels[max(len(pilot.levels) - 2 - int(back), 0)]
    if budget - spent >= 2000:
        event = rare_event(model, score, threshold, budget=budget - spent, rng=rng)
        spent += event.evaluations
    if event.probability < WIDEST_WINDOW * chance:
        raise InputError("The budget is too small to find where this tail starts; raise it.")
    return event, spent
