"""The classifier of a border, against plain sampling of its prior."""

import numpy as np
import pytest
from scipy import special

from tailwise.rare.surrogate.gate import Gate
from tailwise.rare.surrogate.kernel import border_kernels


@pytest.mark.parametrize("kernel", border_kernels(2), ids=["plane", "bent"])
def test_evidence_and_chances_agree_with_rejection_sampling(kernel):
    rng = np.random.default_rng(1)
    points = 2 * rng.standard_normal((14, 2))
    signs = np.sign(points[:8] @ [1, 0.5] - 0.5)
    paths = rng.multivariate_normal(np.zeros(14), kernel(points), 200_000)
    kept = paths[(paths[:, :8] * signs > 0).all(axis=1)]
    gate = Gate(kernel, points[:8], signs)
    assert gate.misfit == pytest.approx(-np.log(len(kept) / len(paths)), abs=0.25)
    chances = special.ndtr(gate.certainties(points[8:]))
    assert chances == pytest.approx((kept[:, 8:] > 0).mean(axis=0), abs=0.05)


def test_a_round_border_is_not_taken_for_a_plane():
    points = 2 * np.random.default_rng(1).standard_normal((60, 2))
    gate = Gate.likeliest(points, np.sign(np.sum(points**2, axis=1) - 5))
    certainties = gate.certainties(np.array([[0, 0], [4, 0], [-4, 0], [0, 4], [0, -4.0]]))
    assert (certainties * [-1, 1, 1, 1, 1] > 1).all()
