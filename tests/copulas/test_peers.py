"""Agreement with other libraries at ordinary parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.distributions.copula import api as sm

import tailwise as tw
from models import MIXED_SIGNS

POINTS = np.random.default_rng(1).uniform(0.05, 0.95, (20, 3))
PAIRS = POINTS[:, :2]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (tw.ClaytonCopula(2, 3), sm.ClaytonCopula(2, 3)),
        (tw.GumbelCopula(1.7, 3), sm.GumbelCopula(1.7, 3)),
        (tw.FrankCopula(4, 3), sm.FrankCopula(4, 3)),
        (tw.NormalCopula(MIXED_SIGNS), sm.GaussianCopula(np.array(MIXED_SIGNS), 3)),
        (tw.StudentCopula(MIXED_SIGNS, 5), sm.StudentTCopula(np.array(MIXED_SIGNS), 5, 3)),
    ],
)
def test_statsmodels(ours, theirs):
    assert_allclose(ours.logpdf(POINTS), theirs.logpdf(POINTS), atol=1e-8)
    if not isinstance(ours, tw.StudentCopula):
        assert_allclose(ours.cdf(POINTS), theirs.cdf(POINTS), atol=5e-5)


@pytest.mark.parametrize(
    ("ours", "family", "parameters", "rotation"),
    [
        (tw.NormalCopula(0.6), "gaussian", [0.6], 0),
        (tw.StudentCopula(-0.4, 5), "student", [-0.4, 5], 0),
        (tw.ClaytonCopula(2).survival(), "clayton", [2], 180),
        (tw.GumbelCopula(1.7).reflect([0]), "gumbel", [1.7], 90),
        (tw.FrankCopula(-4), "frank", [-4], 0),
        (tw.JoeCopula(2.5), "joe", [2.5], 0),
    ],
)
def test_pyvinecopulib(ours, family, parameters, rotation):
    pv = pytest.importorskip("pyvinecopulib")
    values = np.array(parameters, float)[:, None]
    theirs = pv.Bicop(family=getattr(pv.BicopFamily, family), rotation=rotation, parameters=values)
    assert_allclose(ours.pdf(PAIRS), theirs.pdf(PAIRS), rtol=1e-8)
    assert_allclose(ours.cdf(PAIRS), theirs.cdf(PAIRS), atol=1e-9)
    assert_allclose(ours.rosenblatt(PAIRS)[:, 1], theirs.hfunc1(PAIRS), atol=1e-9)
    assert_allclose(ours.inverse_rosenblatt(PAIRS)[:, 1], theirs.hinv1(PAIRS), atol=1e-7)
    assert ours.kendall_tau()[0, 1] == pytest.approx(theirs.tau, abs=1e-6)


@pytest.mark.parametrize(
    ("ours", "build"),
    [
        (tw.ClaytonCopula(-0.3), lambda ot: ot.ClaytonCopula(-0.3)),
        (tw.GumbelCopula(2), lambda ot: ot.GumbelCopula(2)),
        (tw.FrankCopula(5), lambda ot: ot.FrankCopula(5)),
        (tw.AMHCopula(-0.7), lambda ot: ot.AliMikhailHaqCopula(-0.7)),
        (
            tw.NormalCopula(0.6),
            lambda ot: ot.NormalCopula(ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])),
        ),
    ],
)
def test_openturns(ours, build):
    theirs = build(pytest.importorskip("openturns"))
    assert_allclose(ours.pdf(PAIRS), np.ravel(theirs.computePDF(PAIRS)), atol=1e-9)
    assert_allclose(ours.cdf(PAIRS), np.ravel(theirs.computeCDF(PAIRS)), atol=1e-9)
    assert_allclose(ours.ccdf(PAIRS), np.ravel(theirs.computeSurvivalFunction(PAIRS)), atol=1e-9)
