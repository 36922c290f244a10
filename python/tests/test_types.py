"""Each type of column is read by value or refused by name, and does no harm if it is not used."""

import datetime
import io
import pickle
import uuid
from decimal import Decimal
from fractions import Fraction

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import implicit_sgd as sgd

Y = [1.0, 3.0, 2.0, 7.0]
WHOLE = [0, 1, 2, 5]
MONTHS = pd.period_range("1970-01", periods=4, freq="M")
IDS = [uuid.UUID(int=2**100 + number) for number in (1, 1, 2, 2)]
DAY = datetime.date(1970, 1, 1)


def objects(cells):
    return pd.Series(cells, dtype=object)


def tables(column):
    """The column as `x`, in its own library's table and in a dictionary."""
    library = {pd.Series: pd.DataFrame, pl.Series: pl.DataFrame, np.ndarray: dict}.get(type(column), pa.table)
    return library({"y": Y, "x": column}), {"y": Y, "x": column}


def name(value):
    return f"{type(value).__module__.partition('.')[0]} {getattr(value, 'dtype', getattr(value, 'type', ''))}"


NUMBERS = [
    *(
        (pd.Series(WHOLE).astype(kind), WHOLE)
        for kind in (
            "uint8",
            "Int16",
            "UInt64",
            "float16",
            "longdouble",
            "Float32",
            "Sparse[int]",
            "Sparse[float]",
            "int8[pyarrow]",
            object,
        )
    ),
    *((pl.Series(WHOLE).cast(kind), WHOLE) for kind in (pl.UInt8, pl.Int128, pl.UInt128, pl.Decimal(9, 3), pl.Date)),
    *((pa.array(WHOLE).cast(kind), WHOLE) for kind in (pa.uint16(), pa.decimal256(60, 30), pa.duration("s"))),
    (np.array(WHOLE, ">i4"), WHOLE),
    (np.array(WHOLE, "datetime64[M]"), [0, 31, 59, 151]),
    (np.array(WHOLE, "timedelta64[m]"), [0, 60, 120, 300]),
    (pd.Series(MONTHS), [0, 31, 59, 90]),
    (objects(list(MONTHS)), [0, 31, 59, 90]),
    (objects([np.datetime64(number, "s") for number in WHOLE]), WHOLE),
    (pd.Series(pd.period_range("1970-01-01", periods=4, freq="h")), [0, 3600, 7200, 10800]),
    (objects([0, Decimal("0.5"), Fraction(1, 4), np.float32(2)]), [0, 0.5, 0.25, 2]),
    (objects([number * 10**20 for number in WHOLE]), [number * 1e20 for number in WHOLE]),
    (objects([DAY, *(datetime.datetime(1970, 1, 1, hour) for hour in (1, 2, 5))]), [0, 3600, 7200, 18000]),
    (objects([datetime.timedelta(seconds=number) for number in WHOLE]), WHOLE),
    (pl.Series([Fraction(number, 2) for number in WHOLE], dtype=pl.Object), [0, 0.5, 1, 2.5]),
    (pl.Series([datetime.time(second=number) for number in WHOLE]), WHOLE),
    (pa.array([pa.MonthDayNano([0, number, 0]) for number in WHOLE]), [86400 * number for number in WHOLE]),
]

LABELS = [
    (objects([pd.Interval(8, 10)] * 2 + [pd.Interval(10, 12)] * 2), "(10, 12]"),
    (pd.cut(pd.Series([9, 9, 11, 11]), [8, 10, 12]), "(10, 12]"),
    (pd.Series(pd.IntervalIndex.from_tuples([(8, 10), (8, 10), (10, 12), (10, 12)])), "(10, 12]"),
    (pd.Series(MONTHS[[0, 0, 1, 1]]).astype("category"), "1970-02-01"),
    (pd.Series(pd.Categorical(["a", "a", 1, 1], ["a", 1])), "1"),
    (pd.Series([False, False, True, True], dtype="Sparse[bool]"), "TRUE"),
    (objects([True, "True", "maybe", "maybe"]), "maybe"),
    (objects(IDS), str(IDS[2])),
    (pl.Series(IDS, dtype=pl.Object), str(IDS[2])),
    (pa.array([each.bytes for each in IDS], pa.uuid()), str(IDS[2])),
    (pl.Series([b"a ", b"a ", b"a", b"a"]), "a"),
    (pa.ExtensionArray.from_storage(pa.bool8(), pa.array([0, 0, 1, 1], pa.int8())), "TRUE"),
]

UNUSABLE = [
    (pd.Series([1j, 2j, 3j, 4j]), "complex"),
    (objects([object() for _ in Y]), "object"),
    (objects([[1], [2], [], [3]]), "list"),
    (pl.Series([object() for _ in Y], dtype=pl.Object), "object"),
    (pl.Series([[], [], [], []]), "lists"),
    (pl.Series([[1]] * 4, dtype=pl.Array(pl.Int128, 1)), "lists"),
    (pa.array(pd.Series(MONTHS)), "pandas.period"),
    (pa.array([[("a", 1)]] * 4, pa.map_(pa.string(), pa.int8())), "Map"),
    (pa.RunEndEncodedArray.from_arrays([2, 4], [1, 2]), "RunEndEncoded"),
    (pa.UnionArray.from_sparse(pa.array([0] * 4, pa.int8()), [pa.array(WHOLE)]), "Union"),
    (pa.array([pa.MonthDayNano([1, 0, 0])] * 4), "no fixed length"),
]


@pytest.mark.parametrize(("column", "values"), NUMBERS, ids=name)
def test_numbers_and_times_get_a_slope(column, values):
    for table in tables(column):
        assert_allclose(sgd.fit("y ~ x", table).estimates, sgd.fit("y ~ x", {"y": Y, "x": np.array(values)}).estimates)


@pytest.mark.parametrize(("column", "level"), LABELS, ids=name)
def test_labels_are_a_factor(column, level):
    for table in tables(column):
        fit = sgd.fit("y ~ x", table)
        assert fit.names == ["(Intercept)", f"x{level}"]
        assert_allclose(fit.estimates, [2, 2.5])


@pytest.mark.parametrize(("column", "words"), UNUSABLE, ids=name)
def test_other_types_are_refused_only_if_they_are_used(column, words):
    for table in tables(column):
        assert_allclose(sgd.fit("y ~ 1", table).estimates, [3.25])
        with pytest.raises(sgd.DataError, match=f'"x".*{words}'):
            sgd.fit("y ~ x", table)


def test_the_fields_of_a_polars_struct_are_read_like_columns():
    kind = pl.Struct({"wide": pl.Int128, "nothing": pl.Null})
    table = pl.DataFrame({"y": Y, "x": pl.Series([{"wide": 0}, None, {"wide": 1}, {"wide": 3}], dtype=kind)})
    assert_allclose(sgd.fit("y ~ x.wide", table).estimates, np.polyfit([0, 1, 3], [1, 2, 7], 1)[::-1])


def test_duckdbs_enum_keeps_its_order():
    rows = duckdb.sql(
        "select y, x::enum('low', 'high') as x from (values (1, 'high'), (3, 'high'), (2, 'low')) t(y, x)"
    )
    assert sgd.fit("y ~ x", rows).names == ["(Intercept)", "xhigh"]


def streamed(formula, batches, **options):
    stream = sgd.Stream(formula, **options)
    for batch in batches:
        stream.update(batch)
    return stream.result()


@pytest.mark.parametrize("cells", [("True", "False", "maybe"), ("1.50", "100000", "many")])
@pytest.mark.filterwarnings("ignore::implicit_sgd.FitWarning")
def test_a_label_is_one_level_in_chunks_of_any_type(cells, trial):
    text = trial.assign(g=[*cells * 40, *cells[:2] * 80, *cells * 40]).to_csv(index=False)
    formula = f"y ~ g + a:I(g == '{cells[0]}')"
    fit = streamed(formula, pd.read_csv(io.StringIO(text), chunksize=40))
    whole = sgd.fit(formula, pd.read_csv(io.StringIO(text)))
    assert fit.names == whole.names
    assert_allclose(fit.estimates, whole.estimates, atol=1e-6)


@pytest.mark.parametrize("key", ["grade", "a"])
def test_classes_keep_their_order_when_each_chunk_has_its_own_categories(key, trial):
    trial["grade"] = np.digitize(trial["y"], trial["y"].quantile([0.25, 0.5, 0.75])) + 8
    text = trial.sort_values(key).to_csv(index=False)
    chunks = pd.read_csv(io.StringIO(text), chunksize=70, dtype={"grade": "category"})
    fit, whole = streamed("grade ~ a", chunks, model="ordinal"), sgd.fit("grade ~ a", trial, model="ordinal")
    assert fit.names == whole.names
    assert_allclose(fit.estimates, whole.estimates, atol=1e-3)


def test_a_first_chunk_of_one_logical_is_matched_by_later_text():
    batches = {"y": [1, 2], "g": [True, True]}, {"y": [3, 5, 4], "g": ["True", "maybe", "maybe"]}
    assert streamed("y ~ factor(g)", batches).names == ["(Intercept)", "factor(g)maybe"]


@pytest.mark.parametrize(("formula", "model"), [("group ~ a", "multinomial"), ("y ~ a * group", "gaussian")])
def test_a_stream_sorts_its_levels_once_the_categories_differ(formula, model, trial):
    stream = sgd.Stream(formula, model=model, keep=64)
    for start, order in (0, ["mid", "low", "High"]), (200, ["low", "mid", "High"]):
        stream = pickle.loads(pickle.dumps(stream))
        stream.update(trial[start : start + 200].astype({"group": pd.CategoricalDtype(order)}))
    with pytest.warns(sgd.FitWarning, match="levels were sorted"):
        fit, whole = stream.result(), sgd.fit(formula, trial, model=model)
    assert fit.names == whole.names
    assert_allclose((fit.estimates - whole.estimates) / whole.std_errors, 0, atol=0.1)


def test_an_ordinal_stream_refuses_to_reorder_its_classes(trial):
    batches = (
        trial.astype({"group": pd.CategoricalDtype(order)})
        for order in (["low", "mid", "High"], ["mid", "low", "High"])
    )
    with pytest.raises(sgd.DataError, match="changes the order of its earlier classes"):
        streamed("group ~ a", batches, model="ordinal")


def test_a_stream_refuses_a_decimal_comma_after_presuming_a_point():
    batches = ({"y": [1, 2], "x": cells} for cells in (["1.200", "850"], ["1,5", "2,5"]))
    with pytest.raises(sgd.DataError, match="`decimal`"):
        streamed("y ~ log(x)", batches)
