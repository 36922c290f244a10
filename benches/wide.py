#!/usr/bin/env python3
"""Measures one pass over wide, sparse rows: time and gain beside Vowpal Wabbit's, and memory at ten times the rows.

usage: wide.py SGD

It needs numpy, vowpalwabbit, GNU time, and 300 MB of temporary space.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import vowpalwabbit
from numpy.typing import NDArray

Floats, Integers = NDArray[np.float64], NDArray[np.int64]
LEVELS = [2, 5, 8, 12, 24, 50, 100, 300, 1000, 1000, 3000, 3000, 10_000, 10_000, 30_000, 50_000]
ROWS, HELD_OUT = 1_000_000, 200_000
ONE_PASS = ["--model", "binomial", "--passes", "1", "--json"]


def simulate() -> tuple[Integers, Integers]:
    """Each row's columns, one for each factor and drawn by Zipf's law, and its click as 1 or -1."""
    random, rows = np.random.default_rng(0), ROWS + HELD_OUT
    levels = [((size + 1) ** random.random(rows)).astype(int) - 1 for size in LEVELS]
    columns = np.column_stack(levels) + np.cumsum([0, *LEVELS[:-1]])
    eta = random.normal(0, 0.25, sum(LEVELS))[columns].sum(axis=1)
    return columns, np.where(random.logistic(eta - eta.mean() - 3.3) > 0, 1, -1)


def write(file: Path, columns: Integers, clicks: Integers, line: str) -> Path:
    np.savetxt(file, np.column_stack([clicks, columns + 1]), fmt=line)
    return file


def best_time(run: Callable[[], object]) -> float:
    def once() -> float:
        start = time.perf_counter()
        run()
        return time.perf_counter() - start

    return min(once() for _ in range(5))


def by_sgd(file: Path, flags: list[str], held_out: Integers) -> tuple[float, Floats]:
    """The whole process's seconds, and the linear predictors of the held-out rows."""
    call = [sys.argv[1], "fit", str(file), "--columns", str(sum(LEVELS)), "--se", "none", *ONE_PASS, *flags]
    seconds = best_time(lambda: subprocess.run(call, capture_output=True, check=True))
    terms = json.loads(subprocess.run(call, capture_output=True, check=True).stdout)["coefficients"]
    estimates = np.array([term["estimate"] or 0 for term in terms])
    return seconds, estimates[0] + estimates[1:][held_out].sum(axis=1)


def by_vowpal_wabbit(train: Path, test: Path) -> tuple[float, Floats]:
    def run(flags: str) -> None:
        vowpalwabbit.Workspace(f"{flags} --quiet").finish()

    seconds = best_time(lambda: run(f"-d {train} --loss_function logistic -f {train}.model"))
    run(f"-d {test} -i {train}.model -t -p {test}.predictions")
    return seconds, np.loadtxt(f"{test}.predictions")


def peak_megabytes(file: Path, copies: int) -> float:
    """Of one pass over a pipe that repeats the file."""
    call = ["/usr/bin/time", "-f", "%M", sys.argv[1], "fit", "-", "--format", "libsvm", *ONE_PASS]
    with subprocess.Popen(["cat", *[str(file)] * copies], stdout=subprocess.PIPE) as rows:
        done = subprocess.run(call, stdin=rows.stdout, capture_output=True, check=True)
    return float(done.stderr.split()[-1]) * 1024 / 1e6


def main() -> None:
    columns, clicks = simulate()
    rate = np.mean(clicks[:ROWS] == 1)

    def report(name: str, seconds: float, eta: Floats) -> None:
        loss, constant = (np.mean(np.logaddexp(0, -clicks[ROWS:] * own)) for own in (eta, np.log(rate / (1 - rate))))
        level = np.mean(1 / (1 + np.exp(-eta))) / rate
        print(f"| {name} | {seconds:.2f} s | {1 - loss / constant:.1%} | {level:.2f} |", flush=True)

    print("| method | time | held-out loss below a constant's | mean prediction over the click rate |")
    with tempfile.TemporaryDirectory() as folder:
        file = write(Path(folder, "train.libsvm"), columns[:ROWS], clicks[:ROWS], "%d" + " %d:1" * len(LEVELS))
        train, test = (
            write(Path(folder, name), columns[part], clicks[part], "%d |" + " %d" * len(LEVELS))
            for name, part in [("train", slice(ROWS)), ("test", slice(ROWS, None))]
        )
        report("Vowpal Wabbit", *by_vowpal_wabbit(train, test))
        report("`auto`", *by_sgd(file, [], columns[ROWS:]))
        for name in "adagrad", "fisher":
            report(f"`ai-sgd`, `{name}`", *by_sgd(file, ["--method", "ai-sgd", "--rate", name], columns[ROWS:]))
        for copies in 1, 10:
            print(f"{copies * ROWS:,} rows from a pipe peak at {peak_megabytes(file, copies):.0f} MB")


if __name__ == "__main__":
    main()
