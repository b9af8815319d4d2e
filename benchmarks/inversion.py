"""Inversion from a density alone, against scipy's NumericalInversePolynomial.

Usage: python benchmarks/inversion.py

Exits with 1 if a value takes longer than scipy's, or a tail quantile is inexact.
"""

import sys
import timeit

import numpy as np
from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

from tailwise.marginals import FromDensity

VALUES, REPEATS = 1_000_000, 9
TAIL, TOLERANCE = 1e-15, 1e-10

# Each is an unnormalised density, and the law whose closed forms judge the quantiles.
CASES = {
    "normal": (lambda x: np.exp(-x * x / 2), stats.norm()),
    "gamma(2.5)": (lambda x: x**1.5 * np.exp(-x), stats.gamma(2.5)),
    "beta(4, 3)": (lambda x: x**3 * (1 - x) ** 2, stats.beta(4, 3)),
    "cauchy": (lambda x: 1 / (1 + x * x), stats.cauchy()),
}


class Density:
    def __init__(self, pdf):
        self.pdf = pdf


def best_times(*jobs):
    """The least time of each job. They take turns, so that a busy machine slows all alike."""
    return np.min([[timeit.timeit(job, number=1) for job in jobs] for _ in range(REPEATS)], axis=0)


def tail_error(lower, upper, truth):
    """The larger relative error of the two quantiles."""
    return max(abs(lower / truth.ppf(TAIL) - 1), abs(upper / truth.isf(TAIL) - 1))


def compare(name, pdf, truth):
    def ours():
        return FromDensity(pdf, truth.support())

    def theirs():
        return NumericalInversePolynomial(
            Density(pdf), center=truth.median(), domain=truth.support(), random_state=rng
        )

    rng = np.random.default_rng(1)
    law, peer, u = ours(), theirs(), rng.random(VALUES)
    set_up = best_times(lambda: ours().icdf(u[: 2**14]), theirs) * 1e3
    invert = best_times(lambda: law.icdf(u), lambda: peer.ppf(u)) * 1e9 / VALUES
    draw = best_times(lambda: law.sample(VALUES, rng=1, workers=1), lambda: peer.rvs(VALUES))
    draw *= 1e9 / VALUES
    error = tail_error(law.icdf(TAIL), law.iccdf(TAIL), truth)
    peer_error = tail_error(*peer.ppf([TAIL, 1 - TAIL]), truth)
    cells = [f"{a:.0f} / {b:.0f}" for a, b in (invert, draw, set_up)]
    print(f"| {name} | {' | '.join(cells)} | {error:.0e} / {peer_error:.0e} |")
    return invert[0] <= invert[1] and draw[0] <= draw[1] and error < TOLERANCE


if __name__ == "__main__":
    print("Each cell is tailwise / scipy, on one thread.\n")
    print(f"| Density | Quantile, ns | Draw, ns | Set-up, ms | Relative error at {TAIL:g} |")
    print("|---|---|---|---|---|")
    np.seterr(invalid="ignore")  # scipy asks for the density at infinity.
    passed = [compare(name, *case) for name, case in CASES.items()]
    sys.exit(not all(passed))
