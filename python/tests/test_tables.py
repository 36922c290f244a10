"""Every kind of table is read by the same rules."""

import datetime

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from support import TRIAL

import implicit_sgd as sgd

TABLES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "pyarrow": pa.Table.from_pandas,
    "batches": lambda frame: pa.Table.from_pandas(frame).to_reader(max_chunksize=7),
    "duckdb": lambda frame: duckdb.from_arrow(pa.Table.from_pandas(frame)),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_nulls_booleans_text_and_dates_are_read_as_in_a_file(convert, trial, tmp_path):
    trial["day"] = [datetime.date(2020, 1, 1) + datetime.timedelta(days) for days in trial["stop"].tolist()]
    trial.loc[5, "group"] = None
    trial.to_csv(tmp_path / "rows.csv", index=False)
    formula = "y ~ gappy + flag + group + day"
    fit, expected = sgd.fit(formula, convert(trial)), sgd.fit(formula, tmp_path / "rows.csv")
    assert fit.to_dict()["rows"] == len(trial.dropna(subset=["gappy", "group"])) < len(trial)
    assert fit.to_dict()["coefficients"] == expected.to_dict()["coefficients"]
    assert list(np.isnan(fit.predict(convert(trial)))) == list(trial["gappy"].isna() | trial["group"].isna())


def test_a_categorical_keeps_its_order_of_levels(trial):
    levels = ["mid", "unused", "low", "High"]
    means = trial.groupby("group")["y"].mean()
    for table in (
        trial.astype({"group": pd.CategoricalDtype(levels)}),
        pl.from_pandas(trial).cast({"group": pl.Enum(levels)}),
    ):
        fit = sgd.fit("y ~ group", table)
        assert fit.names == ["(Intercept)", "grouplow", "groupHigh"]
        assert_allclose(fit.estimates[1:], means[["low", "High"]] - means["mid"])


def test_a_polars_categorical_is_sorted_as_text(trial):
    table = pl.from_pandas(trial).sort("group", descending=True).cast({"group": pl.Categorical})
    assert sgd.fit("y ~ group", table).names == ["(Intercept)", "grouplow", "groupmid"]


def test_the_index_and_unused_columns_do_not_matter(trial):
    expected = sgd.fit("y ~ a", TRIAL).estimates
    assert_allclose(sgd.fit("y ~ .", trial[["y", "a"]].set_index(trial["b"])).estimates, expected)
    assert_allclose(sgd.fit("y ~ a", trial.assign(odd=[1, "a", object(), 2j] * 100, z=1j)).estimates, expected)
    odd = pl.from_pandas(trial).with_columns(nothing=None, lists=[1, 2], wide=pl.lit(1, pl.Int128))
    assert_allclose(sgd.fit("y ~ a", odd).estimates, expected)


def test_a_dictionary_is_a_table():
    fit = sgd.fit("y ~ x", {"x": [0, 0, 1, 1], "y": [1, 3, 4, 8]})
    assert_allclose(fit.predict({"x": [2, None]}), [10, np.nan])


def test_a_bad_cell_is_named_by_its_column_and_row(trial):
    trial.loc[6, "a"] = np.inf
    with pytest.raises(sgd.DataError, match=r'row 7\b.*"a"'):
        sgd.fit("y ~ a", trial)
    with pytest.raises(sgd.DataError, match=r"row 2\b.*`y`"):
        sgd.fit("y ~ b", trial, model="gamma")


def test_a_source_that_fails_is_an_error_and_not_a_short_table(trial):
    batch = pa.RecordBatch.from_pandas(trial)

    def batches():
        yield batch
        raise OSError("the line went dead")

    with pytest.raises(sgd.DataError, match="the line went dead"):
        sgd.fit("y ~ a", pa.RecordBatchReader.from_batches(batch.schema, batches()))


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("y ~ (a", {}, sgd.UsageError, "formula"),
        ("y ~ gruop", {}, sgd.Error, 'did you mean "group"'),
        ("y ~ a", {"modle": "poisson"}, sgd.UsageError, "no keyword `modle`"),
        ("y ~ a", {"model": "normal"}, sgd.UsageError, "gaussian"),
        ("y ~ a", {"threads": 0}, sgd.UsageError, "threads"),
        ("y ~ a", {"weights": np.ones(400)}, sgd.UsageError, "name of a column"),
        ("y ~ a", {"plot_kind": "pie"}, sgd.UsageError, "coefficients"),
    ],
)
def test_mistakes_are_typed_errors(formula, options, error, words, trial):
    with pytest.raises(error, match=words):
        sgd.fit(formula, trial, **options)


def test_what_is_no_table_is_refused(trial):
    with pytest.raises(sgd.UsageError, match="ndarray"):
        sgd.fit("y ~ a", np.ones((3, 2)))
    with pytest.raises(sgd.UsageError, match="formula comes first"):
        sgd.fit(trial, "y ~ a")
    with pytest.raises(sgd.DataError, match="no rows"):
        sgd.fit("y ~ a", trial.head(0))
    with pytest.raises(sgd.DataError, match=r"absent\.csv"):
        sgd.fit("y ~ a", "absent.csv")


def test_predict_takes_the_frame_that_was_the_matrix(trial):
    frame = trial[["a", "b"]]
    for fit in sgd.fit(frame, trial["y"]), sgd.Stream().update(frame, trial["y"]).result():
        assert_allclose(fit.predict(frame), fit.predict(frame.to_numpy()))
    with pytest.raises(sgd.DataError, match=r"\['b', 'a'\]"):
        sgd.fit(frame, trial["y"]).predict(trial[["b", "a"]])


def test_a_stream_of_matrices_predicts_from_a_table_that_names_their_columns(line):
    x, y = line[0][:, :2], line[1]
    fit = sgd.Stream().update(x, y).result()
    assert_allclose(fit.predict(pa.record_batch({"x2": x[:, 1], "x1": x[:, 0]})), fit.predict(x))


@pytest.mark.parametrize("rows", [16_384, 16_385, 40_000])
def test_a_frame_of_a_matrix_is_read_as_one_of_columns(rows):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(size=(rows, 4)), columns=["y", "a", "b", "unused"], copy=False)
    frame["group"] = pd.Categorical(random.choice(["v", "u", "w"], rows), ["w", "v", "u"])
    frame["odd"] = 1j
    frame.loc[rows - 1, "a"] = np.nan
    assert not frame["b"].to_numpy().flags.c_contiguous
    columns = {name: column.copy() for name, column in frame.items()}
    fit, plain = (sgd.fit("y ~ a + b + group", table) for table in (frame, columns))
    assert (fit.names, fit.rows) == (plain.names, rows - 1)
    assert_allclose(fit.estimates, plain.estimates, rtol=1e-12)
    assert_allclose(fit.predict(frame), fit.predict(columns), rtol=0)
    with pytest.raises(sgd.Error, match="complex"):
        sgd.fit("y ~ odd", frame)
