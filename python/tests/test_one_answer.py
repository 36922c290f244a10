"""One table gets one answer, whatever holds it, whatever types its columns have and however its rows are split."""

import pickle
from decimal import Decimal
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import implicit_sgd as sgd

ROWS = 240
TERMS = "x + count + price + I(price <= 20.99) + group + factor(code) + flag + I(day >= '2024-01-15')"
MODELS = {"gaussian": "y", "binomial": "answer", "ordinal": "grade", "multinomial": "grade"}
KINDS = {"x": "real", "y": "real", "count": "whole", "price": "money", "flag": "logical", "day": "date"}
KINDS |= {"group": "text", "answer": "text", "code": "class", "grade": "class"}


def decimals(column):
    return [Decimal(f"{value:.2f}") for value in column]


def as_pandas(*types):
    return [lambda column, kind=kind: column.astype(kind) for kind in types]


def as_polars(*types):
    return [lambda column, kind=kind: pl.from_pandas(column).cast(kind) for kind in types]


def as_arrow(*types):
    return [lambda column, kind=kind: pa.array(column).cast(kind) for kind in types]


def as_objects(column):
    return pl.Series(column.tolist(), dtype=pl.Object)


# A categorical takes its categories from the rows at hand, so they differ between batches and partitions.
PANDAS = {
    "real": as_pandas("float64", "Float64", "double[pyarrow]", "Sparse[float]", object),
    "whole": as_pandas("int8", "uint64", "Int32", "float32", "Sparse[int]", "int16[pyarrow]", object),
    "money": [*as_pandas("float64", "float32"), lambda column: pd.Series(decimals(column), column.index, object)],
    "logical": as_pandas("bool", "boolean", object),
    "date": [
        *as_pandas("datetime64[s]", "datetime64[ns]"),
        lambda days: days.dt.date,
        lambda days: days.dt.to_period("D"),
    ],
    "text": as_pandas("string", "category", object),
    "class": as_pandas("int64", "float64", "Int8", "category", object),
}
POLARS = {
    "real": [*as_polars(pl.Float64), as_objects],
    "whole": [*as_polars(pl.Int8, pl.UInt32, pl.Int128, pl.Float32, pl.Decimal(10, 0)), as_objects],
    "money": [*as_polars(pl.Float64), lambda column: pl.Series(decimals(column), dtype=pl.Decimal(38, 18))],
    "logical": [*as_polars(pl.Boolean), as_objects],
    "date": as_polars(pl.Date, pl.Datetime("ns"), pl.Datetime("ms", "UTC")),
    "text": [*as_polars(pl.String, pl.Categorical, pl.Binary), as_objects],
    "class": as_polars(pl.Int64, pl.UInt8, pl.Int128, pl.Float64),
}
ARROW = {
    "real": as_arrow(pa.float64()),
    "whole": as_arrow(pa.int8(), pa.uint64(), pa.float32(), pa.decimal128(30, 5)),
    "money": [
        lambda column, kind=kind: pa.array(decimals(column), kind)
        for kind in (pa.decimal128(38, 18), pa.decimal256(60, 40))
    ],
    "logical": as_arrow(pa.bool_()),
    "date": as_arrow(pa.date32(), pa.timestamp("ms"), pa.timestamp("ns", "UTC")),
    "text": [
        *as_arrow(pa.string(), pa.large_string(), pa.binary()),
        lambda column: pa.array(column).dictionary_encode(),
    ],
    "class": as_arrow(pa.int16(), pa.float64(), pa.decimal128(20, 0)),
}


def draw_table(random):
    """In the order of one of its columns, so that a part of the rows lacks some levels."""
    x, count = random.normal(size=ROWS), random.integers(9, size=ROWS)
    y = x + count / 4 + 2 * random.logistic(size=ROWS)
    columns = {
        "y": y,
        "x": np.where(random.random(ROWS) < 0.05, np.nan, x),
        "count": count,
        "price": random.choice([4.25, 20.99, 21.5, 64.0], ROWS),
        "flag": random.random(ROWS) < 0.5,
        "day": pd.Timestamp("2024-01-10") + pd.to_timedelta(random.integers(10, size=ROWS), unit="D"),
        "group": random.choice(["north", "South", "east"], ROWS),
        "answer": np.where(y > 1, "yes", "no"),
        "code": random.choice([2, 10, 100], ROWS),
        "grade": np.digitize(y, [-1, 1, 3]) + 8,
    }
    key = random.choice(["y", "group", "code", "count"])
    return pd.DataFrame(columns).sort_values(key, ascending=bool(random.integers(2)), ignore_index=True)


def draw_types(random, library):
    """A function from some rows to their columns, each in a type drawn from the library's."""
    casts = {name: random.choice(library[kind]) for name, kind in KINDS.items()}
    return lambda rows: {name: cast(rows[name]) for name, cast in casts.items()}


def draw_parts(random, table):
    ends = np.sort(random.choice(np.arange(10, ROWS, 10), random.integers(1, 6), replace=False))
    return [table.iloc[start:end] for start, end in pairwise([0, *ends, ROWS])]


def draw_frame(random, rows):
    constructor, library = [(pd.DataFrame, PANDAS), (pl.DataFrame, POLARS), (pa.table, ARROW)][random.integers(3)]
    return constructor(draw_types(random, library)(rows))


def draw_partitions(random, table):
    # On a cluster a column of objects is text, and Dask has no sparse columns.
    def is_typed(cast, kind):
        column = cast(table[next(name for name in KINDS if KINDS[name] == kind)])
        return kind == "text" or not (column.dtype == object or isinstance(column.dtype, pd.SparseDtype))

    typed = draw_types(random, {kind: [cast for cast in PANDAS[kind] if is_typed(cast, kind)] for kind in PANDAS})
    parts = [pd.DataFrame(typed(rows)) for rows in draw_parts(random, table)]
    return dd.from_delayed([dask.delayed(rows) for rows in parts], meta=parts[0].iloc[:0], verify_meta=False)


@pytest.mark.filterwarnings("ignore:.*order of its dictionary")
@pytest.mark.parametrize("seed", range(24))
def test_one_table_gets_one_answer(seed, tmp_path):
    random, model = np.random.default_rng(seed), list(MODELS)[seed % len(MODELS)]
    table, formula = draw_table(random), f"{MODELS[model]} ~ {TERMS}"
    table.to_csv(tmp_path / "rows.csv", index=False)
    pq.write_table(pa.table(draw_types(random, ARROW)(table)), tmp_path / "rows.parquet", row_group_size=70)
    holders = {
        "Parquet": tmp_path / "rows.parquet",
        "pandas": pd.DataFrame(draw_types(random, PANDAS)(table)),
        "polars": pl.DataFrame(draw_types(random, POLARS)(table)),
        "partitions": draw_partitions(random, table),
    }
    with dask.config.set(scheduler="synchronous"):
        fits = {name: sgd.fit(formula, data, model=model) for name, data in holders.items()}
    stream = sgd.Stream(formula, model=model)
    for rows in draw_parts(random, table):
        stream.update(draw_frame(random, rows))
    fits["stream"] = pickle.loads(pickle.dumps(stream)).result()

    expected = sgd.fit(formula, tmp_path / "rows.csv", model=model)
    for name, fit in fits.items():
        assert (fit.names, fit.classes) == (expected.names, expected.classes), name
        assert fit.to_dict()["rows"] == expected.to_dict()["rows"], name
        assert_allclose((fit.estimates - expected.estimates) / expected.std_errors, 0, atol=1e-3, err_msg=name)
        assert_allclose(fit.std_errors, expected.std_errors, rtol=1e-3, err_msg=name)
