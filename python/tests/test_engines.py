"""Fits on Spark and on Dask's distributed scheduler, each with two worker processes."""

import os
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
from engines import OnDask, OnSpark, assert_same_fit, eventually, watching_jobs
from numpy.testing import assert_allclose
from support import ANSWERS, TRIAL, keywords, run_examples

import implicit_sgd as sgd

LOGISTIC = {"formula": "hit ~ a + b + group", "model": "binomial", "link": "logit"}


@pytest.fixture(scope="module", params=["Dask", "Spark"])
def engine(request):
    if request.param == "Spark" and not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("Spark is not tested, since there is no Java; it needs version 17 or later")
    started = {"Dask": OnDask, "Spark": OnSpark}[request.param]()
    yield started
    started.close()


@pytest.mark.parametrize("partitions", [1, 7, 64])
def test_a_glm_is_rs_in_at_most_six_jobs(engine, trial, partitions):
    (case,) = (case for case in ANSWERS["fits"] if keywords(case["args"]) == LOGISTIC)
    with watching_jobs() as jobs:
        fit = sgd.fit(data=engine.frame(trial.sort_values(["hit", "group"]), partitions), **LOGISTIC)
    assert np.allclose(fit.estimates, case["estimate"], rtol=0, atol=case["within"] * np.array(case["std_error"]))
    assert_allclose(fit.std_errors, case["std_error"], rtol=case["within"] / 2)
    assert len(jobs) <= 6
    assert eventually(lambda: engine.cached() == 0)


def test_partitions_that_are_joined_give_the_same_fit(engine, trial, monkeypatch):
    monkeypatch.setattr("implicit_sgd._dask.GROUP", 4)
    assert_same_fit(sgd.fit(data=engine.frame(trial, 9), **LOGISTIC), sgd.fit(data=trial, **LOGISTIC))
    assert eventually(lambda: engine.cached() == 0)


def test_a_likelihood_as_text_is_fitted_as_in_one_process(engine, trial):
    options = {
        "formula": "stop ~ a + group",
        "predictor": "log_scale ~ b",
        "loglik": "z <- (log(y) - eta) / exp(log_scale); event * (z - log_scale) - (1 + event) * log1p(exp(z))",
        "cluster": "site",
    }
    with pytest.warns(sgd.FitWarning, match="clusters"):
        assert_same_fit(sgd.fit(data=engine.frame(trial, 3), **options), sgd.fit(data=trial, **options))


@pytest.mark.filterwarnings("ignore::implicit_sgd.FitWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"cluster": ["firm", "region"], "small_sample": True},
        {"se": "hac", "time": "year", "lags": 2},
        {"instruments": "x ~ z1 + z2", "cluster": "firm"},
    ],
)
def test_a_panel_is_fitted_as_in_one_process(engine, options):
    panel, formula = pd.read_csv(TRIAL.parent / "panel/panel.csv"), "y ~ x + w | firm + year"
    assert_same_fit(sgd.fit(formula, engine.frame(panel, 3), **options), sgd.fit(formula, panel, **options))


def test_smooths_are_fitted_as_in_one_process(engine):
    table = pd.read_csv(TRIAL.parent / "smooths/smooths.csv")
    formula = "pass ~ g + s(x, by = g) + te(z, hour, bs = c('cr', 'cc'))"
    ours, local = (sgd.fit(formula, data, model="binomial") for data in (engine.frame(table, 3), table))
    assert [term["name"] for term in ours.smooths] == ["s(x):ga", "s(x):gb", "s(x):gc", "te(z,hour)"]
    np.testing.assert_allclose(*([term["edf"] for term in fit.smooths] for fit in (ours, local)), atol=0.02)
    assert np.all(np.abs(ours.estimates - local.estimates) < 0.02 * local.std_errors)


def test_random_effects_are_fitted_as_in_one_process(engine):
    table, formula = pd.read_csv(TRIAL.parent / "mixed/mixed.csv"), "y ~ x + (x | school/room) + (1 | item)"
    ours, local = (sgd.fit(formula, data) for data in (engine.frame(table, 3), table))
    np.testing.assert_allclose(*([own["sd"] for own in fit.variances] for fit in (ours, local)), rtol=1e-4)
    pd.testing.assert_frame_equal(ours.random_effects(), local.random_effects(), atol=1e-4)
    assert local.random_effects().groupby("group").size().to_dict() == {"school": 20, "school:room": 80, "item": 12}


def test_dates_times_and_labels_are_read_as_in_one_process(engine, trial):
    hours = pd.to_timedelta(np.arange(len(trial)) * 7, unit="h")
    trial["when"] = pd.Timestamp("2020-01-01", tz="UTC") + hours
    options = {"formula": "y ~ as.numeric(when) + flag + group + gappy"}
    local = sgd.fit(data=trial, **options)
    assert_same_fit(sgd.fit(data=engine.frame(trial, 2), **options), local)
    if isinstance(engine, OnSpark):
        engine.spark.conf.set("spark.sql.execution.arrow.useLargeVarTypes", "true")
        try:
            assert_same_fit(sgd.fit(data=engine.spark.createDataFrame(trial), **options), local)
        finally:
            engine.spark.conf.unset("spark.sql.execution.arrow.useLargeVarTypes")


def test_sparks_workers_have_the_sessions_settings(engine, tmp_path):
    if not isinstance(engine, OnSpark):
        return
    (tmp_path / "days.csv").write_text("1,1/01/2024\n2,02/01/2024\n4,3/01/2024\n3,04/01/2024\n")
    session, setting = engine.spark.newSession(), "spark.sql.legacy.timeParserPolicy"
    session.conf.set(setting, "LEGACY")
    frame = session.read.csv(str(tmp_path / "days.csv"), schema="y double, day date", dateFormat="MM/dd/yyyy")
    assert sgd.fit("y ~ day", frame).to_dict()["rows"] == 4
    assert session.sparkContext.getLocalProperty(setting) is None


def test_a_name_may_have_a_dot(engine, trial):
    rows = trial[["y", "a"]].rename(columns={"a": "Sepal.Length"})
    frame = engine.frame(rows, 2)
    fit = sgd.fit("y ~ Sepal.Length", frame)
    predicted = engine.collect(fit.predict(frame))
    assert list(predicted) == [*rows, "prediction"]
    assert_allclose(predicted["prediction"], fit.predict(rows))


def test_predictions_are_a_distributed_frame(engine, trial):
    fit, frame = sgd.fit("kind ~ a + gappy + group", trial, model="multinomial"), engine.frame(trial, 3)
    for options in {}, {"type": "class"}:
        predicted, expected = fit.predict(frame, **options), fit.predict_frame(trial, **options)
        assert isinstance(predicted, type(frame))
        rows = engine.collect(predicted)
        assert list(rows) == [*trial, *expected]
        assert rows["a"].tolist() == trial["a"].tolist()
        for name in expected:
            assert rows[name].isna().tolist() == trial["gappy"].isna().tolist()
            assert rows[name].dropna().tolist() == expected[name].dropna().tolist()


def test_a_bad_cell_names_its_partition_column_and_value(engine, trial):
    trial.loc[350, "b"] = np.inf
    with pytest.raises(sgd.DataError, match=r'partition 3\b.* row 51.*"b".*inf'):
        sgd.fit("y ~ a + b", engine.frame(trial, 4))
    assert eventually(lambda: engine.cached() == 0)


def test_a_worker_that_is_killed_changes_nothing(engine, trial):
    options = {"formula": "count ~ ns(a, df = 3) + group", "model": "poisson", "cluster": "site", "keep": 64}

    def kill(job):
        if job == 4:
            os.kill(engine.workers()[0], signal.SIGKILL)

    with watching_jobs(kill) as jobs, pytest.warns(sgd.FitWarning, match="clusters"):
        fit = sgd.fit(data=engine.frame(trial, 7), **options)
    assert len(jobs) > 4
    with pytest.warns(sgd.FitWarning, match="clusters"):
        assert_same_fit(fit, sgd.fit(data=trial, **{**options, "keep": None}))


def test_data_that_changes_between_passes_is_an_error(engine, trial):
    def kill(job):
        if job == 3:
            for worker in engine.workers():
                os.kill(worker, signal.SIGKILL)

    with watching_jobs(kill), pytest.raises(sgd.DataError, match="the data changed between passes"):
        sgd.fit("y ~ a + b", engine.with_noise(engine.frame(trial, 2), "b"))


def test_the_manuals_examples_run(engine, tmp_path, monkeypatch):
    word = "pyspark" if isinstance(engine, OnSpark) else "dask"
    monkeypatch.chdir(tmp_path)
    assert run_examples("cluster.md", lambda example: word in example)["fit"].converged


def test_effects_and_checks_are_those_of_one_process(engine, trial):
    def figures(rows):
        return [value for row in rows for value in row.values() if isinstance(value, float)]

    frame = engine.frame(trial, 2)
    options = {"formula": "hit ~ ns(a, 2) * group + lump(site, n = 3)", "model": "binomial", "subset": "a < 1"}
    fit = sgd.fit(data=trial, **options)
    assert_same_fit(sgd.fit(data=frame, **options), fit)
    cox = sgd.fit("Surv(stop, event) ~ a + group", trial, model="cox")
    for ask, field in [
        (lambda rows: fit.effects(rows, type="mean", of="a", by="event", subset="a > -1"), "effects"),
        (lambda rows: fit.check(rows, subset="a >= 1"), "calibration"),
        (lambda rows: cox.effects(rows, of="group", scale="survival"), "effects"),
        (cox.check, "proportional_hazards"),
    ]:
        ours, local = (figures(ask(rows).to_dict()[field]) for rows in (frame, trial))
        assert local
        assert_allclose(ours, local, rtol=1e-8, atol=1e-12)
    assert eventually(lambda: engine.cached() == 0)
