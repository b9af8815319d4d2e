"""Modes that need several oblique limits passed at once, against closed forms and quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import tailwise as tw
from tailwise.rare.densities.wedges import nearest_beyond
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.walls import find_walls

FACTORS = np.linspace(-12, 12, 1201)


def normals(dim):
    return tw.samplers.MultivariateNormal(0, np.eye(dim))


def correlated(rho, dim):
    return tw.Joint(tw.NormalCopula(rho + (1 - rho) * np.eye(dim)), [stats.lognorm(0.5)] * dim)


def over_the_factor(rho, level, chance_of):
    chances = stats.norm.sf((level - rho**0.5 * FACTORS) / (1 - rho) ** 0.5)
    return np.trapezoid(stats.norm.pdf(FACTORS) * chance_of(chances), FACTORS)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(0, 10**6))
def test_the_nearest_point_meets_the_conditions_for_an_optimum(count, seed):
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((count, 8))
    depths = np.r_[1, rng.uniform(-1, 5, count - 1)]
    pulls = nearest_beyond(normals, depths)
    slack = normals @ (pulls @ normals) - depths
    assert (pulls >= 0).all()
    assert (slack > -1e-8).all()
    assert pulls @ slack == pytest.approx(0, abs=1e-7)


def test_opposite_walls_have_no_point_beyond_both():
    assert not nearest_beyond(np.array([[1.0], [-1.0]]), np.ones(2)).any()


@pytest.mark.parametrize("seed", range(3))
def test_the_walls_of_one_group_are_found_from_a_point_in_two(seed):
    rng = np.random.default_rng(seed)
    responses = stats.ortho_group.rvs(12, random_state=rng)[:6]

    def score(x):
        return np.exp((x @ responses.T).reshape(-1, 2, 3).min(axis=2).max(axis=1))

    start = np.array([9, 5, 7, 4, 4, 6]) @ responses
    with Scorer(normals(12), score, 1000) as scorer:
        walls = find_walls(scorer, np.exp(3), start, np.full(12, True), rng)
    assert responses @ walls.tip == pytest.approx([3, 3, 3, 0, 0, 0], abs=0.02)


# Losing one group, or a tenth of the sets of three, would miss by over four standard errors.
CASES = {
    "groups": (24, 4.0, lambda x: x.reshape(-1, 8, 3).min(2).max(1), lambda p: 1 - (1 - p**3) ** 8),
    "3 of 14": (14, 4.2, lambda x: np.sort(x)[:, -3], lambda p: special.betainc(3, 12, p)),
    "all": (9, 3.2, lambda x: x.min(axis=1), lambda p: p**9),
}


@pytest.mark.parametrize("case", CASES)
def test_redundancy_among_correlated_variables(case):
    dim, level, score, chance_of = CASES[case]
    exact = over_the_factor(0.3, level, chance_of)
    result = tw.rare_event(correlated(0.3, dim), score, np.exp(level / 2), budget=30_000, rng=1)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.08 * exact


def test_responses_in_parallel_take_a_modest_budget():
    responses = stats.ortho_group.rvs(80, random_state=1)[:, :4]
    result = tw.rare_event(normals(80), lambda x: (x @ responses).min(1), 2.6, budget=8000, rng=1)
    exact = stats.norm.sf(2.6) ** 4
    assert abs(result.probability - exact) < 4 * result.std_error < 0.2 * exact


def test_loads_that_multiply_each_other_rule_far_from_zero():
    def score(x):
        return np.maximum(
            x[:, 2:5].min(1) + 0.25 * x[:, 0] * x[:, 1] - 4.5, x[:, :2].sum(1) + x[:, 5] - 11
        )

    a, b = np.meshgrid(*[np.linspace(-9, 9, 361)] * 2)
    group, single = stats.norm.sf(4.5 - 0.25 * a * b) ** 3, stats.norm.sf(11 - a - b)
    exact = np.sum(stats.norm.pdf(a) * stats.norm.pdf(b) * (group + single - group * single)) / 400
    result = tw.rare_event(normals(6), score, 0, budget=30_000, rng=1)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.15 * exact
