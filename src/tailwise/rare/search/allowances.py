"""How many evaluations a search may spend."""

import numpy as np

from tailwise.rare.scorer import Scorer

FEW_DIMENSIONS = 10
"""In up to so many, even a small budget's rays and draws meet every mode of some size."""
# Shares grow from a small budget on, by up to this factor, until they are those of an ample one.
_SMALL_BUDGET = 2000
_MOST_GENEROUS = 3
_AMPLE_BUDGET = 100_000
# No one search takes more than this of what remains.
_MOST_OF_THE_REST = 0.25


def search_budget(scorer: Scorer) -> float:
    """What the costliest searches take their shares of: more than a modest budget, if need be.

    Finding a mode costs the same whatever the budget, and a lost one does more harm than the draws
    that it takes could do good.
    """
    budget = scorer.limit
    if scorer.model.latent_dim <= FEW_DIMENSIONS:
        return budget
    factor = np.clip(budget / _SMALL_BUDGET, 1, _MOST_GENEROUS)
    return max(min(factor * budget, _AMPLE_BUDGET), budget)


def allowance_of(scorer: Scorer, share: float) -> int:
    return int(min(share * search_budget(scorer), _MOST_OF_THE_REST * scorer.remaining))
