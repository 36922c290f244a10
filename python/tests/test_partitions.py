"""Every kind of fit on partitions, with Dask's scheduler for one thread, against R and against one process."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from engines import assert_same_fit, dask_frame, watching_jobs
from numpy.testing import assert_allclose
from support import ANSWERS, NEW, flags, keywords

import implicit_sgd as sgd
from implicit_sgd import _cluster

pytestmark = pytest.mark.filterwarnings("ignore::implicit_sgd.FitWarning")


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def long():
    """Collinear and skewed columns, a rare level, two large factors, and more values than a histogram has bins."""
    random, rows = np.random.default_rng(2), 40_000
    x, firm, worker = random.normal(size=rows), random.integers(1200, size=rows), random.integers(1100, size=rows)
    frame = pd.DataFrame({"x": x, "near": x + 0.01 * random.normal(size=rows), "skewed": random.lognormal(size=rows)})
    eta = 0.5 * x - 0.2 * np.log(frame["skewed"]) + 0.3 * np.sin(firm)
    return frame.assign(
        firm=firm,
        worker=worker,
        rare=np.where(np.arange(rows) < 12, "rare", np.where(x > 0, "up", "down")),
        n=random.integers(3, size=rows),
        y=eta + random.standard_t(3, size=rows),
        hit=random.random(rows) < 1 / (1 + np.exp(-eta)),
        count=random.poisson(np.exp(1 + eta)),
    )


@pytest.mark.parametrize("case", ANSWERS["fits"], ids=flags)
def test_fits_are_rs_from_a_small_sample(case, trial):
    options = keywords(case["args"])
    fit = sgd.fit(data=dask_frame(trial.sort_values(["hit", "group", "y"]), 5), keep=64, **options)
    errors, within = np.array(case["std_error"], float), case["within"]
    assert fit.converged
    assert fit.names == case["names"]
    expected = np.array(case["estimate"], float)
    assert np.allclose(fit.estimates, expected, rtol=0, atol=within * np.nan_to_num(errors), equal_nan=True)
    assert_allclose(fit.std_errors, errors, rtol=within / 2)
    if case.get("survival"):
        assert_allclose(fit.predict(NEW, type="survival", times=[9]), case["survival"], rtol=within)
    assert_same_fit(fit, sgd.fit(data=trial, **options), within)


@pytest.mark.parametrize("case", [case for case in ANSWERS["paths"] if case["measure"] != "auc"], ids=flags)
def test_paths_are_glmnets(case, trial):
    validation = {"fold_column": "fold", "measure": case["measure"], "lambda_": case["lambda"]}
    path = sgd.path(data=dask_frame(trial.sort_values("fold"), 3), keep=64, **validation, **keywords(case["args"]))
    assert_allclose(path.estimates, case["estimates"], atol=2e-5)
    assert_allclose(path.to_frame()["cv_mean"], case["mean"], rtol=1e-5)
    assert (path.lambda_min, path.lambda_1se) == (case["lambda_min"], case["lambda_1se"])


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "Surv(stop, event) ~ a + group", "model": "weibull"},
        {"formula": "factor(dose) ~ a + flag", "model": "ordinal"},
        {"formula": "count ~ a + b", "model": "zero-inflated-poisson", "predictor": "zero ~ c"},
        {"formula": "y ~ a + b", "model": "bisquare"},
        {"formula": "hit ~ a + b", "model": "hinge", "lambda_": 0.01},
        {"formula": "y ~ a + b", "lower": {"b": 0.5}},
        {"formula": "y ~ a + b + I(a + b)", "se": "hc3", "frequencies": "wins"},
        {"formula": "count ~ a + b", "model": "poisson", "precision": "f32"},
        {"formula": "y ~ scale(gappy) + cut(a, 3) + as.numeric(factor(kind)) + interaction(flag, group)"},
        {"formula": "a > 0 ~ a + b", "model": "binomial"},
    ],
    ids=str,
)
def test_other_fits_are_those_of_one_process(options, trial):
    fit, local = sgd.fit(data=dask_frame(trial, 5), keep=64, **options), sgd.fit(data=trial, **options)
    if local.converged:
        assert_same_fit(fit, local)
    else:
        assert (fit.converged, fit.warnings) == (False, local.warnings)


@pytest.mark.parametrize(
    ("options", "most_jobs"),
    [
        ({"formula": "hit ~ x + near + log(skewed)", "model": "binomial"}, 6),
        ({"formula": "count ~ x + poly(log(skewed), 3)", "model": "poisson"}, 6),
        ({"formula": "hit ~ x + near", "model": "binomial", "cluster": "firm"}, 7),
        ({"formula": "hit ~ x + rare", "model": "binomial"}, 10),
        ({"formula": "y ~ bs(skewed, df = 6) + cut(x, quantile(x), include.lowest = TRUE)", "frequencies": "n"}, 8),
        ({"formula": "count ~ x + factor(firm) + factor(worker)", "model": "poisson", "cluster": "firm"}, 20),
        ({"formula": "y ~ x + skewed", "model": "huber"}, 40),
    ],
    ids=str,
)
def test_long_tables_take_few_jobs(options, most_jobs, long, monkeypatch):
    monkeypatch.setattr(_cluster, "PARCEL_BYTES", 200_000)
    with watching_jobs() as jobs:
        fit = sgd.fit(data=dask_frame(long.sort_values("hit", kind="stable"), 4), keep=8000, **options)
    assert_same_fit(fit, sgd.fit(data=long, **options), within=0.02)
    assert len(jobs) <= most_jobs


def test_folds_share_their_jobs(trial):
    def jobs(folds):
        with watching_jobs() as requests:
            path = sgd.path("hit ~ a + b", dask_frame(trial, 2), model="binomial", lambda_count=5, folds=folds)
        assert path.to_frame()["cv_mean"].between(1, 1.5).all()
        return len(requests)

    assert jobs(10) < 1.5 * jobs(2)


def test_the_bootstrap_is_near_the_sandwich(trial):
    with watching_jobs() as jobs:
        fit = sgd.fit("y ~ a + b", dask_frame(trial, 3), se="bootstrap", replicates=200)
    assert_allclose(fit.std_errors, sgd.fit("y ~ a + b", trial, se="sandwich").std_errors, rtol=0.2)
    assert len(jobs) < 50


def test_categories_keep_their_order(trial):
    trial["group"] = pd.Categorical(trial["group"], ["unused", *sorted(set(trial["group"]), reverse=True)])
    assert_same_fit(sgd.fit("y ~ group", dask_frame(trial.sort_values("group"), 5)), sgd.fit("y ~ group", trial))


def test_a_likelihood_ratio_test_knows_nested_fits(trial):
    larger, smaller, other = (sgd.fit(f"y ~ {terms}", dask_frame(trial, 1)) for terms in ("a + b", "a", "c"))
    expected = sgd.fit("y ~ a + b", trial).likelihood_ratio_test(sgd.fit("y ~ a", trial))
    assert_allclose(larger.likelihood_ratio_test(smaller), expected, rtol=1e-6)
    assert_allclose(larger.likelihood_ratio_test(sgd.fit("y ~ a", trial)), expected, rtol=1e-6)
    with pytest.raises(sgd.Error, match="not nested"):
        larger.likelihood_ratio_test(other)


@pytest.mark.parametrize(
    ("call", "options", "words"),
    [
        (sgd.fit, {"method": "saga"}, "method saga"),
        (sgd.fit, {"passes": 1}, "one pass"),
        (sgd.fit, {"se": "plug-in"}, "plug-in"),
        (sgd.fit, {"keep": 3}, "at least 64"),
        (sgd.path, {"folds": 5, "measure": "auc"}, "auc"),
        (lambda formula, frame, **options: sgd.Stream(formula, **options).update(frame), {}, "stream"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_job(call, options, words, trial):
    unreadable = dd.from_pandas(trial).map_partitions(lambda _: 1 / 0, meta=trial.iloc[:0])
    with pytest.raises(sgd.UsageError, match=f"{words}.*cluster"):
        call("hit ~ a", unreadable, model="binomial", **options)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (
            lambda rows: rows.assign(count=np.where(rows.index == 305, -2, 1)),
            {"model": "poisson"},
            "partition 3 row 6.*`count` is -2",
        ),
        (lambda rows: rows.assign(b=rows["b"].astype(str)), {}, '"b" has numbers or dates stored as text'),
        (lambda rows: rows.assign(b=np.nan), {}, 'all 400 lack a value in column "b"'),
        (lambda rows: rows.iloc[:0], {}, "has no rows"),
    ],
)
def test_bad_data_is_named(change, options, words, trial):
    with pytest.raises(sgd.DataError, match=words):
        sgd.fit("count ~ a + b", dask_frame(change(trial), 4), **options)


def test_a_bad_row_in_a_prediction_names_its_partition(trial):
    fit = sgd.fit("y ~ group", trial)
    trial.loc[305, "group"] = "new"
    with pytest.raises(sgd.DataError, match=r'partition 3 row 6: `group` has the level "new"'):
        fit.predict(dask_frame(trial, 4)).compute()


def test_a_worker_of_another_version_is_an_error(trial, monkeypatch):
    answer, version = _cluster.answer, f"sgd {sgd.__version__}".encode()
    monkeypatch.setattr(_cluster, "answer", lambda *arguments: answer(*arguments).replace(version, b"sgd 9.9.9"))
    with pytest.raises(sgd.DataError, match=r"same version.*sgd 9\.9\.9"):
        sgd.fit("y ~ a", dask_frame(trial, 2))


def test_categories_that_differ_by_partition_are_sorted(trial):
    trial = trial.assign(hit=np.where(trial["y"] > trial["y"].median(), "yes", "no")).sort_values(
        "hit", ascending=False, ignore_index=True
    )
    frame = dask_frame(trial, 5).astype({"hit": "category"})
    assert_same_fit(sgd.fit("hit ~ a", frame, model="binomial"), sgd.fit("hit ~ a", trial, model="binomial"))


def test_partitions_must_agree_on_the_decimal_mark():
    rows = pd.DataFrame({"y": [1.0, 2, 4, 3], "x": ["1.200", "850", "1,5", "2,5"]})
    with pytest.raises(sgd.DataError, match=r'"x".*decimal comma in some partitions'):
        sgd.fit("y ~ log(x)", dask_frame(rows, 2))
    assert_same_fit(sgd.fit("y ~ log(x)", dask_frame(rows, 2), decimal="comma"), sgd.fit("y ~ log(x)", rows))


def test_a_partition_of_logicals_has_the_labels_of_the_others(trial):
    trial["answer"] = pd.Series([True, False] * 100 + [True, "maybe"] * 100, dtype=object)
    with dask.config.set({"dataframe.convert-string": False}):
        assert_same_fit(sgd.fit("y ~ answer", dask_frame(trial, 2)), sgd.fit("y ~ answer", trial))


@pytest.mark.parametrize(
    ("row", "place"), [(0, "0: row 1"), (137, "3: row 18"), (239, "5: row 40"), (399, "9: row 40")]
)
def test_joined_partitions_keep_the_places_of_errors(row, place, trial, monkeypatch):
    monkeypatch.setattr("implicit_sgd._dask.GROUP", 4)
    trial.loc[row, "b"] = np.inf
    with pytest.raises(sgd.DataError, match=f"partition {place}\\b"):
        sgd.fit("y ~ a + b", dd.from_pandas(trial, npartitions=10))
