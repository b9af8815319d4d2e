"""Inputs on which rounding, overflow or scipy could make a marginal silently wrong."""

import copy
import math
import pickle
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import tailwise as tw
from tailwise import marginals as m

INF = np.inf
LINE = (-INF, INF)
NORMAL = stats.Normal(mu=100, sigma=15)


@pytest.mark.parametrize(
    ("dist", "median"),
    [
        (NORMAL, 100),
        (2 * NORMAL + 1, 201),
        (stats.truncate(NORMAL, 90, 110), 100),
        (stats.Mixture([NORMAL, NORMAL + 2]), 101),
        (m.FromCDF(NORMAL.cdf, LINE), 100),
        (stats.poisson_binom([0.9, 0.8], loc=3), 5),
    ],
)
def test_pickles_and_copies_keep_scipy_parameters(dist, median):
    law = m.Censored(dist)
    for twin in pickle.loads(pickle.dumps(law)), copy.deepcopy(law):
        assert_allclose(pickle.loads(pickle.dumps(twin)).icdf(0.5), median)


@pytest.mark.parametrize(("one", "two", "three"), [(0.1, 0.2, 0.3), (7e-9, 14e-9, 21e-9)])
def test_binned_totals_fall_on_decimals(one, two, three):
    law = m.Compound(stats.poisson(2), m.Discrete([one, two], [1, 1]), bin_width=one)
    assert_allclose(law.cdf(three), np.exp(-2) * (1 + 1 + 3 / 2 + 7 / 6))
    assert law.icdf(0.6) == three


@pytest.mark.parametrize("rare", range(1, 10))
def test_a_probability_near_one_stops_at_a_gap_or_an_atom(rare):
    weights = [10_000 - rare, rare]
    gap = m.Mixture([stats.uniform(), stats.uniform(5)], weights)
    assert_allclose(gap.icdf(gap.cdf(1)), 1)
    mirrored = m.Mixture([stats.uniform(5), stats.uniform()], weights)
    assert_allclose(mirrored.iccdf(mirrored.ccdf(1)), 1)
    atom = m.ZeroInflated(stats.expon(), 1 - rare / 10_000)
    assert atom.icdf(atom.cdf(0)) == 0
    assert_allclose(atom.icdf(1 - 2.0**-45), np.log(rare / 10_000 * 2.0**45), 1e-12)


@pytest.mark.parametrize(("heights", "edges"), [([1, -2], [0, 1, 2]), ([1, 2], [0, 2, 1])])
def test_an_impossible_histogram_is_refused(heights, edges):
    with pytest.raises(tw.InputError, match="histogram"):
        m.Censored(stats.rv_histogram((heights, edges), density=False))


@pytest.mark.parametrize(("rank", "size"), [(5 * 10**11, 10**12), (10**7 - 10**5, 10**7)])
def test_central_ranks_of_huge_samples(rank, size):
    law, other = m.OrderStatistic(stats.uniform(), rank, size), size + 1 - rank
    x = rank / size + math.sqrt(rank * other / size**3) * np.array([-14, -3.9, -1, 0.3, 2.5, 3.9])
    with mpmath.workdps(40):
        scale = mpmath.log(mpmath.beta(rank, other))

        def density(u):
            return mpmath.exp((rank - 1) * mpmath.log(u) + (other - 1) * mpmath.log1p(-u) - scale)

        masses = [mpmath.quad(density, ends, method="gauss-legendre") for ends in pairwise(x)]
    truth = np.cumsum(masses).astype(float)
    assert_allclose([law.cdf(x[1:]), law.ccdf(x[1:])], [truth, 1 - truth], 1e-8)


@pytest.mark.parametrize("left", [3, 7, 9])
def test_a_quantile_stops_at_the_start_of_a_gap_in_a_density(left):
    for law in [
        m.Censored(stats.rv_histogram(([left, 0, 10 - left], [0, 1, 5, 6]), density=False)),
        m.FromDensity(lambda x: left * (x <= 1) + (10 - left) * (x >= 5), (0, 6)),
    ]:
        assert_allclose([law.icdf(law.cdf(3)), law.iccdf(law.ccdf(3))], 1)


@pytest.mark.parametrize(("far", "points"), [(2e7, []), (3_141_592_653, [3_141_592_653])])
def test_masses_with_a_far_mode(far, points):
    def pmf(k):
        return 0.9 * stats.poisson.pmf(k, 3) + 0.1 * stats.binom.pmf(k - far + 500, 1000, 0.5)

    law, k = m.FromMass(pmf, (0, INF), points), np.array([-1000, 0, 300])
    assert_allclose([law.mass, law.cdf(2)], [1, 0.9 * stats.poisson.cdf(2, 3)], 1e-12)
    assert_allclose(law.ccdf(far + k), 0.1 * stats.binom.sf(k + 500, 1000, 0.5), 1e-11)
    assert law.iccdf(0.05) == far


def test_a_density_that_overflows_while_mass_remains():
    for pdf in (lambda x: x / (1 + x * x)), (lambda x: 1 / math.sqrt(1 + x * x)):
        with pytest.raises(tw.InputError, match=r"does not converge.*overflows"):
            m.FromDensity(pdf, (0, INF))
    law = m.FromDensity(lambda x: x**19 / (1 + x**20) ** 1.05, (0, INF))
    assert_allclose(law.iccdf(1e-4), 1e4, 1e-10)
    with pytest.warns(tw.TailwiseWarning, match="upper tail"):
        law.iccdf(1e-13)
    cliff = m.FromDensity(lambda x: np.where(x < 800, 1 + 1 / np.exp(x), 0), (0, INF))
    assert_allclose(cliff.iccdf(1e-9), 800 - 801e-9, 1e-13)


def test_atoms_of_a_cdf_far_into_both_tails():
    truth = stats.poisson(3)
    law, k = m.FromCDF(truth.cdf, (0, INF), truth.sf), [20, 25, 30]
    assert_allclose(m.Sum([law, stats.poisson(1)]).ccdf(k), stats.poisson(4).sf(k), 1e-9)
    assert m.Truncated(law, 15, 30).iccdf(1e-7) == 23
    assert_allclose(m.Truncated(law, 25).cdf(25), truth.pmf(25) / truth.sf(24))
    assert_allclose(tw.Joint(tw.IndependenceCopula(1), [law]).logpdf([25]), truth.logpmf(25))
    wide = stats.poisson(200)
    low = m.Truncated(m.FromCDF(wide.cdf, (0, INF)), upper=3)
    assert_allclose(low.cdf(2), wide.cdf(2) / wide.cdf(3))
    assert not len(m.FromCDF(lambda x: (1 - np.exp(-x)) ** 2, (0, INF))._atoms(1e-30).values)


def test_a_cdf_that_overflows_after_its_mass_has_gone():
    law = m.FromCDF(lambda x: 0.5 + x / (2 * np.sqrt(2 + x * x)), LINE)
    assert_allclose(law.icdf([1e-3, 0.9]), stats.t(2).ppf([1e-3, 0.9]), 1e-11)
    assert_array_equal(law.cdf([-1e200, 1e200]), [0, 1])
    with pytest.raises(tw.InputError, match="must start from 0"):
        m.FromCDF(lambda x: 1 - np.exp(-x * x), LINE)


@pytest.mark.parametrize("scale", [1e-15, 1e-7, 1e12])
def test_a_far_truncation_at_any_scale(scale):
    law = m.Truncated(stats.gamma(2, scale=scale), 2000 * scale)
    assert_allclose(law.ccdf(2001 * scale), 2002 / 2001 / np.e, 1e-10)
    assert_allclose(law._log_mass, np.log(2001) - 2000, 1e-13)


def test_a_far_truncation_of_slowly_falling_masses():
    assert m.Truncated(stats.geom(0.01), 1e5).icdf(0.5) == 100_068
    # The tail of this law at k is (1 + (k + 1) p) (1 - p)^(k + 1).
    law = m.Truncated(stats.nbinom(2, 0.01), 100_000)
    assert_allclose(law.ccdf(100_099), 1002 / 1001 * 0.99**100, 1e-9)
    assert m.Truncated(stats.nbinom(2, 0.01), 60_000).icdf(0.5) == 60_069


@pytest.mark.parametrize(
    ("dist", "lower", "upper"),
    [
        (stats.pareto(50), 2.2e6, None),
        (stats.laplace(), 735, None),
        (stats.laplace(scale=1e-30), None, -742e-30),
        (stats.dlaplace(1), 744, None),
        (m.FromDensity(stats.norm.pdf, LINE), 38.3, None),
        (m.Censored(m.Mixture([stats.laplace(), stats.norm()], [1, 1])), 742, None),
        (m.FromCDF(stats.expon.cdf, (0, INF)), 35, None),
    ],
)
def test_truncation_beyond_what_is_known_is_refused(dist, lower, upper):
    with pytest.raises(tw.InputError, match="move the limits"):
        m.Truncated(dist, lower, upper)


def test_truncation_near_the_end_of_what_is_known_warns():
    law = m.Truncated(stats.dlaplace(1), 700)
    assert_allclose(law.ccdf(701), np.exp(-2), 1e-10)
    with pytest.warns(tw.TailwiseWarning, match="upper tail"):
        law.iccdf(1e-20)
    law = m.Truncated(m.FromCDF(stats.expon.cdf, (0, INF)), 15)
    assert_allclose(law.icdf(0.5), 15 + np.log(2), 1e-9)
    with pytest.warns(tw.TailwiseWarning, match="lower tail"):
        law.icdf(1e-9)


def test_a_sum_with_mass_too_close_to_zero():
    with pytest.raises(tw.UnsupportedError, match="within 1e-300 of zero"):
        m.Sum([stats.gamma(0.02)] * 2)
    law = m.Sum([stats.gamma(0.04)])
    assert_allclose(law.icdf(0.01), special.gammaincinv(0.04, 0.01), 1e-8)
    with pytest.warns(tw.TailwiseWarning, match="lower tail"):
        law.icdf(1e-11)
