"""Derivatives of risk measures and probabilities, against closed forms and differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.interpolate import CubicSpline

import tailwise as tw
from models import MIXED_SIGNS, SINGULAR
from tailwise.marginals import Censored, Discrete, Spliced, ZeroInflated

SCALES = np.array([1.0, 2, 3])
CORR = pd.DataFrame(MIXED_SIGNS, list("abc"), list("abc"))
NORMAL = tw.Joint(tw.NormalCopula(CORR), [stats.norm(0, s) for s in SCALES])
SPREAD = np.sqrt(SCALES @ CORR.to_numpy() @ SCALES)
# Of the total's mean and its deviation, in each parameter.
OF_MEAN = np.array([1, 0, 1, 0, 1, 0, 0, 0, 0])
OF_SPREAD = np.r_[np.c_[[0, 0, 0], CORR @ SCALES].ravel(), 2, 3, 6] / SPREAD


def total(x):
    return x.sum(axis=1)


def assert_covers(table, truth, relative_error):
    """Within four standard errors, which are small beside the largest derivative."""
    assert np.all(np.abs(table["value"] - truth) <= 4 * table["std_error"])
    assert np.all(table["std_error"] < relative_error * np.max(np.abs(truth)))


def slope(function, value, step=1e-4):
    return (function(value + step) - function(value - step)) / (2 * step)


@pytest.mark.parametrize("loss", [None, total])
def test_a_normal_portfolio_far_out(loss):
    risk, z = tw.tail_risk(NORMAL, 1 - 1e-6, loss=loss, budget=40_000, rng=1), stats.norm.isf(1e-6)
    table = risk.sensitivities()
    assert list(table.columns) == ["value", "std_error"]
    assert list(table.index[[1, 6]]) == ["a: scale", "corr['a', 'b']"]
    assert_covers(table, OF_MEAN + OF_SPREAD * stats.norm.pdf(z) / 1e-6, 0.02)
    assert_covers(risk.sensitivities("var"), OF_MEAN + OF_SPREAD * z, 0.04)


def test_a_probability_needs_no_more_of_the_score():
    calls, z = [], 5
    event = tw.rare_event(
        NORMAL, lambda x: calls.append(1) or total(x), z * SPREAD, budget=20_000, rng=1
    )
    before = len(calls)
    assert_covers(
        event.sensitivities(), (OF_MEAN + OF_SPREAD * z) * stats.norm.pdf(z) / SPREAD, 0.02
    )
    assert len(calls) == before


def test_parameters_that_move_the_support():
    model = tw.Joint(tw.IndependenceCopula(3), [stats.expon()] * 3)
    event = pickle.loads(
        pickle.dumps(tw.rare_event(model, lambda x: total(x), 20, budget=60_000, rng=1))
    )
    density = stats.gamma.pdf(20, 3)
    assert_covers(event.sensitivities(parameters=["0: loc"]), density, 0.1)
    assert_covers(event.sensitivities(parameters=["scale"]), density * 20 / 3, 0.02)


def test_student_against_its_closed_form():
    # Normal marginals would leave no closed form, so both move with df, and the derivatives add.
    def shortfall(df):
        q = stats.t.isf(1e-4, df)
        return SPREAD * stats.t.pdf(q, df) / 1e-4 * (df + q**2) / (df - 1)

    model = tw.Joint(tw.StudentCopula(CORR, 8), [stats.t(8, scale=s) for s in SCALES])
    risk = tw.tail_risk(model, 0.9999, budget=40_000, rng=1)
    table = risk.sensitivities(parameters=["df"])
    assert abs(table["value"].sum() - slope(shortfall, 8)) < 4 * table["std_error"].sum() < 0.4
    assert_covers(
        risk.sensitivities(parameters=["corr"]), OF_SPREAD[6:] * shortfall(8) / SPREAD, 0.02
    )


@pytest.mark.parametrize(
    ("label", "build", "value"),
    [
        ("theta", lambda x: (tw.GumbelCopula(x), 0.5), 1.5),
        ("theta", lambda x: (tw.ClaytonCopula(x).survival(), 0.5), 0.7),
        ("theta", lambda x: (tw.FrankCopula(x), 0.5), 3.0),
        ("1: s", lambda x: (tw.JoeCopula(1.5), x), 0.5),
        ("df", lambda x: (tw.StudentCopula(0.3, x), 0.5), 4.0),
        ("corr", lambda x: (tw.StudentCopula(x, 4), 0.5), 0.3),
    ],
)
def test_risk_of_a_sum_against_differences_of_quadrature(label, build, value):
    chance = 1e-3
    z = np.linspace(-6, 8, 561)
    first = np.exp(0.5 * z)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()

    def model(x):
        copula, sigma = build(x)
        return tw.Joint(copula, [stats.lognorm(0.5), stats.lognorm(sigma)])

    def measures(x):
        """From the conditional cdf of the second variable, given the first at each node."""
        joint = model(x)
        amounts = np.linspace(4, 40, 145)
        pairs = np.stack(np.broadcast_arrays(first, (amounts[:, None] - first).clip(1e-3)), -1)
        scores = joint.rosenblatt(pairs.reshape(-1, 2), scale="normal")[:, 1]
        log_tail = CubicSpline(amounts, np.log(stats.norm.sf(scores).reshape(145, -1) @ weights))
        (at_risk,) = log_tail.solve(np.log(chance), extrapolate=False)
        excess = integrate.quad(lambda t: np.exp(log_tail(t)), at_risk, 40, epsrel=1e-5)[0]
        return np.array([at_risk, at_risk + excess / chance])

    risk = tw.tail_risk(model(value), 1 - chance, budget=60_000, rng=1)
    for measure, truth in zip(("var", "es"), slope(measures, value, 0.01), strict=True):
        assert_covers(risk.sensitivities(measure, parameters=[label]), truth, 0.1)


def corner(copula, p=0.01, mean=2.0):
    return tw.Joint(copula, [stats.bernoulli(p), stats.poisson(mean), stats.expon()][: copula.dim])


CORNERS = {
    "theta": (lambda x: corner(tw.ClaytonCopula(x, 3).survival()), 1.5),
    "0: p": (lambda x: corner(tw.FrankCopula(4, 3), p=x), 0.01),
    "1: mu": (lambda x: corner(tw.GumbelCopula(1.5, 3), mean=x), 2.0),
    "df": (lambda x: corner(tw.StudentCopula(0.4, x)), 4.0),
    "corr[0, 1]": (lambda x: corner(tw.NormalCopula(x).reflect([1])), -0.4),
    "loadings[1, 0]": (lambda x: corner(tw.FactorNormalCopula([0.6, x, 0.5])), 0.4),
    "blocks[0].theta": (
        lambda x: corner(tw.BlockCopula([tw.JoeCopula(x), tw.IndependenceCopula(1)])),
        2.0,
    ),
    "shocks[2][1]": (
        lambda x: corner(tw.MarshallOlkinCopula([([0], 1), ([1], 2), ([0, 1], x)])),
        1.5,
    ),
}


@pytest.mark.parametrize("label", CORNERS)
def test_a_corner_against_differences_of_its_exact_probability(label):
    build, value = CORNERS[label]
    edge = np.array([0.5, 5.5, 3])[: build(value).dim]
    event = tw.rare_event(build(value), lambda x: (x - edge).min(axis=1), 0, budget=40_000, rng=1)
    truth = slope(lambda x: build(x).ccdf(edge), value)
    assert_covers(event.sensitivities(parameters=[label]), truth, 0.1)


def test_a_box():
    def build(corr, loc=0.0):
        return tw.Joint(tw.StudentCopula(corr, 5), [stats.norm(), stats.expon(loc)])

    edge = [4, 0.02]
    table = tw.box_event(build(0.3), lower=edge, budget=30_000, rng=1).sensitivities()
    assert_covers(table.loc[["corr[0, 1]"]], slope(lambda x: build(x).ccdf(edge), 0.3), 0.1)
    assert_covers(table.loc[["1: loc"]], slope(lambda x: build(0.3, x).ccdf(edge), 0), 0.2)


OWN = {
    "zero_probability": (lambda x: ZeroInflated(stats.lognorm(0.5), x), 0.7),
    "upper": (lambda x: Censored(stats.expon(), upper=x), 3.5),
    "upper_tail[0]": (lambda x: Spliced(np.arange(50) / 50, upper=0.8, upper_tail=(x, 1)), 0.1),
    "values[2]": (lambda x: Discrete([0, 1, x], [90, 8, 2]), 5.0),
    "weights[2]": (lambda x: Discrete([0, 1, 5], [90, 8, x]), 2.0),
    "c": (stats.genpareto, -0.3),
}


@pytest.mark.parametrize("loss", [None, total])
@pytest.mark.parametrize("label", OWN)
def test_our_own_marginals(label, loss):
    build, value = OWN[label]
    tails = 0.05 * (np.arange(200_000) + 0.5) / 200_000

    def shortfall(x):
        return tw.Joint(tw.IndependenceCopula(1), [build(x)]).marginals[0].iccdf(tails).mean()

    model = tw.Joint(tw.IndependenceCopula(1), [build(value)])
    table = tw.tail_risk(model, 0.95, loss=loss, budget=60_000, rng=1).sensitivities(
        parameters=[f"0: {label}"]
    )
    assert_covers(table, slope(shortfall, value, 0.01), 0.1)


def test_a_loss_that_jumps():
    # A fixed payout beyond 4, so that shortfall is 10 P[X > 4] / 0.05, and its pathwise slope is 0.
    model = tw.Joint(tw.IndependenceCopula(1), [stats.expon()])
    risk = tw.tail_risk(model, 0.95, loss=lambda x: 10.0 * (x > 4), budget=40_000, rng=1)
    assert_covers(risk.sensitivities(), 200 * np.exp(-4) * np.array([1, 4]), 0.05)


def test_a_stressed_model():
    model = tw.Joint(tw.NormalCopula(0.6), [stats.norm()] * 2).condition({0: 3})
    table = tw.tail_risk(model, 0.95, budget=10_000, rng=1).sensitivities(parameters=["corr"])
    assert_covers(table, 3 - 0.75 * stats.norm.pdf(stats.norm.isf(0.05)) / 0.05, 0.06)


@pytest.mark.parametrize(
    ("copula", "law", "label", "reason"),
    [
        (tw.NormalCopula(SINGULAR), stats.norm(), "corr[0, 1]", "singular"),
        (tw.GumbelCopula(1, 3), stats.norm(), "theta", "edge of its range"),
        (tw.FrankCopula(2, 3), stats.binom(30, 0.3), "0: n", "whole number"),
    ],
)
def test_a_derivative_that_does_not_exist_says_why(copula, law, label, reason):
    risk = tw.tail_risk(tw.Joint(copula, [law] * 3), 0.9, budget=10_000, rng=1)
    with pytest.warns(tw.TailwiseWarning, match=reason):
        table = risk.sensitivities(parameters=[label, "0: loc"])
    assert table["value"].isna().tolist() == [row == label for row in table.index]
    assert reason in table.attrs["reasons"][label]
    with pytest.raises(tw.InputError, match='no parameter "rho"'):
        risk.sensitivities(parameters=["rho"])


def test_what_if():
    risk, z = tw.tail_risk(NORMAL, 0.9999, budget=40_000, rng=1), stats.norm.isf(1e-4)
    corr, scales = CORR.to_numpy().copy(), np.array([1, 2, 2.8])
    corr[0, 1] = corr[1, 0] = 0.5
    var = risk.what_if({"corr['a', 'b']": 0.5, "c: scale": 2.8}).value_at_risk
    assert abs(var.value - z * np.sqrt(scales @ corr @ scales)) < 4 * var.std_error < 0.15
    with pytest.warns(tw.TailwiseWarning, match="carry the new model's tail"):
        risk.what_if({"a: loc": 6})
    bounded = tw.tail_risk(corner(tw.GumbelCopula(2, 3)), 0.95, budget=40_000, rng=1)
    with pytest.raises(tw.UnsupportedError, match="cannot produce"):
        bounded.what_if({"2: loc": -1})
    wide = tw.tail_risk(tw.FactorNormalCopula([0.5] * 301), 0.9, budget=10_000, rng=1)
    with pytest.raises(tw.InputError, match="build the new model"):
        wide.what_if({"loadings": 0.6})
    other = corner(tw.GumbelCopula(2.2, 3), p=0.015, mean=2.2)
    moved = bounded.what_if(other).expected_shortfall
    afresh = tw.expected_shortfall(other.sample(400_000, rng=2), 0.95)
    assert abs(moved.value - afresh.value) < 4 * np.hypot(moved.std_error, afresh.std_error) < 0.4


def test_the_tornado_ranks_effects_of_like_changes():
    table = tw.tail_risk(NORMAL, 0.9, budget=10_000, rng=1).sensitivities()
    ax = tw.plots.tornado(table, top=3)
    assert ax.get_yticklabels()[-1].get_text().startswith("c: scale")
    assert ax.patches[2].get_width() == pytest.approx(0.3 * table.loc["c: scale", "value"])
    with pytest.raises(tw.InputError, match="the table from"):
        tw.plots.tornado(pd.DataFrame({"value": [1.0]}))


def test_a_mixtures_weights_mean_what_they_do_in_a_fit():
    parts = [tw.GumbelCopula(2), tw.ClaytonCopula(2), tw.NormalCopula(0.5)]
    model = tw.Joint(tw.MixtureCopula(parts, [0.3, 0.3, 0.4]), [stats.norm()] * 2)
    result = tw.rare_event(model, lambda x: x.min(axis=1), 3, budget=50_000, rng=1)
    table = result.sensitivities(parameters=["weights"])
    corners = np.array([part.ccdf([stats.norm.cdf(3)] * 2) for part in parts])
    assert list(table.index) == ["weights[0]", "weights[1]"]
    assert (np.abs(table.value - (corners[:2] - corners[2])) < 4 * table.std_error).all()
    assert (table.std_error < 0.02 * corners[0]).all()
