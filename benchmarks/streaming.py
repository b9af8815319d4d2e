"""The time and peak memory of samples held whole, streamed, and written by the command line.

Usage: python benchmarks/streaming.py

Each figure comes from a new process, on Linux or macOS. It writes 8 GB to the temporary folder.
Exits with 1 if a target is missed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tailwise as tw
from sampling_jobs import DF, correlation, scipy_marginals
from tailwise.cli.main import main

DIM = 10


def measure(way, rows):
    model = tw.Joint(tw.StudentCopula(correlation(DIM), DF), scipy_marginals(DIM))
    model.sample(20_000)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        if way == "sample":
            model.sample(rows, rng=1)
        elif way == "sample_chunks":
            sum(chunk.sum() for chunk in model.sample_chunks(rows, rng=1))
        else:
            tw.save(model, path := Path(folder) / "model.json")
            if main(["sample", str(path), "-n", str(rows), "-o", f"{folder}/rows.{way}"]):
                sys.exit(1)
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(json.dumps([seconds, peak]))


def report():
    print("| Way | Rows | Seconds | Peak MB of the process |\n|---|---|---|---|")
    met = True
    for way, least in ("sample", 6), ("sample_chunks", 7), ("parquet", 7), ("csv", 6):
        costs = []
        for rows in 10**least, 10 ** (least + 1):
            run = subprocess.run(
                [sys.executable, __file__, way, str(rows)], stdout=subprocess.PIPE, check=True
            )
            seconds, peak = json.loads(run.stdout.splitlines()[-1])
            print(f"| {way} | {rows:,} | {seconds:.1f} | {peak / 1e6:,.0f} |", flush=True)
            costs.append((seconds, peak))
        (short, small), (long, large) = costs
        met &= long < 15 * short and (
            large - small < 1.2 * 0.9 * 8 * rows * DIM if way == "sample" else large < 1e9
        )
    return met


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        sys.exit(not report())
