"""The peak of a long series has a mode at every instant. The truth is by quadrature."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, signal, stats

import tailwise as tw
from tailwise.rare.search import planes

STUDIES = Path(__file__).parents[2] / "benchmarks"
STEPS = 200
MEMORY = 0.9
SHOCK = np.sqrt(1 - MEMORY**2)


def chance_of_leaving(lower, upper):
    """That a stationary autoregression of unit variance leaves these bounds in `STEPS` steps."""
    nodes, weights = np.polynomial.legendre.leggauss(150)
    x = lower + (upper - lower) * (nodes + 1) / 2
    weights = weights * (upper - lower) / 2
    moves = stats.norm.pdf(x, MEMORY * x[:, None], SHOCK) * weights
    exits = stats.norm.sf(upper, MEMORY * x, SHOCK) + stats.norm.cdf(lower, MEMORY * x, SHOCK)
    masses = stats.norm.pdf(x) * weights
    total = stats.norm.sf(upper) + stats.norm.cdf(lower)
    for _ in range(STEPS - 1):
        total += masses @ exits
        masses = masses @ moves
    return total


def series(noise):
    shocks = noise * np.r_[1, np.full(STEPS - 1, SHOCK)]
    return signal.lfilter([1], [1, -MEMORY], shocks, axis=1)


def normals(dim):
    return tw.Joint(tw.IndependenceCopula(dim), [stats.norm()] * dim)


def check(model, score, level, exact):
    # Four standard errors are at most 16%, so losing a side, or a sixth of the series, fails.
    result = tw.rare_event(model, score, level, budget=25_000, rng=1)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.16 * exact
    return result


def test_either_side_of_a_filtered_noise():
    exact = chance_of_leaving(-5.2, 5.2)
    result = check(normals(STEPS), lambda x: np.abs(series(x)).max(axis=1), 5.2, exact)
    peaks = np.abs(series(result.samples)).argmax(axis=1)
    quarters = np.bincount(4 * peaks // STEPS, result.weights)
    assert quarters == pytest.approx([0.25] * 4, abs=0.04)
    assert sum(mode.share for mode in result.modes) == pytest.approx(1)


def test_the_largest_of_a_copulas_skewed_variables():
    copula = tw.NormalCopula(linalg.toeplitz(MEMORY ** np.arange(STEPS)))
    model = tw.Joint(copula, [stats.lognorm(1)] * STEPS)
    check(model, lambda x: x.max(axis=1), np.exp(5.5), chance_of_leaving(-8, 5.5))


def test_a_strength_stays_in_place_while_the_peak_moves():
    strengths = np.linspace(-8, 4, 49)
    chances = [chance_of_leaving(-8, 6.5 + 0.6 * strength) for strength in strengths]
    exact = np.trapezoid(stats.norm.pdf(strengths) * chances, strengths)
    check(normals(STEPS + 1), lambda x: series(x[:, 1:]).max(axis=1) - 0.6 * x[:, 0], 6.5, exact)


def test_the_studys_reference_matches_quadrature(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    study = runpy.run_path(str(STUDIES / "rare_peaks.py"))
    reference = study["union_probability"](series(np.eye(STEPS)), 4.5, True, 20_000)
    assert reference == pytest.approx(chance_of_leaving(-4.5, 4.5), rel=0.02)


@pytest.mark.parametrize("limit", [2.2, 2.4])
def test_a_score_that_is_flat_below_a_retention_and_above_a_limit(limit):
    def layer(x):
        return np.clip(series(x).max(axis=1) - 3, 0, limit)

    check(normals(STEPS), layer, 2.2, chance_of_leaving(-8, 5.2))


def test_too_many_design_points_are_thinned_and_then_counted(monkeypatch):
    monkeypatch.setattr(planes, "_MOST_POINTS", 40)
    turns = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    circle = 10 * np.column_stack([np.cos(turns), np.sin(turns)])
    ring = planes.Planes(2)
    ring.add(circle)
    assert len(ring.points) <= 40
    assert planes.gaps(circle, ring.points).max() < 6
    axes = planes.Planes(50)
    axes.add(5 * np.eye(50))
    assert (ring.dropped, axes.dropped) == (0, 10)


def test_the_worst_window_of_counts():
    # By a recursion over the counts of the last two days.
    days, level, law = 90, 15, stats.poisson(0.8)
    counts = np.arange(level)
    chances = law.pmf(counts)
    totals = counts[:, None] + counts
    masses = np.outer(chances, chances) * (totals < level)
    exact = stats.poisson.sf(level - 1, 1.6)
    for _ in range(days - 2):
        exact += np.sum(masses * law.sf(level - 1 - totals))
        masses = np.einsum("ab,c,abc->bc", masses, chances, totals[:, :, None] + counts < level)
    model = tw.Joint(tw.IndependenceCopula(days), [law] * days)
    result = tw.rare_event(
        model, lambda x: (x[:, 2:] + x[:, 1:-1] + x[:, :-2]).max(axis=1), level, rng=1
    )
    assert abs(result.probability - exact) < 4 * result.std_error < 0.16 * exact
