"""The surrogate method against exact probabilities, and its warnings."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tailwise as tw
from tailwise.rare.scorer import Scorer
from tailwise.rare.surrogate.coordinates import Space
from tailwise.rare.surrogate.emulator import Emulator
from tailwise.rare.surrogate.learning import ActiveLearner
from tailwise.rare.surrogate.patches import Patches
from tailwise.rare.surrogate.pieces import Pieces

Z = stats.norm()


def independent(*laws):
    return tw.Joint(tw.IndependenceCopula(len(laws)), list(laws))


def run(model, score, level, **options):
    return tw.rare_event(model, score, level, method="surrogate", rng=1, **options)


def assert_near(result, exact, most_error=0.06):
    """Fails on a bias of four stated errors, which may not be above `most_error` each."""
    assert abs(result.probability - exact) < 4 * result.std_error < 4 * most_error * exact


CASES = {
    "rippled": (
        independent(Z, Z),
        lambda x: x[:, 0] + np.sin(2 * x[:, 1]),
        5,
        Z.expect(lambda b: Z.sf(5 - np.sin(2 * b))),
    ),
    "skewed marginals": (
        independent(*[stats.expon()] * 4),
        lambda x: x.sum(axis=1),
        30,
        stats.gamma(4).sf(30),
    ),
    "dependent product": (
        tw.Joint(tw.NormalCopula(0.5, dim=3), [stats.lognorm(1)] * 3),
        lambda x: x.prod(axis=1),
        1e5,
        Z.sf(np.log(1e5) / 6**0.5),
    ),
    "hidden modes of unlike scales": (
        independent(Z, Z, Z),
        lambda x: np.max((x * [1, -1, 1] - [4.5, 4.2, 4.3]) * [0.1, 50, 3], axis=1),
        0,
        1 - Z.cdf([4.5, 4.2, 4.3]).prod(),
    ),
    "parallel": (independent(Z, Z, Z), lambda x: x.min(axis=1), 2, Z.sf(2) ** 3),
}


@pytest.mark.parametrize("case", CASES)
def test_exact_probabilities_from_few_calls(case):
    model, score, level, exact = CASES[case]
    rows = []
    result = run(model, lambda x: rows.append(len(x)) or score(x), level)
    assert_near(result, exact)
    result.sample(5, rng=1)
    assert result.evaluations == sum(rows) < 150
    parts = [result.diagnostics[name] for name in ("simulation_error", "surrogate_error")]
    assert result.std_error == np.hypot(*parts)


def test_columns_and_what_an_engineer_reads():
    model = tw.Joint(tw.IndependenceCopula(3), dict.fromkeys("abc", Z))
    result = run(model, lambda x: x[:, :2] * [1, 100], [4, 420], require="any")
    chances = Z.sf([4, 4.2])
    assert_near(result, chances.sum() - chances.prod())
    assert (result.method, result.evaluations < 40) == ("surrogate", True)
    assert [mode.share for mode in result.modes] == pytest.approx(chances / sum(chances), abs=0.03)
    assert list(result.modes[0].design_point.values()) == pytest.approx([4, 0, 0], abs=0.15)
    assert result.importance_factors()["c"] < 0.01
    assert "surrogate" in repr(result.summary())


def test_two_of_three_columns():
    result = run(independent(Z, Z, Z), lambda x: x, 3, require=2)
    assert_near(result, stats.binom(3, Z.sf(3)).sf(1))


def test_the_exceedance_curve_covers_levels_that_learning_ignored():
    model, score, level, _ = CASES["rippled"]
    curve = run(model, score, level).exceedance(0.999)
    b = np.linspace(-8, 8, 801)
    exact = [np.trapezoid(Z.pdf(b) * Z.sf(t - np.sin(2 * b)), b) for t in curve.index]
    assert curve.index[0] < 2 < 6 < curve.index[-1]
    assert ((curve["low"] < exact) & (exact < curve["high"])).all()
    assert np.median(curve["high"] / curve["low"]) < 3


def test_batches_do_not_depend_on_the_workers():
    model, score, level, exact = CASES["dependent product"]
    sizes = []
    alone = run(model, tw.Simulator(lambda x: sizes.append(len(x)) or score(x), batch=8), level)
    shared = run(model, tw.Simulator(score, batch=8, workers=3), level)
    assert (alone.probability, alone.evaluations) == (shared.probability, shared.evaluations)
    assert sizes.count(8) >= 4
    assert_near(alone, exact)


def test_a_spent_budget_warns_and_a_larger_one_resumes(tmp_path):
    model, score, level, exact = CASES["rippled"]
    simulator = tw.Simulator(score, log=tmp_path / "log.csv")
    with pytest.warns(tw.TailwiseWarning, match="did not settle"):
        short = run(model, simulator, level, budget=20)
    assert short.evaluations == 20
    assert short.diagnostics["surrogate_error"] > short.diagnostics["simulation_error"]
    longer = run(model, simulator, level)
    assert longer.diagnostics["from_log"] == 20
    assert_near(longer, exact)


def test_failures_are_learned_and_weighed():
    simulator = tw.Simulator(lambda x: np.where(x[:, 1] < -3.2, np.nan, x[:, 0]), failed="inside")
    with pytest.warns(tw.TailwiseWarning, match="score fails"):
        result = run(independent(Z, Z), simulator, 3, target_error=0.1)
    assert_near(result, 1 - Z.cdf(3) * Z.cdf(3.2), most_error=0.1)
    assert result.diagnostics["failed_probability"] == pytest.approx(Z.sf(3.2), rel=0.3)


@pytest.mark.parametrize(
    ("dim", "score", "concern"),
    [
        (2, lambda x: np.floor(x.sum(axis=1)), tw.Concern.FLAT_SCORE),
        (2, lambda x: 3.3 * np.sin(1e4 * x.sum(axis=1)), tw.Concern.POOR_VALIDATION),
        (31, lambda x: x[:, 0], tw.Concern.MANY_DIMENSIONS),
    ],
)
def test_reasons_for_distrust(dim, score, concern):
    with pytest.warns(tw.TailwiseWarning) as warned:
        result = run(independent(*[Z] * dim), score, 3, budget=40)
    assert concern in result.concerns
    assert [str(warning.message) for warning in warned] == [c.value for c in result.concerns]


def test_a_jump_that_is_not_learned_is_named():
    with pytest.warns(tw.TailwiseWarning):
        result = run(
            independent(Z, Z),
            lambda x: x[:, 0] / 9 + 5 * (x.sum(axis=1) > 2),
            3,
            budget=40,
            target_error=0.005,
        )
    assert tw.Concern.SCORE_JUMPS in result.concerns


def test_a_jump_between_two_regimes_is_learned():
    def score(x):
        a, b, c = x.T
        return np.where(c < 0.5, a + c + 0.6 * b - 0.5, a - c + 0.5)

    below = Z.expect(lambda c: Z.sf((4.5 - c) / np.hypot(1, 0.6)), ub=0.5)
    exact = below + Z.expect(lambda c: Z.sf(3.5 + c), lb=0.5)
    result = run(independent(Z, Z, Z), score, 4)
    assert_near(result, exact, most_error=0.04)
    assert result.evaluations < 120


def test_a_trigger_that_would_matter_if_the_body_were_beyond_it():
    result = run(independent(Z, Z), lambda x: x[:, 0] + 3 * (x[:, 1] > 3.5), 5.5)
    assert_near(result, Z.sf(5.5) * Z.cdf(3.5) + Z.sf(2.5) * Z.sf(3.5))


@pytest.mark.parametrize(("jump", "kink"), [(1, 0), (0, 1)])
def test_a_jump_contradicts_pieces_and_a_kink_does_not(jump, kink):
    rng = np.random.default_rng(1)
    z = rng.uniform([0, -3], [6, 4], (60, 2))
    is_beyond = z[:, 1] > 1
    margins = z[:, 0] - 4 + is_beyond * (jump + kink * (z[:, 1] - 1))
    pieces, patches = (
        form(1, Space.LATENT, {Space.LATENT: z}, margins, 4.0, rng).labelled(is_beyond.astype(int))
        for form in (Pieces, Patches)
    )
    assert pieces.is_contradicted == (patches.misfit < pieces.misfit) == bool(jump)


def test_contradicted_pieces_widen_the_error_by_what_a_smooth_process_disputes(monkeypatch):
    monkeypatch.setattr(Pieces, "is_contradicted", True)
    monkeypatch.setattr(Emulator, "smooth_inside", lambda _, z: z.min(axis=1) > 2.05)
    model, score, level, _ = CASES["parallel"]
    with pytest.warns(tw.TailwiseWarning, match="disagree"):
        result = run(model, score, level)
    disputed = 1 - (Z.sf(2.05) / Z.sf(2)) ** 3
    assert result.std_error / result.probability == pytest.approx(disputed / 2, rel=0.25)


def test_forecasts_that_miss_widen_the_error():
    model, score, level, _ = CASES["rippled"]
    with Scorer(model, score, 100) as scorer:
        learner = ActiveLearner(scorer, level, 1, np.random.default_rng(1))
        learner.learn(0.05)
        # From here on the score is off by many of the process's deviations.
        scorer.score = lambda x: score(x) + 1
        learner.refine(0, most=len(learner.z) + 1)
    doubted = learner._calibrated(replace(learner.appraisal, relative_error=1))
    assert 2 <= doubted.relative_error <= 4


def test_a_steep_mode_behind_the_known_one_is_found():
    first, second = np.ones(6) / 6**0.5, np.array([3, 3, 3, 3, 0, -1]) / 37**0.5
    cosine = first @ second
    both = Z.expect(lambda t: Z.sf((4.5 - cosine * t) / np.sqrt(1 - cosine**2)), lb=4.5, ub=10)
    result = run(
        independent(*[Z] * 6), lambda x: np.maximum(x @ first - 4.5, 300 * (x @ second - 4.5)), 0
    )
    assert_near(result, 2 * Z.sf(4.5) - both)


def test_false_alarms_raise_the_price_of_pieces_until_they_are_dropped():
    model, score, level, _ = CASES["parallel"]
    with Scorer(model, score, 200) as scorer:
        learner = ActiveLearner(scorer, level, 1, np.random.default_rng(1))
        learner.learn(0.05)
        margin = learner.emulator.margins[0]
        assert learner.emulator.has_pieces
        assert not margin.price_of_pieces
        body = np.random.default_rng(2).standard_normal((12, 3)) / 2
        learner._evaluate(body, on_border=len(body))
    # True pieces gain far more than the price.
    assert (margin.price_of_pieces, learner.emulator.has_pieces) == (1, True)
    learner.emulator.raise_price_of_pieces(100)
    learner.emulator.fit(learner.z, learner.margins)
    assert not learner.emulator.has_pieces


def test_a_region_that_only_the_simulation_meets_is_tested(monkeypatch):
    scores, learn = Emulator.scores, ActiveLearner.learn
    lessons = []

    def counted(learner, target):
        is_settled = learn(learner, target)
        lessons.append(len(learner.z))
        return is_settled

    def haunted(emulator, z):
        return scores(emulator, z) + (len(lessons) == 1)

    monkeypatch.setattr(ActiveLearner, "learn", counted)
    monkeypatch.setattr(Emulator, "scores", haunted)
    result = run(independent(Z, Z), lambda x: x[:, 0], 4)
    assert result.evaluations > lessons[0]
    assert_near(result, Z.sf(4))


def test_a_floor_away_from_the_event_is_no_concern():
    size = stats.lognorm(0.6, scale=10)
    counts = np.arange(1, 40)
    result = run(independent(stats.poisson(2), size), lambda x: x.prod(axis=1), 200)
    assert_near(result, stats.poisson(2).pmf(counts) @ size.sf(200 / counts))
    assert not result.concerns


def test_a_score_that_is_flat_near_the_origin_is_searched_beyond():
    with pytest.warns(tw.TailwiseWarning, match="flat"):
        result = run(independent(Z, Z), lambda x: np.maximum(x[:, 0], 5), 6, budget=70)
    assert 0.5 < result.probability / Z.sf(6) < 2


def test_an_impossible_event_does_not_take_the_whole_budget():
    rows = []
    with pytest.raises(tw.InputError, match="Level not reached"):
        run(independent(Z, Z), lambda x: rows.append(len(x)) or -np.sum(x**2, axis=1), 1)
    assert sum(rows) < 150


@pytest.mark.parametrize(
    ("dim", "budget", "message"),
    [(5, 12, "at least 13"), (2, 1001, "at most 1,000"), (301, 1000, "at most 300")],
)
def test_limits_of_size(dim, budget, message):
    with pytest.raises(tw.InputError, match=message):
        run(tw.IndependenceCopula(dim), lambda u: u[:, 0], 0.5, budget=budget)


def test_other_methods_do_not_import_scikit_learn():
    code = "import sys, tailwise.rare.event; sys.exit('sklearn' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
