"""Scenarios with the rank correlations of counts, binaries and continuous columns.

The data are the RAND Health Insurance Experiment, in the public domain and shipped by statsmodels.
Run as ``python examples/health_scenarios.py [figure.png]``.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from statsmodels.datasets import randhie

import tailwise as tw

COLUMNS = {
    "mdvis": "visits",
    "idp": "deductible plan",
    "lpi": "incentive",
    "physlm": "physical limits",
    "disea": "diseases",
    "hlthg": "good health",
    "hlthf": "fair health",
    "hlthp": "poor health",
}


def main(path: Path) -> None:
    data = randhie.load_pandas().data[list(COLUMNS)].rename(columns=COLUMNS)
    marginals = {name: tw.marginals.Empirical(column) for name, column in data.items()}
    target = data.corr("spearman")

    try:
        tw.match_correlation(marginals, target, measure="spearman")
    except tw.InputError as error:
        # The three states of health exclude one another, which no normal copula can copy.
        print(error)
    match = tw.match_correlation(marginals, target, measure="spearman", repair=True)
    blind = tw.Joint(tw.NormalCopula.from_spearman(target), marginals).spearman_rho()
    print(f"\nLargest miss: {match.max_error:.4f} allowing for ties, ", end="")
    print(f"{abs(blind - match.target).max():.4f} ignoring them. The largest repairs:")
    for first, second, requested, achieved in match.changes[:3]:
        print(f"  {first} and {second}: {requested:.4f} became {achieved:.4f}")
    print(match.model.sample_frame(5, rng=1))

    figure, axes = plt.subplots(figsize=(5.5, 5), layout="constrained")
    tw.plots.correlations(target, blind, label="ignoring ties", ax=axes)
    tw.plots.correlations(target, match.achieved, label="match_correlation", ax=axes)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Saved {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/health_scenarios.png"))
