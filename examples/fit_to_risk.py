"""From data to a risk figure: fit a model, check it, and allocate a one-in-a-thousand loss.

Usage: python examples/fit_to_risk.py [FIGURE.png]

The data are statsmodels' `macrodata`: public-domain US quarterly series for 1959-2009, from the
Federal Reserve Bank of St. Louis (FRED) and the Bureau of Labor Statistics.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import macrodata

import tailwise as tw

SERIES = {"realcons": "consumption", "realinv": "investment", "realdpi": "income"}
EXPOSURES = {"consumption": 5, "investment": 1, "income": 3}
PAIR = ["consumption", "income"]


def main(path: Path) -> None:
    levels = macrodata.load_pandas().data[list(SERIES)].rename(columns=SERIES)
    falls = -100 * np.log(levels).diff().dropna()
    fit = tw.fit_joint(
        falls, [tw.NormalCopula, tw.StudentCopula, tw.GumbelCopula], marginals="parametric"
    )
    print(fit.summary())
    print(tw.goodness_of_fit(falls[PAIR], tw.GumbelCopula, n_resamples=199, rng=1).summary())
    risk = tw.tail_risk(fit.model, 0.999, exposures=EXPOSURES, rng=1)
    print(risk.summary())

    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    (cloud, tails), (curve, bars) = axes
    tw.plots.pairs(falls[PAIR], axes=cloud)
    tw.plots.density(fit.model, PAIR, ax=cloud).set_title(
        f"Normal scores, and the {fit.family} copula"
    )
    tw.plots.tail_concentration(falls, fit.model, PAIR, ax=tails).set_title("Both tails")
    tw.plots.exceedance(falls * [*EXPOSURES.values()], label="202 quarters", ax=curve)
    tw.plots.exceedance(
        fit.model.sample_frame(10**6, rng=1) * [*EXPOSURES.values()], label="model", ax=curve
    )
    curve.set(xlim=(-10, 60), ylim=(1e-4, 1), title="The portfolio's loss")
    tw.plots.allocation(risk.allocation(), ax=bars).set_title("Expected shortfall at 99.9%")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"Saved {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/fit_to_risk.png"))
