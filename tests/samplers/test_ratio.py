"""The ratio of uniforms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailwise as tw
from samplers.checks import N, assert_follows, assert_uniform
from tailwise.samplers import MultivariateNormal, UniformSimplex, ratio_of_uniforms


def test_parabola_in_the_unit_square_accepts_a_sixth():
    """The standard error of the acceptance is 0.0007."""
    result = ratio_of_uniforms(
        lambda x: np.where((x > 0) & (x <= 1), np.log(3 * x**2), -np.inf), 0.5, N, rng=1, center=0
    )
    assert [*result.lower, *result.upper] == pytest.approx([0, 1], abs=3e-4)
    assert np.exp(-result.log_bound) == pytest.approx(1 / 6, rel=1e-3)
    assert result.acceptance == pytest.approx(1 / 6, abs=0.003)
    assert_uniform(result.samples**3)


@pytest.mark.parametrize(
    ("law", "start", "power"),
    [
        (stats.norm(1e6), 0, 1),
        (stats.norm(5, 1e-9), 0, 0.5),
        (stats.cauchy(), 3, 1),
        (stats.t(0.5), 0, 3),
        (stats.expon(), 1, 1),
        (stats.uniform(3, 2), 3, 1),
        (stats.lognorm(2), 1, 1),
    ],
)
def test_univariate_laws_with_tiny_densities(law, start, power):
    result = ratio_of_uniforms(lambda x: law.logpdf(x) - 1e4, start, N, rng=1, power=power)
    assert_follows(result.samples, law)
    assert abs(result.log_constant + 1e4) < 4 * result.log_constant_error


def test_a_distant_mode_is_found():
    result = ratio_of_uniforms(
        lambda x: np.logaddexp(-(x**2) / 2, -((x - 40) ** 2) / 2), 0, N, rng=1
    )
    assert_uniform((stats.norm.cdf(result.samples) + stats.norm.cdf(result.samples, 40)) / 2)


def test_correlation_and_scale_cost_no_acceptance():
    scales = np.array([1e-3, 1, 1e3])
    cov = (0.9999 + 0.0001 * np.eye(3)) * np.outer(scales, scales)
    result = ratio_of_uniforms(MultivariateNormal(scales, cov).logpdf, [0] * 3, N, rng=1, power=0.5)
    independent = (2 * np.pi) ** 1.5 / (2.5 * (2 * np.sqrt(5 / np.e)) ** 3)
    assert np.exp(-result.log_bound) == pytest.approx(independent, rel=0.01)
    white = np.linalg.solve(np.linalg.cholesky(cov), (result.samples - scales).T)
    assert_follows((white**2).sum(axis=0), stats.chi2(3))


def test_curved_and_cornered_supports():
    x, y = ratio_of_uniforms(
        lambda p: -(p[:, 0] ** 2 + (p[:, 1] - p[:, 0] ** 2) ** 2) / 2, [3, 0], N, rng=1
    ).samples.T
    assert_follows(x**2 + (y - x**2) ** 2, stats.chi2(2))
    triangle = UniformSimplex([[0, 0], [1, 2], [2, 1]])
    result = ratio_of_uniforms(triangle.logpdf, [0, 0], N, rng=1)
    assert_follows(result.samples[:, 0], stats.triang(0.5, 0, 2))


@given(st.floats(-1e3, 1e3), st.floats(-60, 60), st.floats(-1e5, 1e5))
def test_box_of_a_normal_at_any_place_and_scale(place, log_scale, shift):
    scale = 10**log_scale
    result = ratio_of_uniforms(lambda x: shift - (x / scale - place) ** 2 / 2, 0, 3, rng=1)
    width = (result.upper - result.lower)[0] / scale
    assert 1 <= width / (2 * np.sqrt(2 / np.e)) < 1.001


@pytest.mark.parametrize(
    ("logpdf", "start", "message"),
    [
        (stats.t(0.95).logpdf, 0, "falls too slowly.*Raise power"),
        (stats.gamma(0.9).logpdf, 1, "unbounded"),
        (lambda x: -np.log(np.abs(x**2 - 2)) / 2 - x**2, 0, "unbounded"),
        (np.zeros_like, 0, "integral is infinite"),
        (stats.poisson(3).logpmf, 2, "discrete"),
        (stats.expon().logpdf, -1, "finite at start"),
        (lambda x: np.log(x) - x, 1, "NaN at -"),
        (np.zeros_like, np.zeros(11), "at most 10"),
    ],
)
def test_refusals(logpdf, start, message):
    with pytest.raises(tw.InputError, match=message):
        ratio_of_uniforms(logpdf, start, 1000, rng=1)
