"""The dodecahedron's reliability, which is known exactly."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

NETWORK = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "network_reliability.py"))


def test_score_is_the_moment_of_disconnection():
    lifetimes = np.random.default_rng(1).exponential(size=(50, 30))
    ends = np.array(NETWORK["LINKS"])

    def connected(alive):
        graph = coo_array((np.ones(alive.sum()), tuple(ends[alive].T)), shape=(20, 20))
        labels = csgraph.connected_components(graph, directed=False)[1]
        return labels[0] == labels[5]

    for row, time in zip(lifetimes, NETWORK["disconnection_time"](lifetimes), strict=True):
        assert connected(row >= time)
        assert not connected(row > time)


@pytest.mark.parametrize("method", ["auto", "splitting"])
@pytest.mark.parametrize("case", NETWORK["CASES"])
def test_interval_covers_the_exact_probability(case, method):
    shocks, exact = NETWORK["CASES"][case]
    result = NETWORK["estimate"](shocks, method, rng=1)
    low, high = result.interval(0.999)
    assert low < exact < high
    # So the interval is too narrow to cover half the truth as well, as when one end is missed.
    assert result.std_error < 0.15 * result.probability
