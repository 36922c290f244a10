#!/usr/bin/env python3
"""Measures one pass over standard input: its time, its peak memory and its distance from the exact fit.

usage: stream.py SGD [ROWS [FOLDER]]

It needs numpy, polars, GNU time, and for the default 20,000,000 rows 5 GB in the folder and as much memory.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

COLUMNS, LEVELS, BLOCK = 25, 50, 500_000


def write(file: Path, rows: int) -> None:
    """Logistic data whose columns have a correlation of 0.9, with a square and a factor of uneven levels."""
    random = np.random.default_rng(0)
    labels = pl.Series([f"l{level:02}" for level in range(LEVELS)])
    with file.open("wb") as out:
        for start in range(0, rows, BLOCK):
            count = min(BLOCK, rows - start)
            x = random.normal(0, 0.1**0.5, (count, COLUMNS)) + random.normal(0, 0.9**0.5, (count, 1))
            level = (LEVELS * random.random(count) ** 2).astype(int)
            eta = x @ np.cos(np.arange(COLUMNS)) / 5 - x[:, 0] ** 2 / 10 + 0.3 * np.sin(level)
            table = pl.DataFrame(x, schema=[f"x{column}" for column in range(COLUMNS)])
            table = table.with_columns(level=labels.gather(level), y=(random.logistic(eta) > 0) * 1)
            table.write_csv(out, include_header=start == 0, float_precision=5)


def run(file: Path, source: str, *flags: str) -> tuple[dict[str, Any], float, float]:
    """The coefficients by name, the whole process's seconds, and its peak in MB."""
    model = ["--formula", "y ~ . + I(x0^2)", "--model", "binomial", "--json"]
    with file.open() as rows:
        call = ["/usr/bin/time", "-f", "%e %M", sys.argv[1], "fit", source, *model, *flags]
        done = subprocess.run(call, stdin=rows, capture_output=True, check=True)
    seconds, kibibytes = map(float, done.stderr.split()[-2:])
    return {term["name"]: term for term in json.loads(done.stdout)["coefficients"]}, seconds, kibibytes * 1024 / 1e6


def main() -> None:
    rows = int(sys.argv[2]) if len(sys.argv) > 2 else 20_000_000
    with tempfile.TemporaryDirectory() as temporary:
        file = Path(sys.argv[3] if len(sys.argv) > 3 else temporary) / f"stream-{rows}.csv"
        if not file.exists():
            write(file, rows)
        exact = run(file, str(file))[0]
        print("| method | whole process | peak memory | worst error, in standard errors |\n| --- | --- | --- | --- |")
        for method in "auto", "ai-sgd":
            terms, seconds, peak = run(file, "-", "--passes", "1", "--method", method)
            error = max(
                abs(terms[name]["estimate"] - own["estimate"]) / own["std_error"] for name, own in exact.items()
            )
            print(f"| {method} | {seconds:.1f} s | {peak:.0f} MB | {error:.2g} |", flush=True)


if __name__ == "__main__":
    main()
