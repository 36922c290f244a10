#!/usr/bin/env python3
"""Measures fits of awkward shapes, each beside an easy one that it should be near.

usage: shapes.py SGD

It needs numpy, polars and GNU time. A time is `seconds.fit`, and the memory is the process's peak.
"""

import json
import subprocess
import sys
import tempfile

import numpy as np
import polars as pl

random = np.random.default_rng(0)


def table(rows: int, columns: int, levels: int = 0, classes: int = 0) -> pl.DataFrame:
    x = random.normal(size=(rows, columns))
    y = x.sum(axis=1) / columns**0.5 + random.logistic(size=rows)
    if classes:
        y = y.argsort().argsort() * classes // rows
    frame = pl.DataFrame(x).with_columns(y=y)
    return frame.with_columns(g=pl.format("l{}", pl.Series(random.integers(levels, size=rows)))) if levels else frame


def measure(frame: pl.DataFrame, command: str, *flags: str) -> str:
    with tempfile.NamedTemporaryFile(suffix=".parquet") as file:
        frame.write_parquet(file.name)
        arguments = [sys.argv[1], command, file.name, "--formula", "y ~ .", "--json", *flags]
        done = subprocess.run(["time", "-f", "%M", *arguments], capture_output=True, text=True, check=True)
    return f"{json.loads(done.stdout)['seconds']['fit']:.2f} s, {int(done.stderr.split()[-1]) / 1e3:.0f} MB"


def main() -> None:
    print("50 and 100 levels:", *(measure(table(10**6, 20, levels), "fit") for levels in (50, 100)), sep="\t")
    ordinal = (measure(table(10**5, 10, classes=count), "fit", "--model", "ordinal") for count in (100, 10))
    print("100 and 10 classes:", *ordinal, sep="\t")
    frame = table(10**6, 3, 1000)
    print("one pass and the exact fit:", measure(frame, "fit", "--passes", "1"), measure(frame, "fit"), sep="\t")
    frame = table(10**6, 20)
    print("5 folds and one fit:", measure(frame, "path", "--folds", "5"), measure(frame, "fit"), sep="\t")


if __name__ == "__main__":
    main()
