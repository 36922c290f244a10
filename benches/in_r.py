"""Times an R package's fit to a table. The table is in memory before the clock starts."""

import json
import subprocess
import tempfile
from typing import NamedTuple

import polars as pl

SCRIPT = """
table <- as.data.frame(data.table::fread("{file}", stringsAsFactors = TRUE))
invisible(loadNamespace("{package}"))
seconds <- Inf
for (attempt in 1:2) if (attempt == 1 || seconds < 10) seconds <- min(seconds, system.time(fit <- {call})[[3]])
estimates <- {estimates}
errors <- setNames(sqrt(diag(as.matrix(vcov(fit)))), names(estimates))
cat(jsonlite::toJSON(list(seconds, as.list(estimates), as.list(errors)), auto_unbox = TRUE, digits = NA))
"""


class Answer(NamedTuple):
    seconds: float
    estimates: dict[str, float]
    errors: dict[str, float]


def fit(call: str, table: pl.DataFrame) -> Answer:
    """`call` is like `package::function(formula, table)`. A quick one is timed twice."""
    package = call.partition("::")[0]
    estimates = "lme4::fixef(fit)" if package == "lme4" else "coef(fit)"
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        table.write_csv(file.name)
        script = SCRIPT.format(file=file.name, package=package, call=call, estimates=estimates)
        return Answer(*json.loads(subprocess.check_output(["Rscript", "-"], input=script, text=True)))


def fixest(formula: str, family: str, cluster: str, table: pl.DataFrame) -> Answer:
    """With errors clustered by a column."""
    function = "fepois" if family == "poisson" else "feols"
    return fit(f"fixest::{function}({formula}, table, ~{cluster}, nthreads = 2, notes = FALSE)", table)
