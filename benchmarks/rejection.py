"""What squeezes save in rejection sampling.

Usage: python benchmarks/rejection.py

The density is the posterior of a von Mises concentration, which holds a slow Bessel function.
It is log-concave, so its chords are a lower squeeze and its tangents an upper one.
"""

import time

import numpy as np
from scipy import special, stats

from tailwise.samplers import rejection

DRAWS, OBSERVATIONS, MEAN_LENGTH = 1_000_000, 20, 0.6
KNOTS = np.linspace(0, 5, 33)
PROPOSAL = stats.uniform(0, 5)


def logpdf(kappa):
    return OBSERVATIONS * (MEAN_LENGTH * kappa - np.log(special.iv(0, kappa)))


HEIGHTS = logpdf(KNOTS)
SLOPES = OBSERVATIONS * (MEAN_LENGTH - special.iv(1, KNOTS) / special.iv(0, KNOTS))
CHORD_SLOPES = np.diff(HEIGHTS) / np.diff(KNOTS)


def chords(kappa):
    cell = (kappa / KNOTS[1]).astype(int)
    return HEIGHTS[cell] + CHORD_SLOPES[cell] * (kappa - KNOTS[cell])


def tangents(kappa):
    nearest = (kappa / KNOTS[1] + 0.5).astype(int)
    return HEIGHTS[nearest] + SLOPES[nearest] * (kappa - KNOTS[nearest])


def main():
    log_bound = rejection(logpdf, PROPOSAL, 1, rng=1).log_bound
    print("| Squeezes | Acceptance | Evaluations a draw | ns a draw |\n|---|---|---|---|")
    for name, squeezes in {
        "none": {},
        "lower": {"lower": chords},
        "upper": {"upper": tangents},
        "both": {"lower": chords, "upper": tangents},
    }.items():
        started = time.process_time()
        result = rejection(logpdf, PROPOSAL, DRAWS, rng=1, log_bound=log_bound, **squeezes)
        seconds = time.process_time() - started
        print(
            f"| {name} | {result.acceptance:.1%} | {result.evaluations / DRAWS:.3f} "
            f"| {seconds / DRAWS * 1e9:.0f} |"
        )


if __name__ == "__main__":
    main()
