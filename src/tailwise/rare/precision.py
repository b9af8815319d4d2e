"""Simulate to a target relative error: fresh runs, with growing budgets, until one meets it."""

from dataclasses import replace

import numpy as np

from tailwise.rare.concerns import Concern
from tailwise.rare.result import RareEventResult
from tailwise.rare.scorer import LevelNotReachedError, Scorer
from tailwise.rare.simulation import Options, simulate

# The first budget. A smaller one is cheaper, but likelier to miss a mode and still look precise.
_FIRST_BUDGET = 2000
_FIRST_BUDGET_PER_DIM = 100
# The next budget aims this far past the target, and grows by a factor within this range: a larger
# run also fits a better density, so a poor run overstates what is needed.
_MARGIN = 1.3
_GROWTH_RANGE = (2.0, 8.0)


def simulate_to_error(
    scorer: Scorer, level: float, rng: np.random.Generator, options: Options, target: float
) -> RareEventResult:
    """The first run that meets `target` without a concern, or the last that the budget allows."""
    budget: float = max(_FIRST_BUDGET, _FIRST_BUDGET_PER_DIM * scorer.dim)
    while True:
        # What could not pay for a larger run afterwards is better spent on this one.
        is_last = scorer.remaining < (1 + _GROWTH_RANGE[0]) * budget
        budget = int(scorer.remaining if is_last else budget)
        try:
            with scorer.stage(budget) as stage:
                result = simulate(stage, level, rng, options)
        except LevelNotReachedError:
            if is_last:
                raise scorer.not_reached(level) from None
            budget *= _GROWTH_RANGE[1]
            continue
        excess = result.std_error / (target * result.probability) if result.probability else 0
        if is_last or (excess <= 1 and not result.concerns):
            missed = (Concern.TARGET_MISSED,) if excess > 1 else ()
            return replace(result, concerns=result.concerns + missed)
        budget *= np.clip(_MARGIN * excess**2, *_GROWTH_RANGE)
