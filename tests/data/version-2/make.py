"""usage: make.py SGD. Run it in its own folder, once, when the format has a new version."""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

ONE_PASS = "--passes 1 --order given"

# For each file: its fit, the rows to predict, and the rows to resume with, if it can.
FITS: dict[str, tuple[str, str, str | None]] = {
    "formula": ("trial.csv --formula 'y ~ poly(a, 2) + scale(b) + group'", "new.csv --interval", None),
    "weibull": ("trial.csv --formula 'Surv(stop, event) ~ a + group' --model weibull", "new.csv", None),
    "predictors": (
        "trial.csv --formula 'count ~ a' --predictor 'zero ~ b' --model zero-inflated-poisson",
        "new.csv",
        None,
    ),
    "block": (f"trial.csv --formula 'hit ~ a + group' --model binomial --keep 100 {ONE_PASS}", "new.csv", "trial.csv"),
    "half-life": (f"trial.csv --formula 'y ~ a' --keep 100 --half-life 80 {ONE_PASS}", "new.csv", "trial.csv"),
    "large-factor": ("panel.csv --formula 'y ~ x + firm'", "firms.csv --interval", None),
}


def write_panel(folder: Path) -> None:
    """A table with a factor that is large enough to be eliminated, and its first rows."""
    lines = [f"{math.sin(row) + math.cos(3 * row):.3f},{math.sin(row):.3f},f{row % 1030}\n" for row in range(2060)]
    (folder / "panel.csv").write_text("".join(["y,x,firm\n", *lines]))
    Path("firms.csv").write_text("".join(["y,x,firm\n", *lines[:5]]))


def main() -> None:
    scratch = Path(tempfile.mkdtemp())
    write_panel(scratch)
    places = {"trial.csv": "../trial.csv", "new.csv": "../new.csv", "panel.csv": str(scratch / "panel.csv")}

    def sgd(command: str) -> str:
        line = " ".join([sys.argv[1], *(places.get(word, word) for word in command.split())])
        return subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stdout

    expected: list[tuple[str, list[float]]] = []
    for name, (fit, rows, more) in FITS.items():
        sgd(f"fit {fit} --save {name}.json")
        predict = f"predict {name}.json {rows}"
        expected.append((predict, [float(cell) for line in sgd(predict).split()[1:] for cell in line.split(",")]))
        if more:
            resume = f"fit {more} --resume {name}.json"
            expected.append(
                (resume, [term["estimate"] for term in json.loads(sgd(f"{resume} --json"))["coefficients"]])
            )
    Path("expected.json").write_text(json.dumps(expected))


main()
