"""`rare_event(method="surrogate")` beside OpenTURNS's FORM with importance sampling.

Usage: python benchmarks/surrogate.py [--seeds N] [--developed-on] [NAME ...]
       python benchmarks/surrogate.py --random N

Both aim at a relative standard error of 5%. OpenTURNS is given tailwise's latent map, so both see
the same function of independent normals. It finds one design point by the Abdo-Rackwitz method
with finite differences, and samples around it. With --random, the surrogate alone is run once on
each of N random scores of each kind.
"""

import argparse
import time
import warnings

import numpy as np
import openturns as ot

import tailwise as tw
from surrogate_problems import DEVELOPED_ON, HELD_OUT, KINDS, random_problem

TARGET_ERROR = 0.05
PEER_BLOCK, PEER_MOST_DRAWS = 50, 10_000
# The origin is a stationary point of symmetric problems, so the search starts beside it.
PEER_START = 0.1


def with_surrogate(problem, seed):
    result = tw.rare_event(problem.model, problem.score, 0, method="surrogate", rng=seed)
    return result.probability, *result.interval(), result.evaluations, bool(result.concerns)


def with_openturns(problem, seed):
    dim, rows = problem.model.latent_dim, []

    def function(z):
        rows.append(len(z))
        return problem.score(problem.model.from_latent(np.asarray(z)))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    score = ot.PythonFunction(dim, 1, func_sample=function)
    score.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-5, score.getEvaluation()))
    output = ot.CompositeRandomVector(score, ot.RandomVector(ot.Normal(dim)))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(PEER_START * np.random.default_rng(seed).standard_normal(dim))
    form = ot.FORM(solver, ot.ThresholdEvent(output, ot.GreaterOrEqual(), 0))
    form.run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(PEER_BLOCK)
    sampling.setMaximumOuterSampling(PEER_MOST_DRAWS // PEER_BLOCK)
    sampling.setMaximumCoefficientOfVariation(TARGET_ERROR)
    sampling.run()
    result = sampling.getResult()
    estimate, half = result.getProbabilityEstimate(), result.getConfidenceLength() / 2
    return estimate, estimate - half, estimate + half, sum(rows), False


def measure(run, problem, truth, seeds):
    """For each run that ends: its relative miss, whether it covers, its calls, and any warning."""
    rows = []
    for seed in range(seeds):
        try:
            estimate, low, high, calls, warned = run(problem, seed)
        except (tw.InputError, RuntimeError):
            continue
        rows.append((estimate / truth - 1, low <= truth <= high, calls, warned))
    return np.reshape(rows, (-1, 4))


def cell(rows, runs):
    if not len(rows):
        return "failed"
    misses, covered, calls, warned = rows.T
    counts = {"warned": int(warned.sum()), "failed": runs - len(rows)}
    notes = "".join(f" ({count} {what})" for what, count in counts.items() if count)
    return (
        f"{np.mean(misses**2) ** 0.5:.1%} / {covered.mean():.0%} / {np.median(calls):,.0f}{notes}"
    )


def study_random_scores(count):
    print("| Score | Surrogate | Confidently wrong | `SURROGATES_DISAGREE` |")
    print("|---|---|---|---|")
    for kind in KINDS:
        rows = []
        wrong = disagreed = 0
        for seed in range(count):
            problem = random_problem(kind, seed)
            truth = problem.reference()
            result = tw.rare_event(problem.model, problem.score, 0, method="surrogate", rng=seed)
            low, high = result.interval()
            miss = result.probability / truth - 1
            rows.append((miss, low <= truth <= high, result.evaluations, bool(result.concerns)))
            wrong += abs(miss) > max(4 * result.std_error / truth, 0.02) and not result.concerns
            disagreed += tw.Concern.SURROGATES_DISAGREE in result.concerns
        print(f"| {kind} | {cell(np.array(rows), count)} | {wrong} | {disagreed} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--developed-on", action="store_true")
    parser.add_argument("--random", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", tw.TailwiseWarning)
    if options.random:
        study_random_scores(options.random)
        return
    ot.Log.Show(ot.Log.NONE)
    print("| Problem | Variables | Probability | Surrogate | CPU seconds | FORM and sampling |")
    print("|---|---|---|---|---|---|")
    ours, theirs = [], []
    for name, problem in (DEVELOPED_ON if options.developed_on else HELD_OUT).items():
        if options.names and name not in options.names:
            continue
        truth, start = problem.reference(), time.process_time()
        ours.append(measure(with_surrogate, problem, truth, options.seeds))
        seconds = (time.process_time() - start) / options.seeds
        theirs.append(measure(with_openturns, problem, truth, options.seeds))
        print(
            f"| {name} | {problem.model.dim} | {truth:.1e} | {cell(ours[-1], options.seeds)} "
            f"| {seconds:.1f} | {cell(theirs[-1], options.seeds)} |",
            flush=True,
        )
    runs = len(ours) * options.seeds
    print(f"| all | | | {cell(np.vstack(ours), runs)} | | {cell(np.vstack(theirs), runs)} |")


if __name__ == "__main__":
    main()
