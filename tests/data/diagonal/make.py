"""Writes a saved stream of the diagonal method, more rows for it, and the fit to all rows."""

import random
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
HEADER = "y,user,shop,x\n"
FIT = [sys.argv[1], "fit", "-", "--formula", "y ~ hash(user, 48) + shop + x", "--method", "diagonal", "--se", "none"]


def line() -> str:
    user, shop, x = random.randrange(30), random.randrange(3), random.gauss(5, 1)
    return f"{user % 5 + shop + x + random.gauss(0, 1):.2f},u{user},s{shop},{x:.2f}\n"


random.seed(1)
first, more = ("".join(line() for _ in range(rows)) for rows in (2500, 600))
(HERE / "more.csv").write_text(HEADER + more)
subprocess.run([*FIT, "--save", HERE / "model.json"], input=HEADER + first, text=True, check=True)
with (HERE / "whole.json").open("w") as whole:
    subprocess.run([*FIT, "--json"], input=HEADER + first + more, text=True, check=True, stdout=whole)
