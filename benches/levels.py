#!/usr/bin/env python3
"""Measures sgd's time as a factor's levels grow, and as the rows do.

usage: levels.py SGD

It needs numpy and polars. Each time is the least `seconds.fit` of three runs.
"""

import json
import subprocess
import sys
import tempfile

import numpy as np
import polars as pl

random = np.random.default_rng(0)


def write(file: str, rows: int, levels: int) -> None:
    codes, x = random.permutation(rows) % levels, random.normal(size=rows)
    eta = 0.2 * x + random.normal(0, 0.3, levels)[codes]
    frame = pl.DataFrame({"x": x, "a": codes, "y": random.normal(eta), "count": 1 + random.poisson(np.exp(eta))})
    frame.with_columns(a=pl.format("l{}", "a")).write_parquet(file)


def seconds(file: str, *flags: str) -> float:
    runs = [subprocess.check_output([sys.argv[1], "fit", file, *flags, "--json"]) for _ in range(3)]
    return min(json.loads(run)["seconds"]["fit"] for run in runs)


def main() -> None:
    sizes = [(3_000_000, levels) for levels in (100, 1000, 2000, 4000, 10_000, 100_000, 1_000_000)]
    with tempfile.TemporaryDirectory() as folder:
        for rows, levels in [*sizes, (300_000, 10_000)]:
            write(file := f"{folder}/table.parquet", rows, levels)
            linear = seconds(file, "--formula", "y ~ x + a")
            counts = seconds(file, "--formula", "count ~ x + a", "--model", "poisson")
            print(f"| {rows:,} | {levels:,} | {linear:.2f} s | {counts:.2f} s |", flush=True)


if __name__ == "__main__":
    main()
