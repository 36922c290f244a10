#!/usr/bin/env python3
"""Times sgd beside the fastest peer we know of for hard panels, smooths, random effects and a likelihood as text.

usage: structured_peers.py SGD [TASK ...]

It needs numpy, scipy, polars, pyarrow, pyfixest, gpboost and jax, and Rscript with fixest, mgcv, lme4, data.table and
jsonlite. A peer gets its data in memory. sgd runs with its defaults, and is timed by `seconds.fit`, errors included.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import in_r
import numpy as np
import polars as pl
import structured
from in_r import Answer
from levels import random
from scipy import optimize

ROWS = 1_000_000
SLOPES = [f"x{j}" for j in range(5)]


def compare(name: str, peer: Answer, terms: list[str], table: pl.DataFrame, *flags: str, within: float = 0.1) -> None:
    """Prints a row of the table. Our estimates of `terms` must be `within` so many standard errors of the peer's."""
    with tempfile.NamedTemporaryFile(suffix=".parquet") as file:
        table.write_parquet(file.name)
        call = [sys.argv[1], "fit", file.name, "--formula", *flags, "--json"]
        runs = [json.loads(subprocess.run(call, capture_output=True, check=True).stdout) for _ in range(3)]
    seconds = min(run["seconds"]["fit"] for run in runs)
    ours = {term["name"]: term for term in runs[0]["coefficients"]}
    gap = max(abs(ours[term]["estimate"] - peer.estimates[term]) / ours[term]["std_error"] for term in terms)
    verdict = "" if gap <= within else f" DIFFERENT by {gap:.2f} standard errors"
    print(f"| {name} | {peer.seconds:.2f} s | {seconds:.2f} s | {peer.seconds / seconds:.1f}x |{verdict}", flush=True)


def by_pyfixest(formula: str, family: str, cluster: str, table: pl.DataFrame) -> Answer:
    """With LSMR, which suits factors that are barely linked. The time is that of a second fit."""
    import pyfixest

    frame = table.cast({pl.String: pl.Categorical}).to_pandas()
    estimator = pyfixest.fepois if family == "poisson" else pyfixest.feols
    for _ in range(2):
        began = time.perf_counter()
        fit = estimator(formula, frame, vcov={"CRV1": cluster}, demeaner=pyfixest.LsmrDemeaner(), lean=True)
    return Answer(time.perf_counter() - began, dict(fit.coef()), dict(fit.se()))


def panel(name: str, table: pl.DataFrame, effects: list[str], family: str) -> None:
    formula = f"y ~ x + z | {' + '.join(effects)}"
    peer = in_r.fixest(formula, family, effects[-1], table)
    other = by_pyfixest(formula, family, effects[-1], table)
    label, peer = ("fixest", peer) if peer.seconds < other.seconds else ("pyfixest", other)
    compare(f"{name}, {label}", peer, ["x", "z"], table, formula, "--model", family, "--cluster", effects[-1])


def chain() -> None:
    panel("a chain", structured.chain_table(50_000), ["worker", "firm"], "gaussian")


def trade() -> None:
    panel("trade", structured.trade_table(), ["exporter", "importer", "pair"], "poisson")


def smooths() -> None:
    table, formula = structured.smooth_table(ROWS)
    peer = in_r.fit(f"mgcv::bam({formula}, poisson, table, discrete = TRUE, nthreads = 2)", table)
    compare("smooths, mgcv", peer, ["gl1", "gl2"], table, formula, "--model", "poisson")


def grouped(**sizes: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Five numbers and some groupings, and a predictor with a random intercept for each."""
    columns = {name: random.normal(size=ROWS) for name in SLOPES}
    eta = sum(columns[name] / (3 + 3 * j) for j, name in enumerate(SLOPES)) - 0.5
    for name, size in sizes.items():
        columns[name] = (size * random.random(ROWS) ** 1.5).astype(int)
        eta += random.normal(0, 0.6, size)[columns[name]]
    return columns, eta


def random_slopes() -> None:
    columns, eta = grouped(g=50_000)
    y = random.normal(eta + random.normal(0, 0.3, 50_000)[columns["g"]] * columns["x0"])
    table, formula = structured.labelled(["g"], **columns, y=y), f"y ~ {' + '.join(SLOPES)} + (1 + x0 | g)"
    peer = in_r.fit(f"lme4::lmer({formula}, table, control = lme4::lmerControl(calc.derivs = FALSE))", table)
    compare("random slopes, lme4", peer, SLOPES, table, formula)


def crossed(family: str) -> None:
    import gpboost

    columns, eta = grouped(user=50_000, item=10_000)
    y = random.normal(eta) if family == "gaussian" else 1.0 * (random.logistic(eta) > 0)
    groups, x = (np.column_stack([columns[name] for name in names]) for names in (["user", "item"], SLOPES))
    began = time.perf_counter()
    model = gpboost.GPModel("gaussian" if family == "gaussian" else "bernoulli_logit", groups)
    slopes = np.ravel(model.fit(y, np.insert(x, 0, 1, axis=1)).get_coef())[1:]
    peer = Answer(time.perf_counter() - began, dict(zip(SLOPES, slopes, strict=True)), {})
    table, formula = structured.labelled(["user", "item"], **columns, y=y), " + ".join(SLOPES)
    flags = f"y ~ {formula} + (1 | user) + (1 | item)", "--model", family
    # GPBoost stops early, and both sides estimate a determinant from random probes.
    compare(f"crossed {family}, GPBoost", peer, SLOPES, table, *flags, within=0.5)


def student() -> None:
    """Student's t, whose scale depends on a column. JAX's time is that of a second fit, when all is compiled."""
    import jax

    jax.config.update("jax_enable_x64", True)
    x = (random.normal(size=(ROWS, 20)) + random.normal(size=(ROWS, 1))) / 2**0.5
    y = x @ (-0.9) ** np.arange(20) + np.exp(0.3 * x[:, 0]) * random.standard_t(4, ROWS)

    def loss(terms: Any, x: Any, y: Any) -> Any:
        mean, scale = terms[0] + x @ terms[1:21], jax.numpy.exp(terms[21] + terms[22] * x[:, 0])
        return -jax.scipy.stats.t.logpdf(y, jax.numpy.exp(terms[23]), mean, scale).mean()

    gradient, hessian, rows = jax.jit(jax.value_and_grad(loss)), jax.jit(jax.hessian(loss)), jax.device_put((x, y))
    for _ in range(2):
        began = time.perf_counter()
        terms = optimize.minimize(gradient, np.zeros(24), rows, "L-BFGS-B", True, options={"ftol": 0}).x
        np.linalg.inv(hessian(terms, *rows))
    names = [f"eta:column_{j}" for j in range(20)]
    peer = Answer(time.perf_counter() - began, dict(zip(names, terms[1:21], strict=True)), {})
    flags = "--predictor", "log_scale ~ column_0", "--predictor", "log_df ~ 1", "--loglik"
    text = "dt((y - eta) / exp(log_scale), exp(log_df), log = TRUE) - log_scale"
    compare("Student's t, JAX", peer, names, pl.DataFrame(x).with_columns(y=y), "y ~ .", *flags, text)


TASKS: dict[str, Callable[[], None]] = {
    **{task.__name__: task for task in (chain, trade, smooths, random_slopes, student)},
    **{f"crossed_{family}": partial(crossed, family) for family in ("gaussian", "binomial")},
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(TASKS):
        sys.exit(f"{__doc__}\nThe tasks are {', '.join(TASKS)}.")
    for name in sys.argv[2:] or TASKS:
        TASKS[name]()
