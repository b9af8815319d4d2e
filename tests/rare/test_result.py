"""What an engineer reads from a result: modes, design points, importance and the curve."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tailwise as tw

LAWS = {"load": stats.norm(10, 2), "$bolt$": stats.norm(20, 1), "weld": stats.norm(22, 2)}
MODEL = tw.Joint(tw.IndependenceCopula(4), LAWS | {"idle": stats.poisson(3)})


def margins(x):
    """The bolt gives way under the load, or the weld by itself."""
    return np.column_stack([x[:, 0] - x[:, 1], 13 - x[:, 2]])


def worst(x):
    return margins(x).max(axis=1)


def chance(level):
    bolt, weld = special.ndtr(-(10 + level) / 5**0.5), special.ndtr(-(9 + level) / 2)
    return bolt + weld - bolt * weld


BOLT_SHARE = special.ndtr(-(20**0.5)) / chance(0)


@pytest.fixture(scope="module", params=[None, "any"])
def result(request):
    score = margins if request.param else worst
    return tw.rare_event(MODEL, score, 0, require=request.param, budget=30_000, rng=1)


def test_modes_have_their_shares_and_design_points(result):
    modes = {mode.variables[0]: mode for mode in result.modes}
    assert len(result.modes) == 2
    bolt, weld = modes["load"], modes["weld"]
    assert abs(bolt.share - BOLT_SHARE) < 4 * bolt.std_error < 0.03
    assert_allclose([bolt.reliability_index, weld.reliability_index], [20**0.5, 4.5], atol=0.03)
    assert_allclose(list(bolt.design_point.values()), [18, 18, 22, 3], atol=0.4)
    assert weld.label in ("weld low", "[1]: weld low")
    assert result.reliability_index == pytest.approx(-special.ndtri(chance(0)), abs=0.01)


def test_importance_factors_are_the_squared_direction_cosines(result):
    factors = result.importance_factors()
    assert list(factors.index) == list(MODEL.names)
    assert_allclose(factors, [0.8 * BOLT_SHARE, 0.2 * BOLT_SHARE, 1 - BOLT_SHARE, 0], atol=0.025)


def test_the_curve_spans_both_sides_and_its_band_covers(result):
    curve = result.exceedance(0.9999)
    exact = chance(curve.index.to_numpy())
    assert exact[0] > 0.1
    assert exact[-1] < 0.01 * chance(0)
    assert ((curve["low"] < exact) & (exact < curve["high"])).all()
    assert (np.diff(curve["probability"]) <= 0).all()
    near = curve.loc[0:1]
    assert (near["high"] < 1.4 * near["low"]).all()


def test_summary_frame_and_pickle(result):
    assert "weld low" in str(pickle.loads(pickle.dumps(result)).summary())
    assert_allclose(result.to_frame().index, result.weights)


def test_plots_show_the_results_own_figures(result):
    from matplotlib import pyplot

    bars = tw.plots.failure_modes(result, most=1).patches
    assert_allclose([bar.get_width() for bar in bars], [mode.share for mode in result.modes])
    ticks = tw.plots.importance_factors(result).get_yticklabels()
    assert [tick.get_text() for tick in ticks[2:]] == [r"\$bolt\$", "idle"]
    line = tw.plots.score_exceedance(result).lines[0]
    assert_allclose(line.get_ydata(), result.exceedance()["probability"])
    pyplot.close("all")
    with pytest.raises(tw.InputError, match="must come from rare_event"):
        tw.plots.failure_modes(MODEL)


@pytest.mark.parametrize("method", ["auto", "splitting"])
def test_two_sides_are_two_modes_in_a_model_without_marginals(method):
    model = tw.samplers.MultivariateNormal(0, np.eye(3))
    result = tw.rare_event(model, lambda x: abs(x[:, 1]), 3, budget=30_000, method=method, rng=1)
    assert sorted(mode.label for mode in result.modes) == ["1 high", "1 low"]
    assert all(abs(mode.share - 0.5) < 4 * mode.std_error < 0.25 for mode in result.modes)


def test_a_box_has_a_summary_but_no_modes():
    box = tw.box_event(tw.Joint(tw.NormalCopula(0.5, dim=3), LAWS), {"load": 20}, budget=500, rng=1)
    assert "load" in str(box.summary())
    with pytest.raises(tw.UnsupportedError, match="use rare_event"):
        box.importance_factors()


def iid(law, dim):
    return tw.Joint(tw.IndependenceCopula(dim), [law] * dim)


def test_groups_that_drag_each_other_along_are_still_modes_of_their_own():
    inner = [tw.ClaytonCopula(theta, dim=3) for theta in (1, 2, 3)]
    copula = tw.NestedCopula(tw.ClaytonCopula(0.25, dim=3), inner)

    def groups(u):
        return -np.log(u.reshape(-1, 3, 3).max(axis=2))

    result = tw.rare_event(copula, lambda u: groups(u).max(axis=1), 15, budget=40_000, rng=1)
    shares = np.bincount(groups(result.samples).argmax(axis=1), result.weights)
    assert_allclose([mode.share for mode in result.modes], np.sort(shares)[::-1], atol=0.05)


@pytest.mark.parametrize(
    ("model", "score", "level", "count"),
    [
        (iid(stats.expon(), 12), lambda x: x.sum(axis=1), 45, 1),
        (iid(stats.norm(), 7), lambda x: np.sum(x**2, axis=1), 45, 1),
        (iid(stats.norm(), 10), lambda x: np.floor(abs(x).max(axis=1)), 6, 20),
    ],
    ids=["sum", "sphere", "either side of ten"],
)
def test_a_connected_region_is_one_mode(model, score, level, count):
    result = tw.rare_event(model, score, level, budget=40_000, rng=1)
    assert_allclose([mode.share for mode in result.modes], np.full(count, 1 / count), rtol=0.3)


@pytest.mark.parametrize("require", [None, "any"])
def test_thinning_keeps_the_shares_and_a_rare_mode(require, monkeypatch):
    def score(x):
        margins = x - [4, 4.2, 5]
        return margins if require else margins.max(axis=1)

    result = tw.rare_event(iid(stats.norm(), 3), score, 0, require=require, budget=30_000, rng=1)
    whole = [mode.share for mode in result.modes]
    monkeypatch.setattr("tailwise.rare.modes._MOST_VALUES", 3000)
    thinned = replace(result).modes
    assert [mode.variables for mode in thinned[:3]] == [(0,), (1,), (2,)]
    assert_allclose([mode.share for mode in thinned[:3]], whole[:3], rtol=0.04)
