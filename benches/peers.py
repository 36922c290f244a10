#!/usr/bin/env python3
"""Times sgd beside the fastest peer we know of for each task, at equal accuracy.

usage: peers.py SGD [TASK ...]

It needs scikit-learn, polars, pandas, pyarrow, glum and pyfixest; the R peers need Rscript with glmnet, survival, MASS,
quantreg, fixest, data.table and jsonlite. adelie needs an older NumPy, so ADELIE_PYTHON names a Python that has it. A peer gets its data in memory
and the loosest tolerance that is accurate enough. sgd runs with its defaults, and is timed by `seconds.fit`.
"""
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable

import glum
import in_r
import numpy as np
import pandas as pd
import polars as pl
import pyfixest
from scipy import linalg, sparse, special
from sklearn import datasets, linear_model, preprocessing

warnings.simplefilter("ignore")
random = np.random.default_rng(0)
scratch = tempfile.TemporaryDirectory()


def clock(work, repeats=3):
    def once():
        start = time.perf_counter()
        result = work()
        return time.perf_counter() - start, result
    return min((once() for _ in range(repeats)), key=lambda run: run[0])


def sgd(command, file, *flags):
    """The least seconds of three runs, and the estimates."""
    call = [sys.argv[1], command, file, *map(str, flags), "--json"]
    runs = [json.loads(subprocess.check_output(call)) for _ in range(3)]
    estimates = runs[0].get("estimates") or [term["estimate"] for term in runs[0]["coefficients"]]
    return min(run["seconds"]["fit"] for run in runs), np.array(estimates)


def r(call, result, **arrays):
    """Times an R call on some matrices, and returns `result`, an expression in its value `fit`."""
    script = "suppressMessages({library(glmnet); library(quantreg); library(survival); library(MASS)});"
    script += "glmnet.control(fdev = 0);"
    for name, array in arrays.items():
        array.T.tofile(f"{scratch.name}/{name}")
        script += f"{name} <- drop(matrix(readBin('{name}', 0, {array.size}), {len(array)}));"
    script += f"seconds <- system.time(fit <- {call})[[3]]; writeBin(c(seconds, {result}), 'answer')"
    subprocess.run(["Rscript", "-e", script], cwd=scratch.name, check=True, stdout=subprocess.DEVNULL)
    answer = np.fromfile(f"{scratch.name}/answer")
    return answer[0], answer[1:]


def columns(rows, count, correlation=0.5):
    """Equally correlated columns, and a predictor with alternating, fading coefficients."""
    x = random.normal(0, (1 - correlation) ** 0.5, (rows, count)) + random.normal(0, correlation**0.5, (rows, 1))
    return x, x @ (-np.exp(-0.1)) ** np.arange(count)


def coins(eta):
    return random.binomial(1, special.expit(eta)).astype(float)


def parquet(x, **responses):
    pl.DataFrame(x).with_columns(**responses).write_parquet(file := f"{scratch.name}/table.parquet")
    return file


def log_loss(eta, y):
    return np.logaddexp(0, eta) - y * eta


def squared_loss(eta, y):
    return (eta - y) ** 2 / 2


def report(name, peer, ours, excess, allowed):
    """`peer` yields (seconds, answer) at ever tighter tolerances; `excess(a, b)` says how much worse `a` is than `b`."""
    for seconds, answer in peer:
        if excess(answer, ours[1]) <= allowed:
            break
    verdict = "" if excess(ours[1], answer) <= allowed else " INACCURATE"
    print(f"| {name} | {seconds:.2f} s | {ours[0]:.2f} s | {seconds / ours[0]:.1f}x |{verdict}", flush=True)


def logistic():
    x, eta = columns(1_000_000, 100)
    y = coins(eta)
    model = (parquet(x, y=y), "--formula", "y ~ .", "--model", "binomial", "--se", "none")
    terms = lambda peer: np.append(peer.fit(x, y).intercept_, peer.coef_)
    loss = lambda beta: log_loss(beta[0] + x @ beta[1:], y).sum()
    best = terms(linear_model.LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-9))
    excess = lambda beta, _: loss(beta) - loss(best)
    averaged = linear_model.SGDClassifier("log_loss", penalty=None, max_iter=1, tol=None, shuffle=False, average=True)
    report("one pass, scikit-learn SGD", [clock(lambda: terms(averaged))],
           sgd("fit", *model, "--method", "ai-sgd", "--passes", 1, "--order", "given"), excess, 0.15 * 101 / 2)
    exact = (clock(lambda: terms(linear_model.LogisticRegression(C=np.inf, tol=10.0**-k)), 2) for k in range(4, 9))
    report("logistic, scikit-learn lbfgs", exact, sgd("fit", *model), excess, 0.005)


def lasso_path(name, x, y, family, loss, *peers, decades=3):
    x = preprocessing.scale(x)
    strengths = abs(x.T @ (y - y.mean()) / len(y)).max() * np.logspace(0, -decades, 100)
    flags = (parquet(x, y=y), "--formula", "y ~ .", "--model", family, "--lambda", ",".join(map(str, strengths)))
    objective = lambda b: loss(b[:, 0] + x @ b[:, 1:].T, y[:, None]).mean(0) + strengths * abs(b[:, 1:]).sum(1)
    ours = sgd("path", *flags)
    excess = lambda a, b: (objective(a.reshape(100, -1)) / objective(b.reshape(100, -1)) - 1).max()
    for label, peer in peers:
        report(f"{name}, {label}", (peer(x, y, strengths, level) for level in range(4)), ours, excess, 1e-5)


def lasso():
    def peer(x, y, strengths, level):
        x = np.asfortranarray(x)
        fit = lambda: linear_model.lasso_path(x, y - y.mean(), alphas=strengths, tol=0.1 ** (3 + level), max_iter=10**4)
        return clock(lambda: np.insert(fit()[1], 0, y.mean(), axis=0).T, 1)
    x, eta = columns(10_000, 1000)
    y = random.normal(eta, eta.std() / 3)
    lasso_path("lasso path", x, y, "gaussian", squared_loss, ("scikit-learn", peer), glmnet("gaussian"), adelie("gaussian"))


def glmnet(family):
    def peer(x, y, strengths, level):
        call = f"glmnet(x, y, '{family}', lambda = s, standardize = FALSE, thresh = 1e-{7 + level})"
        return r(call, "as.matrix(coef(fit))", x=x, y=y, s=strengths)
    return "glmnet", peer


ADELIE = """
import sys, time, adelie, numpy as np
given = np.load("problem.npz")
x, family, tolerance = np.asfortranarray(given["x"]), getattr(adelie.glm, sys.argv[1])(given["y"]), float(sys.argv[2])
start = time.perf_counter()
fit = adelie.grpnet(x, family, lmda_path=given["s"], tol=tolerance, early_exit=False, n_threads=2, progress_bar=False)
np.append(time.perf_counter() - start, np.column_stack([fit.intercepts, fit.betas.toarray()])).tofile("answer")
"""


def adelie(family: str) -> tuple[str, Callable]:
    def peer(x: np.ndarray, y: np.ndarray, strengths: np.ndarray, level: int) -> tuple[float, np.ndarray]:
        np.savez(f"{scratch.name}/problem.npz", x=x, y=y, s=strengths)
        call = [os.environ["ADELIE_PYTHON"], "-c", ADELIE, family, f"1e-{7 + level}"]
        subprocess.run(call, cwd=scratch.name, check=True)
        answer = np.fromfile(f"{scratch.name}/answer")
        return answer[0], answer[1:]
    return "adelie", peer


def logistic_lasso():
    x, eta = columns(100_000, 200)
    lasso_path("logistic lasso path", x, coins(eta), "binomial", log_loss, glmnet("binomial"), adelie("binomial"))


def text(name, rows, strength, alpha, tolerances):
    words, length = 47_000, 75
    # Word frequencies fall like 1 / (rank + 20).
    ranks = (20 * (1 + words / 20) ** random.random(rows * length) - 20).astype(np.int32)
    x = sparse.csr_matrix((random.uniform(0.1, 1.1, ranks.size), ranks, range(0, ranks.size + 1, length)))
    x.sum_duplicates()
    x = preprocessing.normalize(x)
    x.data = x.data.round(5)
    y = coins(x @ random.normal(0, 3, x.shape[1]))
    datasets.dump_svmlight_file(x, y, file := f"{scratch.name}/text.svm")
    ours = sgd("fit", file, "--model", "binomial", "--lambda", strength, "--alpha", alpha, "--no-intercept", "--no-standardize")
    peer = lambda tol: linear_model.LogisticRegression(
        C=1 / (rows * strength), solver="liblinear", l1_ratio=alpha, dual=not alpha, fit_intercept=False, tol=tol).fit(x, y).coef_[0]
    objective = lambda beta: log_loss(x @ beta, y).mean() + strength * (abs(beta).sum() if alpha else beta @ beta / 2)
    runs = (clock(lambda: peer(tol), 1) for tol in tolerances)
    report(f"{name}, liblinear", runs, ours, lambda a, b: objective(a) / objective(b) - 1, 1e-5)


def sparse_ridge() -> None:
    text("sparse ridge", 500_000, 1e-6, 0, (1, 0.3, 0.1, 0.01))


def sparse_lasso() -> None:
    text("sparse lasso", 200_000, 1e-5, 1, (0.1, 0.01, 1e-3, 1e-4))


def by_errors(name, peer, ours):
    seconds, (estimates, errors) = peer[0], peer[1].reshape(2, -1)
    report(name, [(seconds, estimates)], ours, lambda a, b: abs((a - b) / errors).max(), 0.1)


def cox():
    x, eta = columns(500_000, 50, 0.2)
    death, exit = random.exponential(np.exp(-eta / 2)), random.exponential(2, len(x))
    day, died = np.ceil(1000 * np.minimum(death, exit)), 1.0 * (death < exit)
    call = "coxph.fit(x, Surv(day, died), NULL, NULL, NULL, coxph.control(), NULL, 'efron', NULL, FALSE)"
    by_errors("Cox, survival", r(call, "fit$coefficients, sqrt(diag(fit$var))", x=x, day=day, died=died),
              sgd("fit", parquet(x, day=day, died=died), "--formula", "Surv(day, died) ~ .", "--model", "cox"))


def huber():
    x, eta = columns(200_000, 100)
    y = eta + np.where(random.random(len(x)) < 0.05, 10, random.normal(size=len(x)))
    by_errors("Huber, MASS", r("rlm(cbind(1, x), y)", "coef(summary(fit))[, 1:2]", x=x, y=y),
              sgd("fit", parquet(x, y=y), "--formula", "y ~ .", "--model", "huber", "--se", "none"))


def wide_lasso():
    x, eta = columns(500, 50_000, 0.2)
    y = random.normal(eta, eta.std() / 3)
    lasso_path("wide lasso path", x, y, "gaussian", squared_loss, glmnet("gaussian"), adelie("gaussian"), decades=2)


def median():
    x, eta = columns(1_000_000, 20)
    y = eta + random.standard_t(3, len(x))
    ours = sgd("fit", parquet(x, y=y), "--formula", "y ~ .", "--model", "quantile", "--se", "none")
    loss = lambda beta: abs(y - beta[0] - x @ beta[1:]).sum() / 2
    peer = r("rq.fit(cbind(1, x), y, method = 'pfn')", "fit$coefficients", x=x, y=y)
    report("median, quantreg", [peer], ours, lambda a, b: loss(a) - loss(b), 0.005)


def csv():
    x, eta = columns(2_000_000, 20)
    pl.DataFrame(x).with_columns(y=coins(eta)).write_csv(file := f"{scratch.name}/table.csv", float_precision=6)
    program = (f"import polars, sklearn.linear_model as m; t = polars.read_csv({file!r});"
               "print(*m.LogisticRegression(C=1e300, solver='newton-cholesky', tol=1e-5)"
               ".fit(t.drop('y').to_numpy(), t['y'].to_numpy()).coef_[0])")
    seconds, theirs = clock(lambda: subprocess.check_output([sys.executable, "-c", program]))
    call = [sys.argv[1], "fit", file, "--formula", "y ~ .", "--model", "binomial", "--json"]
    wall, output = clock(lambda: subprocess.check_output(call))
    ours, errors = np.array([[term["estimate"], term["std_error"]] for term in json.loads(output)["coefficients"][1:]]).T
    by_errors("CSV, polars and scikit-learn", (seconds, np.append(np.array(theirs.split(), float), errors)), (wall, ours))


def least_squares() -> None:
    x, eta = columns(1_000_000, 100)
    y, ones = random.normal(eta), np.insert(x, 0, 1, axis=1)
    peer = clock(lambda: linalg.solve(ones.T @ ones, ones.T @ y, assume_a="pos"))
    ours = sgd("fit", parquet(x, y=y), "--formula", "y ~ .")
    report("least squares, OpenBLAS", [peer], ours, lambda a, b: abs(a - b).max(), 1e-4)


def multinomial() -> None:
    x = columns(200_000, 50)[0]
    y = random.gumbel(x @ random.normal(0, 0.2, (50, 10))).argmax(1)

    def terms(tolerance: float) -> np.ndarray:
        peer = linear_model.LogisticRegression(C=np.inf, tol=tolerance, max_iter=1000).fit(x, y)
        every_class = np.column_stack([peer.intercept_, peer.coef_])
        return every_class[1:] - every_class[0]

    def loss(beta: np.ndarray) -> float:
        beta = np.insert(beta.reshape(9, -1), 0, 0, axis=0)
        return -special.log_softmax(beta[:, 0] + x @ beta[:, 1:].T, axis=1)[np.arange(len(y)), y].sum()

    ours = sgd("fit", parquet(x, y=y), "--formula", "y ~ .", "--model", "multinomial", "--se", "none")
    runs = (clock(lambda: terms(10.0**-k), 1) for k in range(4, 8))
    report("multinomial, scikit-learn lbfgs", runs, ours, lambda a, b: loss(a) - loss(b), 0.005)


def with_factors(rows: int, sizes: list[int], spread: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Five numbers and some factors, whose commonest level is ten times as common as the rarest; and a predictor."""
    x, eta = columns(rows, 5, 0)
    frame, eta = pd.DataFrame(x).add_prefix("x"), eta / 10
    for size in sizes:
        codes = np.unique((size * (10 ** random.random(rows) - 1) / 9).astype(int), return_inverse=True)[1]
        frame[f"f{size}"] = pd.Categorical.from_codes(codes, [f"l{code:06}" for code in range(codes.max() + 1)])
        eta += random.normal(0, spread, size)[codes]
    return frame, eta


def claims(name: str, sizes: list[int], strength: float) -> None:
    frame, eta = with_factors(1_000_000, sizes, 0.2)
    y = random.poisson(np.exp(eta - 1))
    frame.assign(y=y).to_parquet(file := f"{scratch.name}/table.parquet")
    penalty = ("--lambda", strength, "--alpha", 0, "--no-standardize") if strength else ()
    ours = sgd("fit", file, "--formula", "y ~ .", "--model", "poisson", "--se", "none", *penalty)
    dummies = [sparse.eye(len(frame[f"f{size}"].cat.categories), format="csr")[frame[f"f{size}"].cat.codes, 1:] for size in sizes]
    design = sparse.hstack([np.ones((len(y), 1)), frame.iloc[:, :5].to_numpy(), *dummies], format="csr")

    def terms(tolerance: float) -> np.ndarray:
        peer = glum.GeneralizedLinearRegressor(family="poisson", alpha=strength, drop_first=True, gradient_tol=tolerance)
        return np.append(peer.fit(frame, y).intercept_, peer.coef_)

    def loss(beta: np.ndarray) -> float:
        eta = design @ beta
        return (np.exp(eta) - y * eta).sum() + len(y) * strength * beta[1:] @ beta[1:] / 2

    runs = (clock(lambda: terms(10.0**-k), 1) for k in range(3, 8))
    report(f"{name}, glum", runs, ours, lambda a, b: loss(a) - loss(b), 0.5 if strength else 0.005)


def factors() -> None:
    claims("8 factors", [4, 7, 10, 12, 22, 50, 100, 300], 0)


def factor_ridge() -> None:
    claims("ridge with 3,000 levels", [10, 50, 300, 3000], 1e-5)


def panel(family: str, rows: int, firms: int, places: int) -> None:
    frame, eta = with_factors(rows, [firms, places], 0.5)
    frame["y"] = random.poisson(np.exp(1 + eta)) if family == "poisson" else random.normal(eta)
    frame.to_parquet(file := f"{scratch.name}/table.parquet")
    slopes, levels, cluster = "y ~ x0 + x1 + x2 + x3 + x4", f"f{firms} + f{places}", f"f{firms}"
    seconds, terms = sgd("fit", file, "--formula", f"{slopes} + {levels}", "--model", family, "--cluster", cluster)
    estimate = pyfixest.fepois if family == "poisson" else pyfixest.feols
    theirs, fit = clock(lambda: estimate(f"{slopes} | {levels}", frame, vcov={"CRV1": cluster}, lean=True), 2)
    by_errors(f"{family} fixed effects, pyfixest", (theirs, np.append(fit.coef(), fit.se())), (seconds, terms[1:6]))
    peer = in_r.fixest(f"{slopes} | {levels}", family, cluster, pl.from_pandas(frame))
    answer = np.array([*peer.estimates.values(), *peer.errors.values()])
    by_errors(f"{family} fixed effects, fixest", (peer.seconds, answer), (seconds, terms[1:6]))


def fixed_effects() -> None:
    panel("gaussian", 2_000_000, 50_000, 2000)
    panel("poisson", 1_000_000, 10_000, 500)


if __name__ == "__main__":
    matrices = logistic, least_squares, multinomial, median, cox, huber, csv
    penalties = lasso, logistic_lasso, wide_lasso, sparse_ridge, sparse_lasso
    tasks = {task.__name__: task for task in (*matrices, *penalties, factors, factor_ridge, fixed_effects)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(tasks):
        sys.exit(f"{__doc__}\nThe tasks are {', '.join(tasks)}.")
    for name in sys.argv[2:] or tasks:
        tasks[name]()
