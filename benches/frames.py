#!/usr/bin/env python3
"""Times the whole Python call on a table in memory, beside the command's `seconds.fit` on the same rows.

usage: frames.py [ROWS]

It needs Linux, pandas, pyarrow, polars and the package, installed with `pip install .`. The memory is the rise of the
process's peak during a call, as a multiple of the table's values at 8 bytes each.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import implicit_sgd as sgd

REPEATS = 3
random = np.random.default_rng(0)


def logistic(rows: int) -> pd.DataFrame:
    """100 columns with a correlation of 0.5."""
    x = (random.normal(size=(rows, 100)) + random.normal(size=(rows, 1))) * 0.5**0.5
    eta = x @ (-np.exp(-0.1)) ** np.arange(100)
    return pd.DataFrame(x).add_prefix("x").assign(y=random.binomial(1, 1 / (1 + np.exp(-eta))))


def factors(rows: int) -> pd.DataFrame:
    """Counts on 5 numbers and 8 factors of 4 to 300 levels."""
    frame = pd.DataFrame(random.normal(size=(rows, 5))).add_prefix("x")
    eta = 0.1 * frame.to_numpy().sum(axis=1)
    for levels in 4, 7, 10, 12, 22, 50, 100, 300:
        codes = random.integers(levels, size=rows)
        frame[f"f{levels}"] = pd.Categorical.from_codes(codes, [f"l{level:03}" for level in range(levels)])
        eta += random.normal(0, 0.2, levels)[codes]
    return frame.assign(y=random.poisson(np.exp(eta)))


def command_seconds(frame: pd.DataFrame, model: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(file := f"{folder}/rows.parquet")
        call = [sys.executable, "-m", "implicit_sgd", "fit", file, "--formula", "y ~ .", "--model", model]
        runs = [subprocess.check_output([*call, "--se", "none", "--json"]) for _ in range(REPEATS)]
    return min(json.loads(run)["seconds"]["fit"] for run in runs)


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(call: Callable[[], object]) -> tuple[float, int]:
    """The seconds of a call, and the bytes by which it raises the peak."""
    Path("/proc/self/clear_refs").write_text("5")
    before, began = peak_bytes(), time.perf_counter()
    call()
    return time.perf_counter() - began, peak_bytes() - before


def inputs(frame: pd.DataFrame) -> Iterator[tuple[str, tuple[object, object]]]:
    yield "pandas", ("y ~ .", frame)
    enums = {name: pl.Enum(column.cat.categories.tolist()) for name, column in frame.select_dtypes("category").items()}
    yield "polars", ("y ~ .", pl.from_pandas(frame).cast(enums))
    if not enums:
        yield "NumPy", (np.ascontiguousarray(frame.drop(columns="y")), frame["y"])


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    print("| task | input | command's fit | whole call | ratio | memory |\n| --- | --- | --- | --- | --- | --- |")
    for make, model in (logistic, "binomial"), (factors, "poisson"):
        frame = make(rows)
        theirs = command_seconds(frame, model)
        for name, data in inputs(frame):
            runs = [measure(partial(sgd.fit, *data, model=model, se="none")) for _ in range(REPEATS)]
            ours, copies = min(run[0] for run in runs), max(run[1] for run in runs) / (8 * frame.size)
            figures = f"{theirs:.2f} s | {ours:.2f} s | {ours / theirs:.2f} | {copies:.2f}"
            print(f"| {make.__name__} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
