"""A million joint scenarios for the US economy, and the chance that a quarter is bad all round.

Usage: python examples/macro_scenarios.py [FIGURE.png]

The data are statsmodels' `macrodata`: public-domain US quarterly series for 1959-2009, from the
Federal Reserve Bank of St. Louis (FRED) and the Bureau of Labor Statistics.
"""

import sys
import time
from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

import tailwise as tw

ROWS = 1_000_000
DF = 4
SEVERITIES = [0.2, 0.1, 0.05, 0.02, 0.01]
COLOURS = {"normal": "tab:orange", "Student": "tab:blue"}


def quarterly_changes() -> pd.DataFrame:
    """Growth in per cent, and the change in the employed share in points. Low is bad in each."""
    levels = macrodata.load_pandas().data
    names = {"realgdp": "GDP", "realcons": "consumption", "realinv": "investment"}
    changes = 100 * np.log(levels[list(names)]).diff().rename(columns=names)
    changes["employment"] = -levels["unemp"].diff().round(1)
    return changes.iloc[1:]


def correlation_table(target: pd.DataFrame, scenarios: pd.DataFrame) -> pd.DataFrame:
    achieved = scenarios.rank().corr()
    pairs = {f"{a} / {b}": (target.at[a, b], achieved.at[a, b]) for a, b in combinations(target, 2)}
    return pd.DataFrame.from_dict(pairs, orient="index", columns=["target", "achieved"])


def bad_quarter_table(history: pd.DataFrame, scenarios: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Per cent of quarters in which every series is at or below its historical quantile."""
    limits = history.quantile(SEVERITIES, interpolation="lower")
    table = pd.DataFrame(
        {
            name: [100 * (frame <= limit).all(axis=1).mean() for _, limit in limits.iterrows()]
            for name, frame in {"history": history, **scenarios}.items()
        },
        index=[f"worst {severity:.0%}" for severity in SEVERITIES],
    )
    return table.assign(ratio=table["Student"] / table["normal"])


def draw(history: pd.DataFrame, scenarios: pd.DataFrame, bad: pd.DataFrame, path: Path) -> None:
    figure, (cloud, bars) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    shown = scenarios.head(5000)
    cloud.scatter(shown["GDP"], shown["investment"], s=8, alpha=0.25, lw=0, label="5,000 scenarios")
    cloud.scatter(history["GDP"], history["investment"], s=8, c="black", label="1959-2009")
    cloud.set(xlabel="GDP growth, %", ylabel="Investment growth, %", title="Scenarios and history")
    cloud.legend(frameon=False)

    bad[list(COLOURS)].plot.bar(ax=bars, color=COLOURS, rot=0, width=0.8)
    for container in bars.containers:
        bars.bar_label(container, fmt="%.2f", fontsize=8)
    bars.set(ylabel="Chance, % of quarters", title="All four series are bad at once")
    bars.legend(["normal copula", f"Student copula, df {DF}"], frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main(figure: Path) -> None:
    history = quarterly_changes()
    marginals = {name: tw.marginals.Empirical(column) for name, column in history.items()}
    target = history.corr(method="spearman")
    families = {"normal": {}, "Student": {"family": tw.StudentCopula, "df": DF}}
    models = {
        name: tw.match_correlation(marginals, target, measure="spearman", **options).model
        for name, options in families.items()
    }
    start = time.perf_counter()
    scenarios = {name: model.sample_frame(ROWS, rng=1) for name, model in models.items()}
    print(f"Drew {ROWS:,} scenarios under each copula in {time.perf_counter() - start:.1f} s.\n")

    print(f"Spearman's rho under the Student copula with df {DF}")
    print(correlation_table(target, scenarios["Student"]).round(3))
    print("Employment has many ties, for which the match allows.\n")

    bad = bad_quarter_table(history, scenarios)
    print("Chance, in per cent, that all four series are among their worst in the same quarter")
    print(bad.round(2))
    draw(history, scenarios["Student"], bad, figure)
    print(f"\nSaved {figure}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/macro_scenarios.png"))
