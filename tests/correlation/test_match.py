"""Matching targets, and saying when it cannot be done."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tailwise as tw
from tailwise.marginals import Empirical

NAN = np.nan
NORMALS = dict.fromkeys("abc", stats.norm())
MIXED = {
    "count": stats.poisson(1.5),
    "cost": stats.gamma(2),
    "data": Empirical(np.r_[np.zeros(30), np.arange(70.0) ** 1.5]),
}
TARGET = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
OF_SAMPLE = {"spearman": stats.spearmanr, "kendall": stats.kendalltau, "pearson": stats.pearsonr}


@pytest.mark.parametrize("measure", OF_SAMPLE)
@pytest.mark.parametrize("fixed", [{}, {"family": tw.StudentCopula, "df": 3}], ids=["normal", "t"])
def test_a_large_sample_meets_the_target(measure, fixed):
    target = np.eye(3) + 0.8 * (TARGET - np.eye(3))
    match = tw.match_correlation(MIXED, target, measure=measure, **fixed)
    assert match.max_error < 1e-7
    assert match.changes == ()
    assert match.model.names == tuple(MIXED)
    x = match.model.sample(2**17, rng=1, method="sobol")
    for i, j in (0, 1), (0, 2), (1, 2):
        # Sobol's error is near 3e-4; ignoring the ties would be off by 0.01 or more.
        assert OF_SAMPLE[measure](x[:, i], x[:, j]).statistic == pytest.approx(
            target[i, j], abs=2e-3
        )


@pytest.mark.parametrize(
    ("marginal", "target", "measure", "corr"),
    [
        (stats.bernoulli(0.3), 0.7, "pearson", 0.898134),
        (stats.lognorm(0.8), 0.7, "pearson", 0.7610431138419641),
        (stats.norm(), 0.5, "spearman", 2 * np.sin(np.pi / 12)),
        (stats.cauchy(), -0.9999, "kendall", np.sin(-0.9999 * np.pi / 2)),
        (stats.bernoulli(0.5), 0.9999, "kendall", np.sin(0.9999 * np.pi / 2)),
        (stats.poisson(2), 0, "spearman", 0),
    ],
)
def test_known_parameters(marginal, target, measure, corr):
    match = tw.match_correlation([marginal] * 2, target, measure=measure)
    assert match.model.copula.corr[0, 1] == pytest.approx(corr, abs=5e-7)
    assert match.max_error < 1e-7


@pytest.mark.parametrize("marginal", [stats.gamma(2), stats.poisson(2)])
@pytest.mark.parametrize("measure", OF_SAMPLE)
def test_a_correlation_of_one_gives_identical_columns(marginal, measure):
    x = tw.match_correlation([marginal] * 2, 1, measure=measure).model.sample(1000, rng=1)
    assert (x[:, 0] == x[:, 1]).all()


@given(st.floats(0.02, 0.98), st.floats(0.02, 0.98), st.floats(0, 1))
def test_every_target_in_range_is_met(p, q, share):
    coins = [stats.bernoulli(p), stats.bernoulli(q)]
    low, high = tw.attainable_range(*coins, measure="pearson")
    target = low + share * (high - low)
    model = tw.match_correlation(coins, target, measure="pearson").model
    reached = (model.ccdf([0, 0]) - p * q) / np.sqrt(p * (1 - p) * q * (1 - q))
    assert reached == pytest.approx(target, abs=1e-6)


def test_frames_are_aligned_by_name():
    frame = pd.DataFrame(TARGET, list("abc"), list("abc")).loc[list("cab"), list("bca")]
    assert_allclose(tw.match_correlation(NORMALS, frame, measure="pearson").achieved, TARGET)
    unnamed = tw.match_correlation([stats.norm()] * 3, frame, measure="spearman")
    assert unnamed.model.names == tuple("bca")


def test_free_pairs_maximise_the_determinant():
    chain = np.where(np.abs(np.subtract.outer(range(6), range(6))) == 1, 0.9, NAN)
    match = tw.match_correlation([stats.norm()] * 6, chain, measure="pearson")
    assert_allclose(match.achieved[0], 0.9 ** np.arange(6), atol=1e-6)
    cycle = [[1, 0.7, NAN, -0.2], [0.7, 1, 0.6, NAN], [NAN, 0.6, 1, 0.5], [-0.2, NAN, 0.5, 1]]
    match = tw.match_correlation([stats.expon()] * 4, cycle, measure="spearman")
    assert_allclose(np.linalg.inv(match.model.copula.corr)[np.isnan(cycle)], 0, atol=1e-7)
    twins = [[1, 1, NAN], [1, 1, 0.4], [NAN, 0.4, 1]]
    match = tw.match_correlation(NORMALS, twins, measure="spearman")
    assert match.achieved[0, 2] == pytest.approx(0.4, abs=1e-6)


def test_repair_is_nearest_in_the_targets_measure():
    target = np.array([[1, 0.9, -0.4], [0.9, 1, 0.6], [-0.4, 0.6, 1]])
    match = tw.match_correlation(NORMALS, target, measure="kendall", repair=True)
    # Tau is linear in the angles between three vectors, which at the optimum lie in a plane.
    shift = (0.9 + 0.6 + 0.4 - 1) / 3
    assert_allclose(
        match.achieved[[0, 1, 0], [1, 2, 2]], [0.9 - shift, 0.6 - shift, shift - 0.4], atol=1e-6
    )
    assert {change[:2] for change in match.changes} == {("a", "b"), ("a", "c"), ("b", "c")}


def test_repair_of_a_pair_out_of_range():
    match = tw.match_correlation([stats.lognorm(0.8)] * 2, -0.6, measure="pearson", repair=True)
    assert match.changes[0].achieved == pytest.approx(-0.5272924240430486, abs=1e-7)


@pytest.mark.parametrize(
    ("family", "target"),
    [
        (tw.ClaytonCopula, 0.6),
        (tw.GumbelCopula, 0.4),
        (tw.FrankCopula, -0.5),
        (tw.JoeCopula, 0.7),
        (tw.AMHCopula, 0.2),
    ],
)
def test_one_parameter_for_a_pair(family, target):
    coins = [stats.bernoulli(0.4), stats.bernoulli(0.5)]
    model = tw.match_correlation(coins, target, measure="pearson", family=family).model
    assert (model.copula.cdf([0.6, 0.5]) - 0.3) / np.sqrt(0.06) == pytest.approx(target, abs=1e-7)
    plain = tw.match_correlation([stats.norm()] * 2, target, measure="spearman", family=family)
    assert plain.model.copula.theta == pytest.approx(family.from_spearman(target).theta, rel=1e-7)


def test_one_parameter_for_a_matrix_reports_its_misfit():
    target = np.abs(TARGET)
    with pytest.warns(tw.TailwiseWarning, match="'count' and 'cost'"):
        match = tw.match_correlation(MIXED, target, measure="spearman", family=tw.GumbelCopula)

    def misfit(theta):
        return np.sum((tw.Joint(tw.GumbelCopula(theta, 3), MIXED).spearman_rho() - target) ** 2)

    best = optimize.minimize_scalar(misfit, bounds=(1, 3)).x
    assert match.model.copula.theta == pytest.approx(best, abs=1e-4)
    assert match.max_error == pytest.approx(np.abs(match.model.spearman_rho() - target).max())


@pytest.mark.parametrize(
    ("marginals", "target", "options", "message"),
    [
        (NORMALS, -0.49, {}, r"valid matrix, but no NormalCopula.*'a', 'b', 'c'.*-0\.48258"),
        (NORMALS, -0.6, {}, "No distribution has"),
        (NORMALS, -0.6, {"family": tw.ClaytonCopula}, "No distribution has"),
        (NORMALS, -0.2, {"family": tw.GumbelCopula}, "end of its range"),
        (
            dict.fromkeys("xy", stats.lognorm(0.8)),
            -0.6,
            {"measure": "pearson"},
            r"'x' and 'y'.*\[-0\.527292, 1\.000000\]",
        ),
        (
            [stats.norm()] * 4,
            [[1, 0.9, NAN, -0.9], [0.9, 1, 0.9, NAN], [NAN, 0.9, 1, 0.9], [-0.9, NAN, 0.9, 1]],
            {},
            "No distribution has",
        ),
        ([stats.norm(), stats.t(2)], 0.3, {"measure": "pearson"}, "Marginal 1 has no variance"),
        ([stats.norm(), Empirical([3, 3])], 0.3, {}, "Marginal 1 is constant"),
        (NORMALS, 0.3, {"measure": "linear"}, "measure must be one of"),
        (NORMALS, 0.3, {"family": tw.StudentCopula}, "df=4"),
        (NORMALS, 0.3, {"family": tw.NormalCopula(0.5)}, "must be the class"),
        (NORMALS, np.eye(2), {}, "3 variables"),
        (NORMALS, pd.DataFrame(TARGET, list("abz"), list("abz")), {}, "must label"),
    ],
)
def test_errors_name_the_cause(marginals, target, options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.match_correlation(marginals, target, **{"measure": "spearman"} | options)


@pytest.mark.parametrize(
    ("copula", "chance"), [(tw.ClaytonCopula(20), 0.05), (tw.FrankCopula(50), 0.01)], ids=repr
)
def test_a_parameter_is_found_where_ties_flatten_the_curve(copula, chance):
    marginals = [stats.norm(), stats.bernoulli(chance)]
    target = tw.Joint(copula, marginals).pearson_r()
    match = tw.match_correlation(marginals, target, measure="pearson", family=type(copula))
    assert match.model.copula.theta == pytest.approx(copula.theta, rel=1e-6)


def test_a_tail_that_underflows_early_is_not_taken_for_a_variance():
    with pytest.raises(tw.InputError, match="no variance"):
        tw.attainable_range(stats.yulesimon(1.9), stats.uniform(), measure="pearson")


@pytest.mark.parametrize(
    ("target", "fixed", "message"),
    [
        ([[1, 0.5], [1]], {}, "regular shape"),
        (None, {}, "missing"),
        (pd.DataFrame(np.eye(2), ["a", "a"], ["a", "a"]), {}, "once with each"),
        (0.5, {"df": 4}, "takes no df"),
    ],
)
def test_slips_are_named(target, fixed, message):
    with pytest.raises(tw.InputError, match=message):
        tw.match_correlation([stats.norm()] * 2, target, measure="kendall", **fixed)


def test_pandas_na_is_a_free_entry():
    target = pd.DataFrame([[1, None], [0.3, 1]], dtype="Float64")
    match = tw.match_correlation([stats.norm()] * 2, target, measure="kendall")
    assert match.achieved[0, 1] == pytest.approx(0.3)
