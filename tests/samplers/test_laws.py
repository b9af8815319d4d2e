"""Uniform and elliptical laws against their exact distributions."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailwise as tw
from samplers.checks import N, assert_follows, assert_model_contract, assert_uniform
from tailwise.samplers import (
    Elliptical,
    MultivariateNormal,
    MultivariateStudent,
    UniformBall,
    UniformDirection,
    UniformEllipsoid,
    UniformSimplex,
)

CENTER = np.array([1.0, -2.0, 3.0])
COV = np.array([[4, 1.2, -0.5], [1.2, 1, 0.1], [-0.5, 0.1, 2]])
TALL = np.array([[1.0, 2], [0, 1], [3, -1]])
WEIGHTS = np.array([0.3, -1, 2])
TRIANGLE = [[0, 0], [4, 1], [1, 3]]


def squared_distances(x, cov):
    return np.einsum("ij,jk,ik->i", x - CENTER, np.linalg.pinv(cov), x - CENTER)


@pytest.mark.parametrize(
    "model",
    [
        UniformDirection(3),
        UniformBall(3, CENTER, 2),
        UniformEllipsoid(CENTER, TALL @ TALL.T),
        UniformSimplex(4),
        UniformSimplex(TRIANGLE),
        MultivariateNormal(CENTER, COV, factor="pca", names="abc"),
        MultivariateStudent(CENTER, COV, 3.5),
        Elliptical(CENTER, TALL, stats.gamma(2), scales="direction"),
        Elliptical(0, TALL.T, stats.poisson(2), scales="normal"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_contract(model):
    assert_model_contract(model)


@pytest.mark.parametrize("dim", [2, 3, 20])
def test_direction_and_ball(dim):
    axis = np.ones(dim) / dim**0.5
    x = UniformDirection(dim).sample(N, rng=1)
    np.testing.assert_allclose(np.linalg.norm(x, axis=1), 1, rtol=1e-14)
    assert_follows(x @ axis, stats.beta((dim - 1) / 2, (dim - 1) / 2, -1, 2))
    x = (UniformBall(dim, 5, 3).sample(N, rng=1) - 5) / 3
    assert_uniform(np.linalg.norm(x, axis=1) ** dim)
    assert_follows(x @ axis, stats.beta((dim + 1) / 2, (dim + 1) / 2, -1, 2))


@pytest.mark.parametrize(("shape", "rank"), [(COV, 3), (TALL @ TALL.T, 2)])
def test_ellipsoid(shape, rank):
    x = UniformEllipsoid(CENTER, shape).sample(N, rng=1)
    assert_uniform(squared_distances(x, shape) ** (rank / 2))
    projection = (x - CENTER) @ WEIGHTS / np.sqrt(WEIGHTS @ shape @ WEIGHTS)
    assert_follows(projection, stats.beta((rank + 1) / 2, (rank + 1) / 2, -1, 2))


def test_simplex():
    x = UniformSimplex(5).sample(N, rng=1)
    np.testing.assert_allclose(x.sum(axis=1), 1, rtol=1e-14)
    for column in x.T:
        assert_follows(column, stats.beta(1, 4))
    assert_follows(x[:, 1] + x[:, 4], stats.beta(2, 3))
    assert_follows(UniformSimplex(TRIANGLE).sample(N, rng=1)[:, 0], stats.triang(0.25, 0, 4))
    tail = stats.norm.sf(20)
    assert UniformSimplex(2).from_latent([-20]) == pytest.approx([tail, 1], rel=1e-12, abs=0)
    assert UniformSimplex(2).from_latent([20]) == pytest.approx([1, tail], rel=1e-12, abs=0)


@pytest.mark.parametrize("factor", ["cholesky", "pca"])
@pytest.mark.parametrize(("cov", "rank"), [(COV, 3), (TALL @ TALL.T, 2)])
def test_normal_and_student(cov, rank, factor):
    location, scale = CENTER @ WEIGHTS, np.sqrt(WEIGHTS @ cov @ WEIGHTS)
    x = MultivariateNormal(CENTER, cov, factor=factor).sample(N, rng=1)
    assert_follows(x @ WEIGHTS, stats.norm(location, scale))
    assert_follows(squared_distances(x, cov), stats.chi2(rank))
    x = MultivariateStudent(CENTER, cov, 2.5, factor=factor).sample(N, rng=1)
    assert_follows(x @ WEIGHTS, stats.t(2.5, location, scale))
    assert_follows(squared_distances(x, cov) / rank, stats.f(rank, 2.5))


@pytest.mark.parametrize("matrix", [TALL, TALL.T])
def test_radius_scales_a_direction_or_a_normal_vector(matrix):
    weights = WEIGHTS[: len(matrix)]
    scale = np.linalg.norm(weights @ matrix)
    normal = Elliptical(0, matrix, stats.chi(matrix.shape[1]), scales="direction")
    assert_follows(normal.sample(N, rng=1) @ weights, stats.norm(0, scale))
    laplace = Elliptical(0, matrix, stats.rayleigh(), scales="normal")
    assert_follows(laplace.sample(N, rng=1) @ weights, stats.laplace(0, scale))


@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 6), st.booleans())
def test_factor_keeps_every_variable_whatever_its_scale(seed, dim, rank, principal):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((dim, rank)) * 10.0 ** rng.uniform(-60, 60, (dim, 1))
    model = MultivariateNormal(0, root @ root.T, factor="pca" if principal else "cholesky")
    factor, scales = model.from_latent(np.eye(model.latent_dim)).T, np.linalg.norm(root, axis=1)
    errors = (factor @ factor.T - root @ root.T) / np.outer(scales, scales)
    assert np.abs(errors).max() < 1e-10


def test_principal_components_come_largest_first():
    columns = MultivariateNormal(0, COV, factor="pca").from_latent(np.eye(3))
    np.testing.assert_allclose((columns**2).sum(axis=1), np.linalg.eigvalsh(COV)[::-1])


def test_constant_variables_stay_constant():
    x = MultivariateStudent([1, 2], np.diag([1, 0]), df=0.001).sample(1000, rng=1)
    assert np.isinf(x[:, 0]).any()
    assert (x[:, 1] == 2).all()
    assert (MultivariateNormal([1, 2], 0).sample(5, rng=1) == [1, 2]).all()


def test_densities():
    x = np.random.default_rng(1).standard_normal((20, 3)) * 5
    normal = stats.multivariate_normal(CENTER, COV).logpdf(x)
    np.testing.assert_allclose(MultivariateNormal(CENTER, COV, factor="pca").logpdf(x), normal)
    for df in 1e18, np.inf:
        np.testing.assert_allclose(MultivariateStudent(CENTER, COV, df).logpdf(x), normal, 1e-12)
    student = MultivariateStudent(CENTER, COV, 0.7)
    np.testing.assert_allclose(student.logpdf(x), stats.multivariate_t(CENTER, COV, 0.7).logpdf(x))
    far = -mpmath.log(2 * mpmath.pi) - 2.5 * mpmath.log(1 + mpmath.mpf(10) ** 600 / 3)
    assert MultivariateStudent([0, 0], 1, 3).logpdf([1e300, 0]) == pytest.approx(float(far))
    assert student.logpdf([np.inf, 0, -np.inf]) == -np.inf
    for model, inside, outside, volume in [
        (UniformBall(3, 1, 2), [1, 1, 2.9], [1, 1, 3.1], 32 * np.pi / 3),
        (UniformEllipsoid(0, np.diag([9, 4])), [2.9, 0], [0, 2.1], 6 * np.pi),
        (UniformSimplex(TRIANGLE), [2, 2], [3, 2], 5.5),
    ]:
        assert model.logpdf([inside, outside]) == pytest.approx([-np.log(volume), -np.inf])


def test_labels_name_the_variables():
    cov = pd.DataFrame(COV, index=list("abc"), columns=list("abc"))
    assert list(MultivariateNormal(0, cov).sample_frame(2, rng=1)) == ["a", "b", "c"]
    with pytest.raises(tw.InputError, match="same labels in the same order"):
        MultivariateNormal(pd.Series(CENTER, index=list("cba")), cov)


@pytest.mark.parametrize(
    ("model", "level", "truth"),
    [
        (MultivariateStudent(0, np.eye(2), 4), 1e3, stats.t(4).sf(1e3)),
        (Elliptical(0, np.eye(3), stats.chi(3), scales="direction"), 7, stats.norm.sf(7)),
    ],
)
def test_rare_event(model, level, truth):
    """The standard error is about 1%."""
    result = tw.rare_event(model, lambda x: x[:, 0], level, budget=40_000, rng=1)
    assert result.probability == pytest.approx(truth, rel=0.06, abs=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MultivariateNormal(0, TALL), "square"),
        (lambda: MultivariateNormal([0, 0], COV), "each of 3 variables"),
        (lambda: MultivariateNormal(0, [[1, 0.5], [0.4, 1]]), "transpose"),
        (lambda: MultivariateNormal(0, [[1e-30, 1e-10], [1e-10, 1]]), "outside"),
        (lambda: MultivariateNormal(0, 1.6 * np.eye(3) - 0.6), "not positive semidefinite"),
        (lambda: MultivariateNormal(0, -1), "negative diagonal"),
        (lambda: MultivariateNormal(0, COV, names="aab"), "different names"),
        (lambda: MultivariateNormal(0, TALL @ TALL.T).logpdf(CENTER), "no density"),
        (lambda: MultivariateStudent(0, COV, 0), "df must lie"),
        (lambda: Elliptical(0, TALL, stats.norm(), scales="normal"), "must not be negative"),
        (lambda: Elliptical(0, [1, 2], stats.expon(), scales="normal"), "shape"),
        (lambda: UniformSimplex([[0, 0], [1, 1], [2, 2]]), "span no simplex"),
        (lambda: UniformSimplex([[0], [1], [2]]), "k <= dim"),
        (lambda: UniformSimplex(3).logpdf([0.2, 0.3, 0.5]), "no density"),
        (lambda: UniformBall(0), "at least 1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(tw.InputError, match=message):
        call()
