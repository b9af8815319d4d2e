"""Log-densities as ratios to peers in one run, and how a factor model's cost grows.

Usage: python benchmarks/densities.py

Exits with 1 if a target is missed.
"""

import sys
import tracemalloc
from functools import partial

import numpy as np
import openturns as ot
import rcopula
import rscopulas
from statsmodels.distributions.copula import api as sm

import tailwise as tw
from timing import best_seconds

ROWS, DIM, DF = 100_000, 10, 4.5
CORR = 0.6 ** np.abs(np.subtract.outer(range(DIM), range(DIM)))


def student():
    return tw.StudentCopula(CORR, DF), {
        "statsmodels": sm.StudentTCopula(CORR, DF, DIM).logpdf,
        "OpenTURNS": ot.StudentCopula(DF, ot.CorrelationMatrix(CORR.tolist())).computeLogPDF,
        "rcopula": rcopula.StudentCopula(rcopula.P2p(CORR), dim=DIM, dispstr="un", df=DF).logpdf,
        "rscopulas": rscopulas.StudentTCopula.from_params(CORR, DF).log_pdf,
    }


def archimedean(family, theta):
    name = f"{family}Copula"
    peers = {
        "rcopula": getattr(rcopula, name)(theta, dim=DIM).logpdf,
        "rscopulas": getattr(rscopulas, name).from_params(DIM, theta).log_pdf,
    }
    if family == "Clayton":  # statsmodels has the others in at most four dimensions.
        peers["statsmodels"] = sm.ClaytonCopula(theta, DIM).logpdf
    return getattr(tw, name)(theta, DIM), peers


def densities():
    cases = {"Student": (*student(), 10)} | {
        family: (*archimedean(family, theta), 1)
        for family, theta in [("Clayton", 2.0), ("Gumbel", 2.0), ("Frank", 5.0)]
    }
    print("| `logpdf` | tailwise, ms | Fastest peer, ms | Ratio |\n|---|---|---|---|")
    met = True
    for name, (copula, peers, target) in cases.items():
        u = copula.sample(ROWS, rng=1)
        ours = best_seconds(partial(copula.logpdf, u))
        theirs, peer = min((best_seconds(partial(f, u), patience=1), p) for p, f in peers.items())
        print(f"| {name} | {ours * 1e3:.0f} | {theirs * 1e3:.0f} ({peer}) | {theirs / ours:.1f}x |")
        met &= theirs >= target * ours
    return met


def factor_model():
    print("\n| Names | Seconds for 2,000 rows | Peak MB | Output MB |\n|---|---|---|---|")
    costs = []
    for names in 1000, 10_000:
        loadings = np.random.default_rng(1).uniform(0.1, 0.5, (names, 3))

        def job(loadings=loadings):
            return tw.FactorStudentCopula(loadings, DF).sample(2000, rng=1)

        seconds = best_seconds(job)
        tracemalloc.start()
        size, peak = job().nbytes, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {names:,} | {seconds:.3f} | {peak / 1e6:.0f} | {size / 1e6:.0f} |")
        costs.append(np.array([seconds, peak]) / names)
    return (costs[1] < 2 * costs[0]).all()


if __name__ == "__main__":
    sys.exit(not (densities() & factor_model()))
