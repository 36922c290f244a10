#!/usr/bin/env python3
"""Measures sgd's time and peak memory as logistic data grows, in memory, spooled, and on standard input.

usage: scaling.py SGD

It needs numpy, polars, GNU time, and 10 GB in the temporary folder.
"""
import json
import os
import subprocess
import sys
import tempfile

import numpy as np
import polars as pl

random = np.random.default_rng(0)


def write(file, rows, columns):
    """Repeats a block of 100,000 rows, which costs a fit as much as fresh ones would."""
    x = random.normal(size=(100_000, columns))
    y = random.logistic(x[:, 0] - x[:, 1]) > 0
    header, block = pl.DataFrame(x).with_columns(y=y * 1).write_csv(float_precision=6).encode().split(b"\n", 1)
    with open(file, "wb") as out:
        out.writelines([header, b"\n"] + [block] * (rows // len(x)))


def measure(label, file, *flags, piped=False):
    call = ["/usr/bin/time", "-f", "%e %M", sys.argv[1], "fit", "-" if piped else file, "--formula", "y ~ ."]
    with open(file) as source:
        done = subprocess.run([*call, "--model", "binomial", "--json", *flags], stdin=source, capture_output=True, check=True)
    (wall, kibibytes), fit = done.stderr.split()[-2:], json.loads(done.stdout)["seconds"]["fit"]
    print(f"{label}: fit {fit:.2f} s, whole process {float(wall):.1f} s, peak {int(kibibytes) * 1024 / 1e6:.0f} MB", flush=True)


with tempfile.TemporaryDirectory() as folder:
    file = f"{folder}/table.csv"
    for rows, columns in (500_000, 50), (5_000_000, 50), (500_000, 500):
        write(file, rows, columns)
        label = f"{rows} x {columns} ({rows * columns * 8 / 1e6:.0f} MB)"
        measure(f"{label}, one pass", file, "--passes", "1", "--order", "given", "--se", "none")
        measure(f"{label}, certified", file)
    for rows in 2_000_000, 20_000_000:
        write(file, rows, 26)
        measure(f"{rows} x 26 on standard input", file, "--passes", "1", piped=True)
    measure(f"{os.path.getsize(file) / 1e9:.1f} GB under --memory 256MB", file, "--memory", "256MB")
