#!/usr/bin/env python3
"""Times a logistic fit with standard errors on Spark and on Dask, beside MLlib's on the same Spark.

usage: cluster.py [ROWS [FOLDER]]

It needs Linux, Java, and the package installed with `pip install '.[spark,dask]'`. Each engine has two worker processes
of one thread. A time runs from naming the Parquet files to having the errors, after a fit to a tenth of the rows has
warmed the engine. The memory is the rise of the Python driver's peak during a fit.
"""

import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import implicit_sgd as sgd

COLUMNS = [f"x{column}" for column in range(20)]
FILES = 10

Fit = Callable[[list[str]], tuple[Any, Any]]
"""From files to the estimates and their errors, the intercept first."""


def write(folder: Path, rows: int) -> list[str]:
    """Columns with a correlation of 0.5."""
    files = [folder / f"{rows}-{part}.parquet" for part in range(FILES)]
    for part, file in enumerate(files):
        if not file.exists():
            random, count = np.random.default_rng(part), rows // FILES
            x = (random.normal(size=(len(COLUMNS), count)) + random.normal(size=count)) * 0.5**0.5
            y = random.random(count) < 1 / (1 + np.exp(-((-np.exp(-0.1)) ** np.arange(len(COLUMNS))) @ x))
            pq.write_table(pa.table([*x, y.astype(float)], [*COLUMNS, "y"]), file, use_dictionary=["y"])
    return list(map(str, files))


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(name: str, fit: Fit, files: list[str]) -> tuple[Any, Any]:
    Path("/proc/self/clear_refs").write_text("5")
    before = peak_bytes()
    fit(files[:1])
    tenth, began = peak_bytes() - before, time.perf_counter()
    result = fit(files)
    seconds, whole = time.perf_counter() - began, peak_bytes() - before
    print(f"| {name} | {seconds:.1f} s | {tenth / 1e6:.0f} MB | {whole / 1e6:.0f} MB |", flush=True)
    return result


def ours(frame: Any) -> tuple[Any, Any]:
    fit = sgd.fit("y ~ .", frame, model="binomial")
    assert fit.converged
    return fit.estimates, fit.std_errors


def mllib(frame: Any, caches: bool) -> tuple[Any, Any]:
    from pyspark.ml.feature import VectorAssembler
    from pyspark.ml.regression import GeneralizedLinearRegression

    rows = VectorAssembler(inputCols=COLUMNS, outputCol="features").transform(frame).select("features", "y")
    model = GeneralizedLinearRegression(family="binomial", labelCol="y").fit(rows.cache() if caches else rows)
    errors = np.roll(model.summary.coefficientStandardErrors, 1)
    rows.unpersist()
    return np.array([model.intercept, *model.coefficients]), errors


def on_spark(files: list[str]) -> list[tuple[Any, Any]]:
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    from pyspark.sql import SparkSession

    settings = {"spark.executor.memory": "3g", "spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
    with SparkSession.builder.master("local-cluster[2,1,3072]").config(map=settings).getOrCreate() as spark:
        spark.sparkContext.setLogLevel("ERROR")
        fits: dict[str, Fit] = {
            "sgd on Spark": lambda files: ours(spark.read.parquet(*files)),
            "MLlib": lambda files: mllib(spark.read.parquet(*files), False),
            "MLlib, rows cached": lambda files: mllib(spark.read.parquet(*files), True),
        }
        return [measure(name, fit, files) for name, fit in fits.items()]


def on_dask(files: list[str]) -> tuple[Any, Any]:
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        return measure("sgd on Dask", lambda files: ours(dd.read_parquet(files)), files)


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    with tempfile.TemporaryDirectory() as temporary:
        files = write(Path(sys.argv[2] if len(sys.argv) > 2 else temporary), rows)
        print("| fit | time | driver, a tenth of the rows | driver, all rows |\n| --- | --- | --- | --- |")
        (estimates, errors), others = on_dask(files), on_spark(files)
    print(f"estimates differ by {max(np.max(abs(other - estimates) / errors) for other, _ in others):.0e} errors,")
    print(f"and errors by {max(np.max(abs(other / errors - 1)) for _, other in others):.0e} of their size")


if __name__ == "__main__":
    main()
