"""Effects, checks, combinations, carried columns and typed classes."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import TRIAL, command, timeless

import implicit_sgd as sgd

FORMULA = "hit ~ a * group + b"


def test_effects_checks_and_estimates_are_the_commands(trial, tmp_path):
    fit = sgd.fit(FORMULA, trial, model="binomial", save=(model := tmp_path / "m.json"))
    pairs = [
        (
            fit.effects(trial, of="group", at={"a": [0, 1.5]}, by="site"),
            ["effects", model, TRIAL, "--of", "group", "--at", "a=0,1.5", "--by", "site"],
        ),
        (fit.check(trial, bins=4), ["check", model, TRIAL, "--bins", 4]),
        (fit.estimate("a - b", ratio=True), ["estimate", model, "a - b", "--ratio"]),
    ]
    for ours, arguments in pairs:
        assert timeless(ours.to_dict()) == timeless(json.loads(command(*arguments, "--json")))
        assert repr(ours) == command(*arguments).rstrip("\n")


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_effects_of_levels_and_of_numbers_share_a_frame(trial, library):
    fit = sgd.fit(FORMULA, trial, model="binomial")
    effects = fit.effects(trial, type="mean", of=["group", "a"], at={"a": [0, 1], "b": 2})
    table = effects.to_frame(library)
    assert_allclose(np.asarray(table["at.b"]), 2)
    at_one = fit.predict(trial.assign(a=1, b=2)).mean()
    assert np.asarray(table["estimate"])[-1] == pytest.approx(at_one, rel=1e-12)


def test_a_matrix_and_an_empty_setting_are_refused(line, trial):
    with pytest.raises(sgd.UsageError, match="named columns"):
        sgd.fit(*line[:2]).effects(line[0])
    with pytest.raises(sgd.UsageError, match="no value for a"):
        sgd.fit(FORMULA, trial, model="binomial").effects(trial, at={"a": []})


def test_carried_columns_keep_their_types_and_their_rows(trial):
    fit = sgd.fit(FORMULA, trial, model="binomial")
    new = trial.assign(id=np.arange(len(trial))).set_axis([7] * len(trial))
    scores = fit.predict_frame(new, carry=["id", "group"])
    pd.testing.assert_frame_equal(scores[["id", "group"]], new[["id", "group"]])
    assert fit.predict_frame(pl.from_pandas(new), "polars", carry="id")["id"].dtype == pl.Int64
    assert fit.predict_frame(new, "polars", carry="id")["id"][:2].to_list() == ["0", "1"]
    with pytest.raises(sgd.UsageError, match="predict_frame"):
        fit.predict(new, carry="id")


@pytest.mark.parametrize(
    ("values", "model"),
    [
        ([0, 1], "binomial"),
        ([False, True], "binomial"),
        ([2, 10, 11], "multinomial"),
        ([0.5, 1.5, 2.5], "ordinal"),
        (pd.Categorical([3, 4]), "binomial"),
        (["no", "yes"], "binomial"),
        (pd.Categorical(["01", "02"]), "binomial"),
    ],
)
def test_classes_come_in_the_type_of_the_response(values, model):
    x = np.linspace(0, 1, 90)
    noisy = np.clip(x + 0.2 * np.sin(50 * x), 0, 0.999)
    table = pd.DataFrame({"x": x, "y": pd.Series(values).take((noisy * len(values)).astype(int)).array})
    fit = sgd.fit("y ~ x", table, model=model)
    ends = fit.predict(table.iloc[[0, -1]], type="class", typed=True).tolist()
    expected = table.y.iloc[[0, -1]].tolist()
    assert [(value, type(value)) for value in ends] == [(value, type(value)) for value in expected]
    assert fit.predict(pd.DataFrame({"x": [0, np.nan]}), type="class", typed=True).tolist() == [expected[0], None]
