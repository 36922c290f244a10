"""Fits from frames against R's answers, and against those from files."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import ANSWERS, NEW, TRIAL, command, flags, keywords, timeless

import implicit_sgd as sgd

READERS = {
    "pandas": lambda file: pd.read_csv(file, float_precision="round_trip"),
    "polars": lambda file: pl.read_csv(file, null_values="NA", infer_schema_length=None),
}


@pytest.mark.filterwarnings("ignore::implicit_sgd.FitWarning")
@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
@pytest.mark.parametrize("case", ANSWERS["fits"], ids=flags)
def test_fits_and_predictions_are_rs(case, read):
    options = keywords(case["args"])
    fit = sgd.fit(data=read(TRIAL), **options)
    estimates, errors, within = np.array(case["estimate"], float), np.array(case["std_error"], float), case["within"]
    assert fit.converged
    assert fit.names == case["names"]
    assert np.allclose(fit.estimates, estimates, rtol=0, atol=within * np.nan_to_num(errors), equal_nan=True)
    assert_allclose(fit.std_errors, errors, rtol=within / 2)
    if case.get("response"):
        assert_allclose(fit.predict(read(NEW)).ravel(), case["response"], rtol=within, atol=1e-12)
    if case.get("survival"):
        assert_allclose(fit.predict(read(NEW), type="survival", times=[9]), case["survival"], rtol=within)
    assert timeless(fit.to_dict()) == timeless(sgd.fit(data=TRIAL, **options).to_dict())


@pytest.mark.parametrize("case", ANSWERS["paths"], ids=flags)
def test_paths_are_glmnets(case, trial):
    validation = {"fold_column": "fold", "measure": case["measure"]}
    path = sgd.path(data=trial, lambda_=np.array(case["lambda"]), **validation, **keywords(case["args"]))
    assert_allclose(path.estimates, case["estimates"], atol=2e-5)
    assert_allclose(path.to_frame()["cv_mean"], case["mean"], rtol=1e-5)
    assert list(path.lambdas) == case["lambda"]
    assert (path.lambda_min, path.lambda_1se) == (case["lambda_min"], case["lambda_1se"])


def test_the_table_and_the_json_are_the_commands(trial):
    fit = sgd.fit("hit ~ a + group + gappy", trial, model="binomial", se="hc1", level=0.9, test=["group"])
    arguments = ["fit", TRIAL, "--formula", "hit ~ a + group + gappy", "--model", "binomial", "--se", "hc1"]
    arguments += ["--level", 0.9, "--test", "group"]
    assert f"{fit}\n" == command(*arguments)
    assert timeless(fit.to_dict()) == timeless(json.loads(command(*arguments, "--json")))


def test_intervals_for_predictions_and_tests_are_rs(trial):
    expected = ANSWERS["others"]
    fit = sgd.fit("y ~ a + group", trial)
    assert_allclose(fit.predict(NEW, interval=True, level=0.9).ravel(), expected["confidence"], rtol=1e-6)
    frame = fit.predict_frame(NEW, "polars", interval="prediction")
    assert frame.columns == ["prediction", "lower", "upper"]
    assert_allclose(frame.to_numpy().ravel(), expected["prediction"], rtol=1e-6)

    fit = sgd.fit("y ~ a + b + c", trial)
    smaller = sgd.fit("y ~ a", trial)
    for test in fit.test("b", "c"), fit.wald_test(np.eye(4)[2:]), fit.likelihood_ratio_test(smaller):
        assert_allclose([test.statistic / test.df, test.p_value], expected["f_test"], rtol=1e-6)
