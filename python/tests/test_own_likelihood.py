"""Likelihoods as text, and the models of the extension in `examples/shipped`."""

import json
import pickle
import shlex

import extremes
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, keywords

import implicit_sgd as sgd

DATA = ROOT / "tests/data"
FITS = {case["name"]: case for case in json.loads((DATA / "likelihoods/answers.json").read_text())["fits"]}


@pytest.fixture
def hard():
    return pd.read_csv(DATA / "likelihoods/hard.csv")


def test_a_text_is_fitted_as_r_does_and_survives_a_pickle(hard):
    options = keywords(shlex.split(FITS["student"]["command"]))
    options["predictor"] = ["log_sd ~ x", "log_df ~ 1"]
    fit = pickle.loads(pickle.dumps(sgd.fit(data=hard, start={"log_df": 1}, **options)))
    assert_allclose(fit.estimates, FITS["student"]["estimate"], atol=1e-3)
    assert_allclose(fit.predict(hard), fit.estimates[0] + fit.estimates[1] * hard["x"])


def test_a_text_takes_arrays(line):
    x, y, _ = line
    assert_allclose(sgd.fit(x, y, score="y - eta").estimates, sgd.fit(x, y).estimates, atol=1e-4)


def test_a_mistake_in_a_text_is_a_usage_error(hard):
    with pytest.raises(sgd.UsageError, match="character 2"):
        sgd.fit("peak ~ x", hard, loglik="-sqare(y - eta)")


def test_an_extension_fits_saves_and_pickles_its_own_model(hard, tmp_path):
    fit = extremes.fit("peak ~ x", hard, model="gev")
    assert_allclose(fit.estimates, FITS["peak"]["estimate"], atol=1e-3)
    fit.save(tmp_path / "gev.json")
    for again in extremes.load(tmp_path / "gev.json"), pickle.loads(pickle.dumps(fit)):
        assert_allclose(again.predict(hard), fit.predict(hard))
    assert 0.97 < np.mean(hard["peak"] < fit.predict(hard)) < 1


def test_an_extension_resumes_its_own_model(hard):
    whole, first = (extremes.Stream("flood ~ x", model="gev") for _ in range(2))
    rows = pd.concat([hard] * 20)
    whole.update(rows)
    first.update(rows[:5000])
    resumed = pickle.loads(pickle.dumps(first))
    resumed.update(rows[5000:])
    assert_allclose(resumed.result().estimates, whole.result().estimates, atol=1e-9)
    assert_allclose(whole.result().estimates, FITS["flood"]["estimate"], atol=0.02)


def test_the_packages_share_exceptions_but_not_models(hard, tmp_path):
    with pytest.raises(extremes.UsageError, match="gev"):
        sgd.fit("peak ~ x", hard, model="gev")
    extremes.fit("peak ~ x", hard, model="gev", save=tmp_path / "gev.json")
    with pytest.raises(sgd.DataError, match="gev"):
        sgd.load(tmp_path / "gev.json").predict(hard)
