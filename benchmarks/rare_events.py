"""Bias, coverage and work of `rare_event`, beside OpenTURNS's subset simulation in the same run.

Usage: python benchmarks/rare_events.py [--seeds N] [--peer-seeds N] [NAME ...]

Work is the mean squared relative error times the evaluations; lower is better. OpenTURNS is given
tailwise's latent map, so both see the same function of independent normals.
"""

import argparse
import time
import warnings

import numpy as np
import openturns as ot

import tailwise as tw
from rare_problems import PROBLEMS, joint, row_sum

PEER_SAMPLE, PEER_BLOCK = 10_000, 1_000
PEER_MOST_EVALUATIONS = 400_000


def with_tailwise(method, model, score, level, seed):
    result = tw.rare_event(model, score, level, method=method, rng=seed)
    return result.probability, *result.interval(), result.evaluations


def with_openturns(_, model, score, level, seed):
    to_points, dim, rows = model._latent_map(10**6), model.latent_dim, []

    def function(z):
        rows.append(len(z))
        if sum(rows) > PEER_MOST_EVALUATIONS:
            raise RuntimeError("stuck on a plateau")
        return np.asarray(score(to_points(np.asarray(z))), float)[:, None]

    ot.RandomGenerator.SetSeed(seed)
    output = ot.CompositeRandomVector(
        ot.PythonFunction(dim, 1, func_sample=function), ot.RandomVector(ot.Normal(dim))
    )
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.GreaterOrEqual(), level))
    algorithm.setConditionalProbability(0.1)
    algorithm.setBlockSize(PEER_BLOCK)
    algorithm.setMaximumOuterSampling(PEER_SAMPLE // PEER_BLOCK)
    algorithm.run()
    result = algorithm.getResult()
    estimate, half = result.getProbabilityEstimate(), result.getConfidenceLength() / 2
    return estimate, estimate - half, estimate + half, sum(rows)


def summary(run, method, problem, seeds):
    _, exact, level, score, model = problem
    outcomes = []
    for seed in range(seeds):
        try:
            outcomes.append(run(method, model, score, level, seed))
        except (tw.InputError, RuntimeError):
            continue
    failed = f" ({seeds - len(outcomes)} failed)" * (len(outcomes) < seeds)
    if not outcomes:
        return "failed"
    estimates, low, high, evaluations = np.transpose(outcomes)
    work = np.mean((estimates / exact - 1) ** 2) * evaluations.mean()
    covered = np.mean((low <= exact) & (exact <= high))
    return f"{estimates.mean() / exact:.2f} / {covered:.0%} / {work:,.0f}{failed}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--peer-seeds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", tw.TailwiseWarning)
    ot.Log.Show(ot.Log.NONE)
    print("| Problem | Probability | auto | splitting | OpenTURNS |\n|---|---|---|---|---|")
    for problem in PROBLEMS:
        if not options.names or problem[0] in options.names:
            cells = [
                summary(with_tailwise, m, problem, options.seeds) for m in ("auto", "splitting")
            ]
            cells.append(summary(with_openturns, None, problem, options.peer_seeds))
            print(f"| {problem[0]} | {problem[1]:.1e} | {' | '.join(cells)} |", flush=True)

    start = time.perf_counter()
    tw.rare_event(joint(tw.StudentCopula(0.5, 4, 10)), row_sum, 50, rng=1)
    print(
        f"\nA default call in 10 dimensions, set-up included: {time.perf_counter() - start:.2f} s"
    )


if __name__ == "__main__":
    main()
