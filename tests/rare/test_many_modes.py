"""Systems with many failure modes, from the generator of the study, against exact probabilities."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tailwise as tw

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "rare_systems.py"))
# The smaller systems of each kind, for speed.
NUMBERS = [11, 42, 23, 14, 25, 36, 37, 9]


@pytest.mark.parametrize(
    ("number", "columns"), [*((number, False) for number in NUMBERS), (42, True), (36, True)]
)
def test_right_precise_and_quiet(number, columns):
    # Four standard errors are at most 12%, and mostly 4%, so a lost mode of that share cannot pass.
    system = STUDY["random_system"](number)
    score, require = (system.parts, system.count) if columns else (system.score, None)
    result = tw.rare_event(system.model, score, system.level, require=require, budget=40_000, rng=1)
    miss = abs(result.probability - system.probability)
    assert miss < 4 * result.std_error < 0.12 * system.probability


def test_minor_groups_under_a_nested_copula_keep_their_shares():
    # In closed form the four groups fail with these shares; two of them are easily starved.
    system = STUDY["random_system"](5043)
    result = tw.rare_event(system.model, system.score, system.level, rng=5043)
    shares = result.expectation(lambda x: system.parts(x) >= system.level)
    exact = np.array([0.056, 0.0527, 0.0221, 0.8692])
    assert (abs(shares.value - exact) < 4 * shares.std_error).all()
    assert (shares.value > 0.7 * exact).all()
    assert abs(result.probability - system.probability) < 4 * result.std_error


@pytest.mark.parametrize("seed", range(3))
def test_a_border_in_all_directions_takes_a_small_budget(seed):
    model = tw.samplers.MultivariateNormal(0, np.eye(2))
    result = tw.rare_event(model, lambda x: np.sum(x**2, axis=1), 36, budget=2000, rng=seed)
    assert abs(result.probability - np.exp(-18)) < 4 * result.std_error < 0.15 * np.exp(-18)


@pytest.mark.parametrize("kind", STUDY["KINDS"])
def test_the_exact_probabilities_match_plain_simulation(kind):
    # At a chance of 0.3 the standard error is 0.007.
    family = STUDY["KINDS"][kind](np.random.default_rng(5))
    parts = family.parts(family.model.sample(4000, rng=1))
    level = np.quantile(np.sort(parts)[:, -family.count], 0.7)
    assert family.chance(level) == pytest.approx(0.3, abs=0.03)


def run(number, budget):
    system = STUDY["random_system"](number)
    result = tw.rare_event(system.model, system.score, system.level, budget=budget, rng=1)
    return result, system.probability


@pytest.mark.parametrize("number", [1, 91, 9, 39, 99])
def test_a_modest_budget_keeps_every_group_and_plane(number):
    # In the first two, minor groups hold 15% and 10%. The others have five to eight planes.
    result, exact = run(number, 10_000)
    assert abs(result.probability - exact) < min(4 * result.std_error, 0.08 * exact)


@pytest.mark.parametrize("number", [21, 61, 9])
def test_a_search_that_is_cut_short_warns_and_widens(number):
    # Finding all their groups or planes takes most of the budget, or more.
    with pytest.warns(tw.TailwiseWarning):
        result, exact = run(number, 2000)
    assert tw.Concern.UNFINISHED_SEARCH in result.concerns
    low, high = result.interval(0.99)
    assert low < exact < high


def test_many_variables_that_shrink_alike_take_a_small_budget():
    model = tw.samplers.MultivariateNormal(0, np.eye(60))
    level = stats.chi2.ppf(1e-5, 60)
    result = tw.rare_event(model, lambda x: -np.sum(x**2, axis=1), -level, budget=2000, rng=1)
    assert abs(result.probability - 1e-5) < 4 * result.std_error < 0.5e-5


def test_countless_unlike_planes_fall_back_to_splitting():
    responses = stats.ortho_group.rvs(200, random_state=1)
    model = tw.samplers.MultivariateNormal(0, np.eye(200))
    with pytest.warns(tw.TailwiseWarning, match="Falling back"):
        result = tw.rare_event(model, lambda x: (x @ responses).max(1), 4.5, budget=30_000, rng=1)
    exact = -np.expm1(200 * stats.norm.logcdf(4.5))
    assert abs(result.probability - exact) < 4 * result.std_error < 0.7 * exact
