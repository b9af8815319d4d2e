"""A reverse stress test: which lines drive an insurer's one-in-ten-million loss?

Usage: python examples/reverse_stress.py [FIGURE.png]

The portfolio is invented, and its losses are in millions.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import tailwise as tw

PROBABILITY = 1e-7
LINES = {
    "motor": stats.gamma(20, scale=5),
    "property": stats.lognorm(0.7, scale=50),
    "liability": stats.genpareto(0.2, scale=20),
    "cyber": stats.genpareto(0.35, scale=3),
}
SPEARMAN = [[1, 0.4, 0.3, 0.1], [0.4, 1, 0.3, 0.2], [0.3, 0.3, 1, 0.4], [0.1, 0.2, 0.4, 1]]


def total(losses: np.ndarray) -> np.ndarray:
    return losses.sum(axis=1)


def loss_level(model: tw.Joint, start: float) -> float:
    """The total that is passed with `PROBABILITY`, read off the weighted tail of a milder event."""
    result = tw.rare_event(model, total, start, rng=1)
    order = np.argsort(-total(result.samples))
    exceedance = result.probability * np.cumsum(result.weights[order])
    return float(np.interp(PROBABILITY, exceedance, total(result.samples)[order]))


def main(path: Path) -> None:
    model = tw.Joint(tw.StudentCopula.from_spearman(SPEARMAN, df=5), LINES)
    level = loss_level(model, start=3500)
    crisis = tw.rare_event(model, total, level, rng=2)
    low, high = crisis.interval()
    print(
        f"P[total loss >= {level:,.0f}] = {crisis.probability:.3g} (95%: {low:.3g} to {high:.3g})"
    )

    ordinary = model.sample(200_000, rng=3)
    shares = crisis.expectation(lambda losses: 100 * losses / total(losses)[:, None])
    table = pd.DataFrame(
        {
            "ordinary year": 100 * (ordinary / total(ordinary)[:, None]).mean(axis=0),
            "crisis": shares.value,
            "standard error": shares.std_error,
        },
        index=list(LINES),
    )
    print("Mean share of the loss, in per cent", table.round(2), sep="\n")

    figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
    table[["ordinary year", "crisis"]].plot.bar(ax=axes, rot=0, color=["silver", "tab:red"])
    axes.set(ylabel="Mean share of the loss, %", title=f"What drives a loss above {level:,.0f}?")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"Saved {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/reverse_stress.png"))
