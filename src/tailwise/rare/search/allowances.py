"""How many evaluations a search may spend."""

import numpy as np

from tailwise.rare.scorer import Scorer

FEW_DIMENSIONS = 10
"""In up to so many, even a small budget's rays and draws meet every mode of some size."""
MANY_MODES = 40
"""Past so many, a density learns their rule sooner than a larger allowance would list them."""
# Between a small budget and an ample one, allowances fall only with the root of the budget.
SMALL_BUDGET = 2000
_AMPLE_BUDGET = 100_000
# The searches leave this share of the budget to the draws, and each takes at most that of the rest.
_LEFT_TO_DRAWS = 0.3
_MOST_OF_THE_REST = 0.4


def search_budget(scorer: Scorer) -> float:
    """What the costliest searches take their shares of: more than a modest budget, if need be.

    Finding a mode costs the same whatever the budget, and a lost one does more harm than the draws
    that it takes could do good.
    """
    budget = scorer.limit
    if scorer.dim <= FEW_DIMENSIONS:
        return budget
    return budget * max(min(budget / SMALL_BUDGET, np.sqrt(_AMPLE_BUDGET / budget)), 1)


def left_to_searches(scorer: Scorer) -> float:
    return max(scorer.remaining - _LEFT_TO_DRAWS * scorer.limit, 0)


def allowance_of(scorer: Scorer, share: float, known: int = 0) -> int:
    """For a search that works among so many `known` modes."""
    budget = search_budget(scorer) if known < MANY_MODES else scorer.limit
    return int(min(share * budget, _MOST_OF_THE_REST * left_to_searches(scorer)))
