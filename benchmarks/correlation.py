"""How the cost of matching grows, and the nearest matrix against statsmodels' in one run.

Usage: python benchmarks/correlation.py

Exits with 1 if a target is missed.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats
from statsmodels.stats.correlation_tools import corr_nearest

import tailwise as tw
from timing import best_seconds


def mixed_marginals(count):
    rng = np.random.default_rng(1)
    kinds = [
        lambda: stats.gamma(rng.uniform(1, 5)),
        lambda: stats.poisson(rng.uniform(1, 20)),
        lambda: stats.lognorm(rng.uniform(0.2, 1)),
        lambda: stats.bernoulli(rng.uniform(0.3, 0.7)),
        lambda: tw.marginals.Empirical(np.maximum(rng.normal(0.5, 1, 1000), 0)),
    ]
    return [kinds[j % len(kinds)]() for j in range(count)]


def matching():
    measures, seconds = ("spearman", "pearson", "kendall"), {}
    print("| Marginals | Pairs | Spearman, s | Pearson, s | Kendall, s |\n|---|---|---|---|---|")
    for count in 25, 50, 100, 200:
        loadings, marginals = np.linspace(0.1, 0.55, count), mixed_marginals(count)
        target = np.where(np.eye(count), 1, np.outer(loadings, loadings))
        seconds[count] = [
            best_seconds(
                lambda m=marginals, t=target, k=measure: tw.match_correlation(m, t, measure=k), 2, 2
            )
            for measure in measures
        ]
        cells = " | ".join(f"{taken:.1f}" for taken in seconds[count])
        print(f"| {count} | {count * (count - 1) // 2:,} | {cells} |", flush=True)
    return max(seconds[100]) < 30 and (np.divide(seconds[200], seconds[50]) < 17).all()


def nearest():
    upper = np.triu(np.random.default_rng(1).uniform(-1, 1, (200, 200)), 1)
    matrix = upper + upper.T + np.eye(200)
    ours, distance = (
        best_seconds(lambda: tw.nearest_correlation(matrix)),
        tw.nearest_correlation(matrix).distance,
    )
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # It stops at its limit on iterations.
        their_distance = np.linalg.norm(corr_nearest(matrix) - matrix)
    theirs = time.perf_counter() - start
    print(
        f"\nNearest matrix, 200 variables: {ours:.2f} s at distance {distance:.9f}; statsmodels "
        f"{theirs:.0f} s at {their_distance:.9f} ({theirs / ours:.0f} times as long)."
    )
    return theirs >= 10 * ours and distance <= their_distance * (1 + 1e-10)


if __name__ == "__main__":
    sys.exit(not (matching() & nearest()))
