#!/usr/bin/env python3
"""Measures sgd's time on panels, on both sides of the largest matrix, and with smooth terms.

usage: structured.py SGD

It needs numpy and polars. Each time is the least `seconds.fit` of three runs.
"""

import tempfile

import numpy as np
import polars as pl
from levels import random, seconds


def labelled(labels: list[str], **columns: np.ndarray) -> pl.DataFrame:
    return pl.DataFrame(columns).with_columns(pl.format("l{}", name).alias(name) for name in labels)


def chain_table(workers: int) -> pl.DataFrame:
    firms, moves = workers // 10, (random.random((workers, 8)) < 0.05) * random.choice([-1, 1], (workers, 8))
    firm = np.clip(random.integers(0, firms, (workers, 1)) + moves.cumsum(1), 0, firms - 1).ravel()
    x, z, noise = random.normal(size=(3, firm.size))
    y = 0.3 * x + random.normal(0, 0.3, firms)[firm] + noise
    return labelled(["worker", "firm"], worker=np.arange(workers).repeat(8), firm=firm, x=x + firm / firms, z=z, y=y)


def chain(file: str, workers: int) -> float:
    chain_table(workers).write_parquet(file)
    return seconds(file, "--formula", "y ~ x + z | worker + firm", "--cluster", "firm")


def trade_table() -> pl.DataFrame:
    i, j, year = (axis.ravel() for axis in np.mgrid[:100, :100, :20])
    codes = {"exporter": (i * 20 + year)[i != j], "importer": (j * 20 + year)[i != j], "pair": (i * 100 + j)[i != j]}
    effect = sum(random.normal(0, 0.7, code.max() + 1)[code] for code in codes.values())
    x, z = random.normal(effect), random.normal(size=len(effect))
    return labelled(list(codes), **codes, x=x, z=z, y=np.exp(effect + 0.3 * x) * random.gamma(8, 1 / 8, len(x)))


def trade(file: str) -> float:
    trade_table().write_parquet(file)
    formula = "y ~ x + z | exporter + importer + pair"
    return seconds(file, "--formula", formula, "--model", "poisson", "--cluster", "pair")


def models(file: str, levels: int) -> list[float]:
    group, x = np.arange(levels).repeat(20), random.normal(size=20 * levels)
    eta = 0.3 * x + random.normal(0, 0.3, levels)[group]
    count = random.poisson(np.exp(1 + eta) * random.gamma(3, 1 / 3, len(x)))
    times = random.exponential(np.exp(-eta))
    labelled(["g"], g=group, x=x, y=random.normal(eta), time=times, count=count).write_parquet(file)
    responses = {"poisson": "count", "negative-binomial": "count", "huber": "y", "quantile": "y", "cox": "Surv(time)"}
    return [seconds(file, "--formula", f"{y} ~ x + g", "--model", model) for model, y in responses.items()]


def smooth_table(rows: int) -> tuple[pl.DataFrame, str]:
    """With its formula."""
    columns = {f"u{j}": random.random(rows) for j in range(6)}
    curves = sum(np.sin((2 + 3 * j) * columns[f"u{j}"]) / (2 + j) for j in range(5))
    table = labelled(["g"], **columns, g=random.integers(0, 50, rows), y=random.poisson(np.exp(curves - 1)))
    terms = " + ".join(f"s({name}, bs = 'cr', k = 20)" for name in columns)
    return table, f"y ~ g + {terms}"


def smooths(file: str, rows: int) -> float:
    table, formula = smooth_table(rows)
    table.write_parquet(file)
    return seconds(file, "--formula", formula, "--model", "poisson")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/table.parquet"
        for workers in (12_500, 125_000):
            print(f"a chain of {workers:,} workers: {chain(file, workers):.2f} s", flush=True)
        print(f"trade: {trade(file):.2f} s", flush=True)
        for levels in (500, 2000, 4000, 4200, 50_000):
            print(f"| {levels:,} |", *(f"{time:.2f} s |" for time in models(file, levels)), flush=True)
        for rows in (100_000, 1_000_000):
            print(f"smooths on {rows:,} rows: {smooths(file, rows):.2f} s", flush=True)


if __name__ == "__main__":
    main()
