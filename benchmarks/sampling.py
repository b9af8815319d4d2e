"""Sampling speed, memory and start-up, as ratios to peers in one run.

Usage: python benchmarks/sampling.py

Every figure comes from a new process. Exits with 1 if a target is missed.
"""

import json
import subprocess
import sys
import time

ROWS, DIM, DF = 1_000_000, 10, 4.5
REPEATS = 3
MEMORY_CONSTANT = 32e6


def correlation():
    import numpy as np

    return 0.6 ** np.abs(np.subtract.outer(range(DIM), range(DIM)))


def scipy_marginals():
    from scipy import stats

    five = [
        stats.gamma(2.5),
        stats.lognorm(0.8),
        stats.beta(2, 5),
        stats.t(5),
        stats.genpareto(0.25),
    ]
    return five * 2


# Each of these builds its model from nothing, so set-up is part of every timing.


def with_tailwise(rows, workers=None):
    import tailwise as tw

    model = tw.Joint(tw.StudentCopula(correlation(), DF), scipy_marginals())
    return model.sample(rows, rng=1, workers=workers)


def with_statsmodels(rows):
    from statsmodels.distributions.copula.api import CopulaDistribution, StudentTCopula

    copula = StudentTCopula(correlation(), df=DF, k_dim=DIM)
    return CopulaDistribution(copula, scipy_marginals()).rvs(rows)


def with_openturns(rows):
    import openturns as ot

    five = [
        ot.Gamma(2.5, 1.0),
        ot.LogNormal(0.0, 0.8),
        ot.Beta(2.0, 5.0, 0.0, 1.0),
        ot.Student(5.0),
        ot.GeneralizedPareto(1.0, 0.25),
    ]
    copula = ot.StudentCopula(DF, ot.CorrelationMatrix(correlation().tolist()))
    return ot.JointDistribution(five * 2, copula).getSample(rows)


def with_rcopula(rows):
    import rcopula

    copula = rcopula.StudentCopula(rcopula.P2p(correlation()), dim=DIM, dispstr="un", df=DF)
    return rcopula.CopulaDistribution(copula, scipy_marginals()).rvs(rows, random_state=1)


PEERS = {"statsmodels": with_statsmodels, "OpenTURNS": with_openturns, "rcopula": with_rcopula}
JOBS = {
    "tailwise": with_tailwise,
    "tailwise, one thread": lambda rows: with_tailwise(rows, workers=1),
    **PEERS,
}


def seconds(job, rows):
    start = time.perf_counter()
    job(rows)
    return time.perf_counter() - start


def warm_seconds(job):
    """After a small call has loaded the libraries and any compiled code."""
    job(20_000)
    times = [seconds(job, ROWS)]
    while len(times) < REPEATS and sum(times) < 5:
        times.append(seconds(job, ROWS))
    return min(times)


def extra_bytes(job):
    """How far the peak resident memory rises during the job (Linux and macOS)."""
    import resource

    job(20_000)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    job(ROWS)
    rise = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return rise * (1 if sys.platform == "darwin" else 1024)


MEASURES = {"warm": warm_seconds, "memory": extra_bytes, "first": lambda job: seconds(job, 1000)}


def measure(what, name):
    command = [sys.executable, __file__, what, name]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main():
    warm = {name: measure("warm", name) for name in JOBS}
    fastest_peer = min(warm[name] for name in PEERS)
    print("| Library | Seconds | ns a value | Speed against the fastest peer |\n|---|---|---|---|")
    for name, taken in warm.items():
        per_value = taken / (ROWS * DIM) * 1e9
        print(f"| {name} | {taken:.2f} | {per_value:.0f} | {fastest_peer / taken:.1f}x |")

    output, peak = 8 * ROWS * DIM, measure("memory", "tailwise")
    print(f"\nPeak memory rises by {peak / 1e6:.0f} MB for {output / 1e6:.0f} MB of output.")

    ours, theirs = (
        min(measure("first", name) for _ in range(REPEATS)) for name in ("tailwise", "statsmodels")
    )
    print(f"A first 1,000 rows, imports included: {ours:.2f} s; statsmodels {theirs:.2f} s.")
    return (
        fastest_peer >= 25 * warm["tailwise"]
        and peak <= 1.2 * output + MEMORY_CONSTANT
        and ours <= 1.5 * theirs
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(MEASURES[sys.argv[1]](JOBS[sys.argv[2]]))
    else:
        sys.exit(not main())
