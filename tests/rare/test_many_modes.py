"""Systems with many failure modes, from the generator of the study, against exact probabilities."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tailwise as tw
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.polish import polished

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
    # These have heavier weights: at the smaller budget, some runs have an error above 3%.
    budget = 100_000 if system.count > 1 or system.kind == "nested" else 40_000
    result = tw.rare_event(system.model, score, system.level, require=require, budget=budget, rng=1)
    miss = abs(result.probability - system.probability)
    assert miss < 4 * result.std_error < 0.12 * system.probability


def test_minor_groups_under_a_nested_copula_keep_their_shares():
    # In closed form the four groups fail with these shares; two of them are easily starved.
    system = STUDY["random_system"](5043)
    # One run in five has a weight of a few per cent, which the median of three passes by.
    results = [tw.rare_event(system.model, system.score, system.level, rng=k) for k in range(3)]
    shares = [run.weights @ (system.parts(run.samples) >= system.level) for run in results]
    assert np.median(shares, axis=0) == pytest.approx([0.056, 0.0527, 0.0221, 0.8692], rel=0.25)
    for result in results:
        assert abs(result.probability - system.probability) < 4 * result.std_error


@pytest.mark.parametrize("seed", range(3))
def test_a_border_in_all_directions_takes_a_small_budget(seed):
    model = normals(2)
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
    model = normals(60)
    level = stats.chi2.ppf(1e-5, 60)
    result = tw.rare_event(model, lambda x: -np.sum(x**2, axis=1), -level, budget=2000, rng=1)
    assert abs(result.probability - 1e-5) < 4 * result.std_error < 0.5e-5


def test_countless_unlike_planes_fall_back_to_splitting():
    responses = stats.ortho_group.rvs(200, random_state=1)
    model = normals(200)
    with pytest.warns(tw.TailwiseWarning, match="Falling back"):
        result = tw.rare_event(model, lambda x: (x @ responses).max(1), 4.5, budget=30_000, rng=1)
    exact = -np.expm1(200 * stats.norm.logcdf(4.5))
    assert abs(result.probability - exact) < 4 * result.std_error < 0.7 * exact


def normals(dim):
    return tw.samplers.MultivariateNormal(0, np.eye(dim))


@pytest.mark.parametrize("seed", range(2))
def test_modes_of_four_kinds_keep_their_quarters(seed):
    # A sum, a redundant group of mixed signs, a single part and the length of a vector.
    chance = 1e-11
    single, member = stats.norm.isf([chance, chance**0.25])

    def parts(x):
        group = (x[:, 20:24] * [1, -1, 1, 1]).min(axis=1) / member
        length = np.sum(x[:, 25:] ** 2, axis=1) / stats.chi2.isf(chance, 4)
        return np.c_[x[:, :20].sum(axis=1) / 20**0.5 / single, group, -x[:, 24] / single, length]

    result = tw.rare_event(normals(29), lambda x: parts(x).max(axis=1), 1, budget=40_000, rng=seed)
    assert abs(result.probability - 4 * chance) < 4 * result.std_error < 0.3 * chance
    assert result.weights @ (parts(result.samples) >= 1) == pytest.approx([0.25] * 4, abs=0.03)


def test_a_cliff_that_the_score_does_not_lead_to():
    def score(x):
        return np.where(x[:, 5:].min(axis=1) > 3, np.inf, x[:, :5].sum(axis=1) / 5**0.5)

    result = tw.rare_event(normals(7), score, 4.6, budget=4000, rng=1)
    exact = stats.norm.sf(4.6) + stats.norm.sf(3) ** 2
    assert abs(result.probability - exact) < 4 * result.std_error < 0.25 * exact


def test_a_tip_slides_to_its_design_point_and_takes_up_a_common_load():
    def score(x):
        return 3 * x[:, 0] - 2 * x[:, 1:].min(axis=1)

    tips = np.array([[0.5, -8.25, 0], [0, 0, -9.0]])
    with Scorer(normals(3), score, 1000) as scorer:
        tips, _ = polished(scorer, 18, tips, np.arange(3) == 0, 1000)
    assert (score(tips) >= 18).all()
    assert np.linalg.norm(tips, axis=1) == pytest.approx([18 / 13**0.5] * 2, abs=0.1)


LOADS = np.linspace(-10, 10, 1001)
LOAD_MASSES = stats.norm.pdf(LOADS) * (LOADS[1] - LOADS[0])


def test_modes_of_three_kinds_under_one_load():
    def parts(x):
        load = x[:, 0]
        length = np.linalg.norm(x[:, 2:5], axis=1) + 0.3 * load - 7.4
        return np.c_[load + x[:, 1] - 9.5, length, np.sort(x[:, 5:])[:, -2] - 0.3 * load - 5.2]

    exact = LOAD_MASSES @ np.column_stack(
        [
            stats.norm.sf(9.5 - LOADS),
            stats.chi.sf(7.4 - 0.3 * LOADS, 3),
            stats.binom.sf(1, 8, stats.norm.sf(5.2 + 0.3 * LOADS)),
        ]
    )
    result = tw.rare_event(normals(13), lambda x: parts(x).max(axis=1), 0, rng=1)
    masses = result.probability * result.weights @ (parts(result.samples) >= 0)
    assert masses == pytest.approx(exact, rel=0.15)
    assert abs(result.probability - exact.sum()) < 4 * result.std_error < 0.2 * exact.sum()


def test_members_under_several_loads():
    # Their responses are far enough apart for the chances to add up, within 0.5%.
    rng = np.random.default_rng(1)
    responses = np.c_[0.4 * rng.standard_normal((40, 3)), np.eye(40)]
    responses /= np.linalg.norm(responses, axis=1, keepdims=True)
    result = tw.rare_event(normals(43), lambda x: (x @ responses.T).max(1), 7, budget=50_000, rng=1)
    exact = 40 * stats.norm.sf(7)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.12 * exact


def test_a_corner_is_copied_along_a_series_on_a_modest_budget():
    def score(x):
        return np.minimum(np.minimum(x[:, 2:], x[:, 1:-1]), x[:, :-2]).max(axis=1)

    # A run of three begins at the start, or after a variable that holds.
    chance = stats.norm.sf(3.5)
    exact = chance**3 * (1 + 77 * (1 - chance))
    result = tw.rare_event(normals(80), score, 3.5, budget=10_000, rng=1)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.25 * exact


def test_a_sphere_in_many_dimensions_is_not_taken_for_countless_planes():
    level = stats.chi2.isf(1e-7, 20)
    result = tw.rare_event(normals(20), lambda x: np.sum(x**2, axis=1), level, budget=20_000, rng=1)
    assert abs(result.probability - 1e-7) < 4 * result.std_error < 1e-8


@pytest.mark.parametrize("seed", range(3, 5))
def test_a_thin_band_through_the_origin_is_not_taken_for_a_round_border(seed):
    def score(x):
        return np.maximum(1e-5 - abs(x[:, 0]), x[:, 1:4].min(axis=1) - 2)

    exact = 2e-5 * stats.norm.pdf(0) + stats.norm.sf(2) ** 3
    result = tw.rare_event(normals(8), score, 0, budget=40_000, rng=seed)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.1 * exact
