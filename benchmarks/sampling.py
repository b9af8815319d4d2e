"""Sampling speed as ratios to the fastest peer in one run, how it scales, and a first call's cost.

Usage: python benchmarks/sampling.py [figure.png]

Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from sampling_jobs import PEERS, WITH_MARGINALS, with_tailwise
from timing import best_seconds

ROWS, DIM, ROUNDS = 10**6, 10, 3
TARGETS = {WITH_MARGINALS: 60, "Student": 20, "Normal": 3, "Clayton": 3, "Gumbel": 3, "Frank": 3}
# A peer's cost for a value has long been flat by this many values.
MOST_FOR_PEERS = 10**6


def nanoseconds(library, job, rows, dim, **options):
    call = partial(library, job, rows, dim, **options)
    return best_seconds(call, 5, 1) / (rows * dim) * 1e9


def fastest_peer(job, rows, dim):
    """Found on a small sample, which also loads each library."""
    small = min(rows, 300_000 // dim)
    able = [name for name, peer in PEERS.items() if peer(job, 10, dim) is not None]
    return min(able, key=lambda name: nanoseconds(PEERS[name], job, small, dim))


def table():
    print("| Job | tailwise | One thread | Fastest peer | Ratio | One thread's ratio |")
    print("|---|---|---|---|---|---|")
    met = True
    for job, target in TARGETS.items():
        peer = fastest_peer(job, ROWS, DIM)
        runs = with_tailwise, partial(with_tailwise, workers=1), PEERS[peer]
        # Taking turns gives each the same share of any other load on the machine.
        rounds = [[nanoseconds(run, job, ROWS, DIM) for run in runs] for _ in range(ROUNDS)]
        ours, alone, theirs = map(min, zip(*rounds, strict=True))
        print(
            f"| {job} | {ours:.1f} | {alone:.1f} | {theirs:.0f} ({peer}) | {theirs / ours:.1f}x "
            f"| {theirs / alone:.1f}x |",
            flush=True,
        )
        met &= theirs >= target * ours
    return met


def curves(axes, job, shapes, along):
    places = [shape[along] for shape in shapes]
    peer, ours = fastest_peer(job, ROWS, DIM), [nanoseconds(with_tailwise, job, *s) for s in shapes]
    alone = [nanoseconds(with_tailwise, job, *shape, workers=1) for shape in shapes]
    fewer = [(min(rows, max(MOST_FOR_PEERS // dim, 2000)), dim) for rows, dim in shapes]
    theirs = [nanoseconds(PEERS[peer], job, *shape) for shape in fewer]
    for label, costs in ("tailwise", ours), ("tailwise, one thread", alone), (peer, theirs):
        axes.loglog(places, costs, "o-", markersize=4, label=label)
        print(
            f"| {job}, {label} | " + " | ".join(f"{cost:,.1f}" for cost in costs) + " |", flush=True
        )
    axes.set(title=job, ylabel="ns a value", ylim=(2, None))
    axes.legend()


def scaling(path):
    figure = Figure((10, 7), layout="constrained")
    studies = {
        "Rows, of 10 variables": [(10**power, DIM) for power in range(3, 9)],
        "Variables, for 20 million values": [(2 * 10**7 // dim, dim) for dim in (2, 10, 100, 1000)],
    }
    for along, (panels, (title, shapes)) in enumerate(
        zip(figure.subplots(2, 2), studies.items(), strict=True)
    ):
        print(f"\n| {title} | " + " | ".join(f"{shape[along]:,}" for shape in shapes) + " |")
        print("|---" * (len(shapes) + 1) + "|")
        for axes, job in zip(panels, [WITH_MARGINALS, "Normal"], strict=True):
            curves(axes, job, shapes, along)
            axes.set_xlabel(title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def first_call(library, rows, **environment):
    """The seconds of a whole new process."""
    program = (
        f"import sampling_jobs as jobs; jobs.with_{library}(jobs.WITH_MARGINALS, {rows}, {DIM})"
    )
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", program],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        check=True,
    )
    return time.perf_counter() - start


def start_up():
    ours, theirs = (
        min(first_call(name, 1000) for _ in range(ROUNDS)) for name in ("tailwise", "statsmodels")
    )
    with tempfile.TemporaryDirectory() as cache:
        compiling, cached = (first_call("tailwise", ROWS, NUMBA_CACHE_DIR=cache) for _ in range(2))
    print(
        f"\nA new process draws 1,000 rows in {ours:.1f} s (statsmodels {theirs:.1f} s) and a "
        f"million in {cached:.1f} s, or in {compiling:.1f} s the first time after installation."
    )
    return ours <= 1.5 * theirs


if __name__ == "__main__":
    with_tailwise(WITH_MARGINALS, ROWS, DIM)
    is_fast = table()
    scaling(Path(sys.argv[1] if len(sys.argv) > 1 else "build/sampling.png"))
    sys.exit(not (start_up() and is_fast))
