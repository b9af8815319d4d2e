"""`tail_risk` of any loss, at several levels, under distortions, and from a fit."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import tailwise as tw

LINES = tw.Joint(tw.IndependenceCopula(3), dict.fromkeys("abc", stats.expon()))
GROSS = stats.gamma(3)
NORMALS = tw.samplers.MultivariateNormal(0, [[9, 0], [0, 16]])


def assert_covers(estimate, truth, relative_error):
    assert np.all(np.abs(estimate.value - truth) <= 4 * estimate.std_error + 1e-9)
    assert np.all(estimate.std_error < relative_error * np.abs(truth))


@pytest.mark.parametrize(
    ("attach", "limit", "level"),
    [(10.1, 3, 0.995), (4.3, 8, 0.995), (4.3, 8, 1 - 1e-8), (4.3, np.inf, 0.9999), (3.7, 1, 0.8)],
)
def test_net_of_a_stop_loss_cover(attach, limit, level):
    def net(total):
        return total - np.clip(total - attach, 0, limit)

    def parts(x):
        return x * (net(x.sum(axis=1)) / x.sum(axis=1))[:, None]

    start = GROSS.ppf(level)
    kinks = [x for x in (attach, attach + limit) if start < x < np.inf]
    mean = integrate.quad(lambda t: net(t) * GROSS.pdf(t) / (1 - level), start, 90, points=kinks)[0]
    risk = tw.tail_risk(LINES, level, loss=parts, budget=40_000, rng=1)
    assert risk.evaluations <= 40_000
    assert_covers(risk.value_at_risk, net(start), 0.01)
    assert_covers(risk.expected_shortfall, mean, 0.01)
    assert_covers(risk.allocation(), mean / 3, 0.03)
    assert risk.allocation().names == ("a", "b", "c")


@pytest.mark.parametrize("wrap", [dict, pd.DataFrame])
def test_parts_keep_their_labels_and_the_result_pickles(wrap):
    lock = threading.Lock()

    def parts(x):
        with lock:
            return wrap({"gross": x.sum(axis=1), "ceded": -0.25 * x.sum(axis=1)})

    risk = pickle.loads(pickle.dumps(tw.tail_risk(LINES, 0.9, loss=parts, budget=10_000, rng=1)))
    shares = risk.allocation().to_frame()["value"]
    assert shares["ceded"] == pytest.approx(-shares["gross"] / 4)
    assert "ceded" in str(risk.summary())


def test_several_levels_and_their_own_scenarios():
    levels = [1 - 1e-7, 0.9, 0.999, 0.9995]
    risks = tw.tail_risk(LINES, levels, budget=100_000, rng=2)
    assert risks.levels == tuple(levels)
    assert_covers(risks.value_at_risk, GROSS.ppf(levels), 0.01)
    assert_covers(
        risks.expected_shortfall,
        3 * stats.gamma.sf(GROSS.ppf(levels), 4) / np.subtract(1, levels),
        0.01,
    )
    assert risks.to_frame().loc[0.9, ("VaR", "value")] == risks[1].value_at_risk.value
    for risk in risks:
        again = tw.expected_shortfall(risk.samples, risk.level, weights=np.array(risk.masses))
        assert again.value == pytest.approx(risk.expected_shortfall.value)
        assert again.std_error == pytest.approx(risk.expected_shortfall.std_error, rel=0.5)


def test_a_stressed_model():
    model = tw.Joint(tw.NormalCopula(0.6), [stats.norm()] * 2).condition({0: 3})
    risk = tw.tail_risk(model, 0.9999, budget=20_000, rng=1)
    assert_covers(risk.value_at_risk, 1.8 + 0.8 * stats.norm.isf(1e-4), 0.005)


def test_a_vine_far_out_is_exact():
    pv = pytest.importorskip("pyvinecopulib")
    pair, second = (
        pv.Bicop(family=pv.BicopFamily.student, parameters=np.array([[0.5], [df]])) for df in (4, 5)
    )
    vine = pv.Vinecop.from_structure(
        pv.DVineStructure([1, 2, 3]), pair_copulas=[[pair] * 2, [second]]
    )
    model = tw.Joint(tw.VineCopula(vine), [stats.t(4)] * 3)
    # With one more degree of freedom in the second tree, the vine is a Student copula.
    spread = np.sqrt(3 + 2 * (0.5 + 0.5 + 0.25 + 0.5 * 0.75))
    risk = tw.tail_risk(model, 1 - 1e-12, budget=20_000, rng=1)
    assert_covers(risk.value_at_risk, spread * stats.t.isf(1 - (1 - 1e-12), 4), 0.02)


def test_a_function_of_a_marginal_without_a_mean_warns():
    model = tw.Joint(tw.IndependenceCopula(2), [stats.pareto(0.9), stats.norm()])
    risk = tw.tail_risk(model, 0.9, loss=lambda x: x, budget=20_000, rng=1)
    with pytest.warns(tw.TailwiseWarning) as caught:
        risk.measure("es")
    assert any("may be infinite" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("distortion", "unit"),
    [
        (tw.Distortion.wang(0.7), 0.7),
        (tw.Distortion.dual_power(2), np.pi**-0.5),
        (
            tw.Distortion.spectral(lambda u: (u > 0.9) * 10.0),
            10 * stats.norm.pdf(stats.norm.ppf(0.9)),
        ),
        (
            tw.Distortion.exponential(20),
            stats.norm.expect(lambda z: z * 20 * np.exp(-20 * stats.norm.sf(z))),
        ),
    ],
)
def test_distortions_of_a_normal_loss(distortion, unit):
    # 200 repeats fix the spread to 5%, so errors that are off by a third cannot pass.
    samples = NORMALS.sample(200 * 1500, rng=1).reshape(200, 1500, 2)
    for function, truth in (
        (tw.distortion_risk, 5),
        (tw.distortion_allocation, np.array([1.8, 3.2])),
    ):
        values, errors = np.swapaxes(
            [(r.value, r.std_error) for r in (function(x, distortion) for x in samples)], 0, 1
        )
        assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.2)
        assert_allclose(values.mean(axis=0), unit * truth, rtol=0.02)


def test_a_distortion_from_a_model():
    risk = tw.tail_risk(NORMALS, 0.999, budget=40_000, rng=1)
    assert_covers(risk.measure(tw.Distortion.wang(3)), 15, 0.01)
    assert_covers(risk.allocation(tw.Distortion.wang(3)), [5.4, 9.6], 0.03)


def test_a_distortion_that_outruns_the_sample_warns():
    losses = stats.expon.ppf((np.arange(5000) + 0.5) / 5000)
    with pytest.warns(tw.TailwiseWarning, match="carry the risk figure|beyond the largest"):
        tw.distortion_risk(losses, tw.Distortion.proportional_hazards(0.2))


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=12), st.integers(1, 19))
def test_shortfall_is_a_distortion(values, twentieths):
    losses, chance = np.repeat(values, 1000), twentieths / 20
    parts = np.c_[np.abs(losses), losses - np.abs(losses)]
    shortfall = tw.Distortion(lambda s: np.minimum(s / chance, 1))
    found = tw.distortion_allocation(parts, shortfall).value
    assert_allclose(found, tw.euler_allocation(parts, 1 - chance).value, atol=1e-9)


def test_a_fit_adds_its_own_error():
    n, z = 400, stats.norm.isf(0.005)
    data = tw.Joint(tw.IndependenceCopula(2), [stats.norm()] * 2).sample(n, rng=1)
    fit = tw.fit_joint(data, tw.IndependenceCopula, marginals=stats.norm)
    risk = tw.tail_risk(fit, 0.995, budget=20_000, rng=1)
    var = risk.value_at_risk
    # Two means, and two deviations that each weigh 1 / sqrt(2). 100 models fix it to 7%.
    assert var.estimation_error == pytest.approx(np.sqrt((2 + z**2 / 2) / n), rel=0.25)
    assert var.std_error == pytest.approx(np.hypot(var.estimation_error, var.simulation_error))
    assert var.simulation_error < var.estimation_error / 5
    assert (risk.allocation().estimation_error > 0.08).all()
    assert tw.tail_risk(fit.model, 0.9, budget=10_000, rng=1).value_at_risk.estimation_error is None


def test_a_level_beyond_the_data_warns():
    fit = tw.fit_joint(NORMALS.sample(60, rng=1), tw.IndependenceCopula)
    with pytest.warns(tw.TailwiseWarning, match="end at the most extreme"):
        tw.tail_risk(fit, 0.97, budget=10_000, rng=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tw.tail_risk(LINES, 0.9, loss=np.sum), "loss must map"),
        (lambda: tw.tail_risk(LINES, 0.9, loss=3), "must be a function"),
        (lambda: tw.tail_risk(LINES, 0.9, loss=lambda x: np.log(x - 1)), "NaN at"),
        (lambda: tw.tail_risk(LINES, 0.9, loss=lambda x: x / 0), "The loss is inf"),
        (lambda: tw.tail_risk(LINES, 0.9, loss=abs, exposures=2), "not both"),
        (lambda: tw.tail_risk(LINES, []), "a list of them"),
        (lambda: tw.tail_risk(LINES, [0.99, 0.9999, 0.999999], budget=10_000), "raise the budget"),
        (
            lambda: tw.tail_risk(LINES, 0.9, loss=lambda x: x[:, 0], budget=10_000).allocation(),
            "its parts",
        ),
        (lambda: tw.Distortion(lambda s: 1 - s), "must rise"),
        (lambda: tw.Distortion.spectral(lambda u: u), "integrate to 1"),
        (lambda: tw.distortion_risk([1, 2], np.sqrt), "must be a Distortion"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(tw.InputError, match=message):
        call()
