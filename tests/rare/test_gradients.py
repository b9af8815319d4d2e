"""Gradients of linear scores, which are their coefficients, and what they cost."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailwise as tw
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.gradients import Gradients, direction_of

DIM = 400
TIMES = np.arange(DIM)


def measure(gradients, score, dim=DIM, seed=0):
    rng = np.random.default_rng(seed)
    scorer = Scorer(tw.samplers.MultivariateNormal(0, np.eye(dim)), score, 10 * dim + 20)
    state = rng.standard_normal(dim)
    return gradients.at(scorer, state, scorer(state[None])[0], rng), scorer.evaluations


def miss(gradient, exact):
    """The squared distance between the design points, at a depth of 5."""
    return 25 * np.sum((direction_of(gradient) - direction_of(exact)) ** 2)


def test_a_slow_response_takes_a_fraction_of_the_coordinates():
    exact = np.exp(-TIMES / 150) * np.sin(TIMES / 12)
    gradient, cost = measure(Gradients(DIM, 5), lambda x: x @ exact)
    assert miss(gradient, exact) < 0.3
    assert cost < DIM / 4


@pytest.mark.parametrize("spike", [0, 1], ids=["band", "series with a parameter"])
def test_later_gradients_use_what_the_first_showed(spike):
    def coefficients(phase):
        if spike:
            return np.r_[np.sin(TIMES[1:] / 12 + phase), 8]
        return np.exp(-(((TIMES - 300) / 15) ** 2)) * np.cos(phase * TIMES)

    gradients = Gradients(DIM, 5)
    costs = []
    for phase in 1, 2, 2.5:
        exact = coefficients(phase)
        gradient, cost = measure(gradients, lambda x, exact=exact: x @ exact)
        assert miss(gradient, exact) < 1
        costs.append(cost)
    assert costs[-1] < DIM / 3


def test_a_flat_score_is_told_from_a_few_slopes():
    gradient, cost = measure(Gradients(DIM, 5), lambda x: np.zeros(len(x)))
    assert gradient is None
    assert cost < 20


@settings(max_examples=15, deadline=None)
@given(dim=st.integers(2, 80), seed=st.integers(0, 1000), power=st.integers(-200, 200))
def test_any_linear_score_at_any_scale(dim, seed, power):
    exact = np.random.default_rng(seed).standard_normal(dim) * 10.0**power
    gradient, _ = measure(Gradients(dim, 5), lambda x: x @ exact, dim, seed + 1)
    assert miss(gradient, exact) < 0.5
