#!/usr/bin/env python3
"""Times sgd beside the fastest peer we know of for each task, at equal accuracy.

usage: peers.py SGD [TASK ...]

It needs scikit-learn and polars; the R peers need Rscript with glmnet, survival, MASS and quantreg. A peer gets its
data in memory and the loosest tolerance that is accurate enough. sgd runs with its defaults, and is timed by `seconds.fit`.
"""
import json
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import polars as pl
from scipy import sparse, special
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
           sgd("fit", *model, "--passes", 1, "--order", "given"), excess, 0.15 * 101 / 2)
    exact = (clock(lambda: terms(linear_model.LogisticRegression(C=np.inf, tol=10.0**-k)), 2) for k in range(4, 9))
    report("logistic, scikit-learn lbfgs", exact, sgd("fit", *model), excess, 0.005)


def lasso_path(name, x, y, family, loss, peer):
    x = preprocessing.scale(x)
    strengths = abs(x.T @ (y - y.mean()) / len(y)).max() * np.logspace(0, -3, 100)
    flags = (parquet(x, y=y), "--formula", "y ~ .", "--model", family, "--lambda", ",".join(map(str, strengths)))
    objective = lambda b: loss(b[:, 0] + x @ b[:, 1:].T, y[:, None]).mean(0) + strengths * abs(b[:, 1:]).sum(1)
    ours = sgd("path", *flags)
    runs = (peer(x, y, strengths, level) for level in range(4))
    report(name, runs, ours, lambda a, b: (objective(a.reshape(100, -1)) / objective(b.reshape(100, -1)) - 1).max(), 1e-5)


def lasso():
    def peer(x, y, strengths, level):
        x = np.asfortranarray(x)
        fit = lambda: linear_model.lasso_path(x, y - y.mean(), alphas=strengths, tol=0.1 ** (3 + level), max_iter=10**4)
        return clock(lambda: np.insert(fit()[1], 0, y.mean(), axis=0).T, 1)
    x, eta = columns(10_000, 1000)
    y = random.normal(eta, eta.std() / 3)
    lasso_path("lasso path, scikit-learn", x, y, "gaussian", squared_loss, peer)


def glmnet(family):
    def peer(x, y, strengths, level):
        call = f"glmnet(x, y, '{family}', lambda = s, standardize = FALSE, thresh = 1e-{7 + level})"
        return r(call, "as.matrix(coef(fit))", x=x, y=y, s=strengths)
    return peer


def logistic_lasso():
    x, eta = columns(100_000, 200)
    lasso_path("logistic lasso path, glmnet", x, coins(eta), "binomial", log_loss, glmnet("binomial"))


def text():
    rows, words, length, strength = 500_000, 47_000, 75, 1e-6
    # Word frequencies fall like 1 / (rank + 20).
    ranks = (20 * (1 + words / 20) ** random.random(rows * length) - 20).astype(np.int32)
    x = sparse.csr_matrix((random.uniform(0.1, 1.1, ranks.size), ranks, range(0, ranks.size + 1, length)))
    x.sum_duplicates()
    x = preprocessing.normalize(x)
    x.data = x.data.round(5)
    y = coins(x @ random.normal(0, 3, x.shape[1]))
    datasets.dump_svmlight_file(x, y, file := f"{scratch.name}/text.svm")
    ours = sgd("fit", file, "--model", "binomial", "--lambda", strength, "--alpha", 0, "--no-intercept", "--no-standardize")
    peer = lambda tol: linear_model.LogisticRegression(
        C=1 / (rows * strength), solver="liblinear", dual=True, fit_intercept=False, tol=tol).fit(x, y).coef_[0]
    objective = lambda beta: log_loss(x @ beta, y).mean() + strength * beta @ beta / 2
    runs = (clock(lambda: peer(tol), 1) for tol in (1, 0.3, 0.1, 0.01))
    report("sparse ridge, liblinear", runs, ours, lambda a, b: objective(a) / objective(b) - 1, 1e-5)


def against_r(name, peer, ours):
    seconds, (estimates, errors) = peer[0], peer[1].reshape(2, -1)
    report(name, [(seconds, estimates)], ours, lambda a, b: abs((a - b) / errors).max(), 0.1)


def cox():
    x, eta = columns(500_000, 50, 0.2)
    death, exit = random.exponential(np.exp(-eta / 2)), random.exponential(2, len(x))
    day, died = np.ceil(1000 * np.minimum(death, exit)), 1.0 * (death < exit)
    call = "coxph.fit(x, Surv(day, died), NULL, NULL, NULL, coxph.control(), NULL, 'efron', NULL, FALSE)"
    against_r("Cox, survival", r(call, "fit$coefficients, sqrt(diag(fit$var))", x=x, day=day, died=died),
              sgd("fit", parquet(x, day=day, died=died), "--formula", "Surv(day, died) ~ .", "--model", "cox"))


def huber():
    x, eta = columns(200_000, 100)
    y = eta + np.where(random.random(len(x)) < 0.05, 10, random.normal(size=len(x)))
    against_r("Huber, MASS", r("rlm(cbind(1, x), y)", "coef(summary(fit))[, 1:2]", x=x, y=y),
              sgd("fit", parquet(x, y=y), "--formula", "y ~ .", "--model", "huber", "--se", "none"))


def wide_lasso():
    x, eta = columns(200, 20_000)
    y = random.normal(eta, eta.std() / 3)
    lasso_path("wide lasso path, glmnet", x, y, "gaussian", squared_loss, glmnet("gaussian"))


def median():
    x, eta = columns(100_000, 20)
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
    against_r("CSV, polars and scikit-learn", (seconds, np.append(np.array(theirs.split(), float), errors)), (wall, ours))


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (logistic, lasso, logistic_lasso, text, cox, huber, csv, wide_lasso, median)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(tasks):
        sys.exit(f"{__doc__}\nThe tasks are {', '.join(tasks)}.")
    for name in sys.argv[2:] or tasks:
        tasks[name]()
