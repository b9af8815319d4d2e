"""Series systems whose parts fail in unlike ways. The truth is by quadrature over their loads."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tailwise as tw
from tailwise.mcmc.kernels import pcn
from tailwise.rare.pilot import run_pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.subsystems.cooling import run_cooling
from tailwise.rare.subsystems.series import find_series

STUDIES = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    return runpy.run_path(str(STUDIES / "rare_plants.py"))


def normals(dim):
    return tw.samplers.MultivariateNormal(0, np.eye(dim))


def divided(dim, score, seed, budget=100_000):
    rng = np.random.default_rng(seed)
    with Scorer(normals(dim), score, budget) as scorer:
        pilot = run_pilot(scorer, 0, size=100, split=5, allowance=budget / 3, kernel=pcn, rng=rng)
        return find_series(scorer, 0, pilot, rng)


def members_of(series):
    return sorted(np.flatnonzero(p.coordinates & ~series.loads).tolist() for p in series.subsystems)


def four_ways(x):
    load = x[:, 0]
    return np.column_stack(
        [
            x[:, 1:7].sum(axis=1) / 6**0.5 + 0.5 * load - 6.6,
            3 * (np.sort(x[:, 7:14])[:, -3] - 0.3 * load - 3.9),
            np.linalg.norm(x[:, 14:17], axis=1) + 0.2 * load - 6.8,
            0.3 * (x[:, 17:25].reshape(-1, 2, 4).sum(axis=2).min(axis=1) / 2 + 0.2 * load - 4.2),
        ]
    )


@pytest.mark.parametrize("seed", range(5))
def test_each_way_of_failing_is_a_subsystem(seed):
    series = divided(27, lambda x: four_ways(x).max(axis=1), seed)
    assert np.flatnonzero(series.loads).tolist() == [0]
    assert members_of(series) == [[*range(*ends)] for ends in [(1, 7), (7, 14), (14, 17), (17, 25)]]


def runs_of_three(x):
    return np.minimum(np.minimum(x[:, 2:], x[:, 1:-1]), x[:, :-2]).max(axis=1) - 3.3


FIELD = np.exp(-((np.arange(60)[:, None] - np.arange(60)) ** 2) / 6)
LINKED = {
    "k of n": lambda x: np.sort(x)[:, -4] - 3.3,
    "consecutive": runs_of_three,
    "one or the total": lambda x: np.maximum(x.max(axis=1) - 6, x.sum(axis=1) / 60**0.5 - 5.5),
    "field": lambda x: (x @ FIELD).max(axis=1) - 10,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", LINKED)
def test_parts_that_can_fail_together_are_not_divided(kind, seed):
    series = divided(60, LINKED[kind], seed)
    assert series is None or len(series.subsystems) == 1


def nearly_in_series(x):
    """A single part, two pairs and a group of five; and a cut across three of those."""
    pairs = x[:, 1:5].reshape(-1, 2, 2).min(axis=2).max(axis=1) - 4
    across = np.minimum(x[:, 1], np.minimum(x[:, 3], x[:, 5])) - 2.9
    return np.max([x[:, 0] - 5.8, pairs, x[:, 5:10].min(axis=1) - 2.1, across], axis=0)


def derated(x):
    return x[:, 1:].max(axis=1) + 2 * (x[:, 0] > 3.5) - 6


def imbalanced(x):
    return np.maximum(
        x.max(axis=1) - 6, x[:, :6].sum(axis=1) - x[:, 6:].sum(axis=1) - 5.5 * 12**0.5
    )


TAIL = stats.norm.sf
# The chances of the cuts add up to within 0.2%. The one that links the parts holds a third or more.
NEARLY_SERIES = {
    nearly_in_series: TAIL(5.8) + 2 * TAIL(4) ** 2 + TAIL(2.1) ** 5 + TAIL(2.9) ** 3,
    derated: 11 * (TAIL(6) + TAIL(3.5) * TAIL(4)),
    imbalanced: 12 * TAIL(6) + TAIL(5.5),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("score", NEARLY_SERIES)
def test_a_mode_across_parts_that_are_otherwise_in_series(score, seed):
    exact = NEARLY_SERIES[score]
    result = tw.rare_event(normals(12), score, 0, budget=20_000, rng=seed)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.15 * exact


def test_members_that_fail_only_under_their_loads_are_not_left_out():
    # Of these eight, six cannot fail with the load at zero.
    def score(x):
        alone = x[:, 1:3].max(axis=1) + 0.2 * x[:, 0] - 6
        return np.maximum(alone, 0.4 * x[:, 3:].max(axis=1) + x[:, 0] - 6.3)

    series = divided(9, score, 1)
    assert np.any([part.coordinates for part in series.subsystems], axis=0).all()


def test_a_division_that_runs_out_among_unlike_parts_says_so():
    def score(x):
        groups = x[:, 25:].reshape(-1, 15, 5).min(axis=2).max(axis=1) - 2.3
        return np.maximum(four_ways(x).max(axis=1), groups)

    assert divided(100, score, 1, budget=6000).unfound > 0.1
    assert divided(100, score, 1).unfound == 0


def test_cooling_reaches_an_event_that_the_score_does_not_lead_to():
    def score(x):
        return np.maximum(x.sum(axis=1) / 8**0.5 - 5.5, -0.001)

    rng = np.random.default_rng(1)
    with Scorer(normals(8), score, 100_000) as scorer:
        pilot = run_cooling(scorer, 0, np.full((1, 8), 2.0), 2000, rng)
    assert pilot.reached
    assert (score(pilot.states) >= 0).all()
    # The logarithm's standard deviation is about 0.25.
    assert pilot.log_probability == pytest.approx(stats.norm.logsf(5.5), abs=1)


@pytest.mark.parametrize(("budget", "precision"), [(100_000, 0.04), (20_000, 0.12)])
def test_each_way_keeps_its_mass(budget, precision):
    loads = np.linspace(-10, 10, 1001)
    chances = [
        stats.norm.sf(6.6 - 0.5 * loads),
        stats.binom.sf(2, 7, stats.norm.sf(3.9 + 0.3 * loads)),
        stats.chi.sf(6.8 - 0.2 * loads, 3),
        stats.norm.sf(4.2 - 0.2 * loads) ** 2,
    ]
    exact = np.trapezoid(stats.norm.pdf(loads) * chances, loads)
    result = tw.rare_event(normals(27), lambda x: four_ways(x).max(1), 0, budget=budget, rng=1)
    assert abs(result.probability - exact.sum()) < 4 * result.std_error < precision * exact.sum()
    masses = result.probability * result.weights @ (four_ways(result.samples) >= 0)
    assert masses == pytest.approx(exact, rel=2 * precision)
    assert result.diagnostics["subsystems"] == 4


@pytest.mark.filterwarnings("ignore:The importance weights have a heavy tail")
def test_a_count_of_defaults_takes_no_share_from_another_mode():
    # By their shapes alone, scenarios of the single loss would pass for those of the defaults.
    copula = tw.BlockCopula([tw.FactorNormalCopula([0.3] * 60), tw.IndependenceCopula(1)])
    model = tw.Joint(copula, [stats.bernoulli(0.005)] * 60 + [stats.norm()])
    result = tw.rare_event(
        model, lambda x: np.maximum(x[:, :60].sum(1) / 12, x[:, 60] / 5.2), 1, rng=1
    )
    single = next(mode for mode in result.modes if mode.variables == (60,))
    assert single.share * result.probability == pytest.approx(stats.norm.sf(5.2), rel=0.03)


@pytest.mark.parametrize("number", [37, 43, 57, 79])
def test_plants_of_the_study(study, number):
    # Each has a way of 10% to 50% that the others hide. Four standard errors are under 6%.
    plant = study["random_plant"](number)
    result = tw.rare_event(plant.model, plant.score, plant.level, rng=1)
    miss = abs(result.probability - plant.probability)
    assert miss < 4 * result.std_error < 0.06 * plant.probability


def test_the_studys_chances_match_plain_simulation(study):
    # At a chance of 0.01 the standard error is 0.0005.
    rng = np.random.default_rng(1)
    grid, masses = study["load_grid"](1)
    for _ in range(25):
        margin = study["Margin"](rng, grid, masses, 0.01)
        members = margin.way.law.rvs((40_000, margin.way.count), random_state=rng)
        failed = margin(rng.standard_normal((40_000, 1)), members) >= 0
        assert failed.mean() == pytest.approx(0.01, abs=0.002)
