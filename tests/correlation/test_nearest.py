"""The nearest correlation matrix, against published values and its optimality conditions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tailwise as tw

BROKEN = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1.0]])


def symmetric(rng, dim):
    upper = np.triu(rng.uniform(-1, 1, (dim, dim)), 1)
    return upper + upper.T + np.eye(dim)


def assert_optimal(result, matrix, weights=1, floor=0):
    """The weighted change, but for its diagonal, is semidefinite and orthogonal to the result."""
    shifted, multiplier = result - floor * np.eye(len(result)), weights * (result - matrix)
    multiplier -= np.diag(np.diag(multiplier @ shifted)) / (1 - floor)
    size = max(np.abs(multiplier).max(), 1)
    assert_array_equal(np.diag(result), 1)
    assert np.linalg.eigvalsh(shifted)[0] > -1e-12 * len(result)
    assert np.linalg.eigvalsh(multiplier)[0] > -1e-7 * size
    assert_allclose(multiplier @ shifted, 0, atol=1e-7 * size)


def test_highams_example():
    tridiagonal = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    result = tw.nearest_correlation(tridiagonal)
    assert_allclose(result.matrix[0], [1, -0.8084, 0.1916, 0.1068], atol=5e-5)
    assert result.distance == pytest.approx(2.13, abs=0.005)


@given(
    st.integers(2, 25), st.integers(0, 1000), st.sampled_from([0, 0.05]), st.sampled_from([0, 3])
)
def test_optimality(dim, seed, floor, decades):
    rng = np.random.default_rng(seed)
    matrix, weights = symmetric(rng, dim), 10 ** (decades * symmetric(rng, dim))
    result = tw.nearest_correlation(matrix, weights=weights, min_eigenvalue=floor).matrix
    assert_optimal(result, matrix, weights, floor)
    assert tw.NormalCopula(result).dim == dim


def test_a_valid_matrix_is_unchanged():
    result = tw.nearest_correlation(valid := np.array([[1, 0.3], [0.3, 1]]))
    assert_array_equal(result.matrix, valid)
    assert (result.distance, result.changes) == (0, ())


def test_fixed_entries_stay():
    matrix = np.where(np.eye(3), 1, 0.9 * BROKEN)
    result = tw.nearest_correlation(matrix, fixed=BROKEN > 0)
    assert_array_equal(result.matrix[BROKEN > 0], matrix[BROKEN > 0])
    assert result.matrix[0, 2] == pytest.approx(2 * 0.81 - 1, abs=1e-9)
    assert_allclose(tw.nearest_correlation(BROKEN, fixed=BROKEN > 0).matrix, 1, atol=1e-5)


def test_frames_keep_their_names():
    result = tw.nearest_correlation(pd.DataFrame(BROKEN, list("abc"), list("abc")))
    assert result.matrix.loc["a", "c"] == pytest.approx(0.1573, abs=1e-4)
    assert result.changes[2][:2] == ("a", "c")


def test_free_pairs():
    matrix = [[1, 0.8, np.nan], [0.8, 1, 0.5], [np.nan, 0.5, 1]]
    assert tw.nearest_correlation(matrix).matrix[0, 2] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (BROKEN, {"fixed": np.ones((3, 3), bool)}, "fixed entries"),
        (BROKEN, {"weights": -np.ones((3, 3))}, "negative"),
        (BROKEN, {"weights": [1, 2, 3]}, "shape"),
        (BROKEN, {"min_eigenvalue": 1}, "min_eigenvalue"),
        (np.triu(BROKEN), {}, "symmetric"),
        (0.5, {}, "square"),
    ],
)
def test_errors_name_the_cause(matrix, options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.nearest_correlation(matrix, **options)


def test_a_fixed_block_may_be_singular():
    # Twins share one correlation with the third, and the mean of the two is nearest.
    twins = np.array([[1, 1, 0.5], [1, 1, 0.1], [0.5, 0.1, 1]])
    assert_allclose(tw.nearest_correlation(twins, fixed=twins == 1).matrix[2], [0.3, 0.3, 1])
    # Three that sum to zero have correlations with a fourth that do too.
    triple = np.full((4, 4), -0.5) + 1.5 * np.eye(4)
    triple[3, :3] = triple[:3, 3] = 0.1, 0.2, 0.6
    result = tw.nearest_correlation(triple, fixed=triple == -0.5).matrix
    assert_allclose(result[3], [-0.2, -0.1, 0.3, 1])


def test_a_floor_that_does_not_bind_leaves_the_completion_alone():
    chain = [[1, 0.6, np.nan], [0.6, 1, 0.6], [np.nan, 0.6, 1]]
    assert tw.nearest_correlation(chain, min_eigenvalue=0.3).matrix[0, 2] == pytest.approx(0.36)
