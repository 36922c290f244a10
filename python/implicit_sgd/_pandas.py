"""Arrow tables from pandas frames and from dictionaries of columns. A column is read by value, or marked unusable."""

import datetime
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from . import _objects, _polars
from ._objects import Unusable

try:
    import pyarrow
except ImportError as error:
    raise ImportError("a pandas frame or a dictionary is read through pyarrow: pip install pyarrow") from error

PLAIN_TYPES = {str, bytes, bool, float, datetime.date}
"""Arrow reads a column of one of these by value, which saves a look at each cell."""

EXTENSION = "ARROW:extension:name"
"""The key under which a field names its extension type."""

DAY = 86_400
"""In seconds. A period that is shorter starts at a time, and any other on a date."""

BATCH_ROWS = 16_384
"""Enough that a call for each column costs little beside its copy."""

Converted = tuple[Any, dict[str, str] | None]
"""A column, and the metadata of its field."""


def from_frame(frame: Any) -> Any:
    """The index is left out."""
    return _table((name, _converted(series, _series)) for name, series in frame.items())


def in_batches(frame: Any) -> Any:
    """The same, as a table or as a reader.

    Arrow must copy the columns of a 2-D array, and most may never be used. So they are copied a batch at a time.
    """
    if len(frame) <= BATCH_ROWS or not any(_is_strided(series) for _, series in frame.items()):
        return from_frame(frame)
    columns = [
        (name, (series.to_numpy(), None) if _is_strided(series) else _converted(series, _series))
        for name, series in frame.items()
    ]

    def part(rows: slice) -> Any:
        return _table((name, (_column(values[rows]), metadata)) for name, (values, metadata) in columns)

    parts = (part(slice(start, start + BATCH_ROWS)) for start in range(0, len(frame), BATCH_ROWS))
    batches = (batch for table in parts for batch in table.to_batches())
    return pyarrow.RecordBatchReader.from_batches(part(slice(0)).schema, batches)


def _is_strided(series: Any) -> bool:
    is_plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu"
    return is_plain and not series.to_numpy().flags.c_contiguous


def from_columns(columns: Mapping[Any, Any]) -> Any:
    """A column is a list, an array, or a series of any library."""
    return _table((name, _converted(column, _column)) for name, column in columns.items())


def _table(columns: Iterable[tuple[Any, Converted]]) -> Any:
    arrays, fields = [], []
    for name, (array, metadata) in columns:
        arrays.append(array)
        fields.append(pyarrow.field(str(name), array.type, metadata=metadata))
    return pyarrow.Table.from_arrays(arrays, schema=pyarrow.schema(fields))


def _converted(column: Any, convert: Callable[[Any], Any]) -> Converted:
    """An unusable column must not cost the whole table. It gets an extension type, which is refused by its name."""
    try:
        return convert(column), None
    except Unusable as unusable:
        name = str(unusable)
    except (pyarrow.ArrowException, TypeError, ValueError, OverflowError):
        name = str(getattr(column, "dtype", "object"))
    return pyarrow.nulls(len(column), pyarrow.int8()), {EXTENSION: name}


def _column(column: Any) -> Any:
    library = type(column).__module__.partition(".")[0]
    if library == "pandas":
        return _series(sys.modules["pandas"].Series(column, copy=False))
    if library == "polars":
        table = pyarrow.table(_polars.exportable(column.to_frame()))
        if name := (table.field(0).metadata or {}).get(EXTENSION.encode()):
            raise Unusable(name.decode())
        return table.column(0)
    if library == "pyarrow":
        return column
    if isinstance(column, np.ndarray):
        return _array(column)
    return pyarrow.array(column) if hasattr(column, "__arrow_c_array__") else _cells(list(column))


def _array(values: Any) -> Any:
    if values.dtype == object:
        return _cells(values.tolist())
    if values.dtype.kind == "f" and values.dtype.itemsize > 8:
        values = values.astype(np.float64)
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in ("Y", "M", "W"):
        values = values.astype("datetime64[D]")
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] in ("h", "m"):
        values = values.astype(f"{values.dtype.kind}8[s]")
    # NaN is read as missing, which saves the search for it here.
    return pyarrow.array(values.astype(values.dtype.newbyteorder("="), copy=False))


def _cells(cells: list[Any]) -> Any:
    types = set(map(type, cells)) - {type(None)}
    return pyarrow.array(cells if len(types) == 1 and types <= PLAIN_TYPES else _objects.uniform(cells))


def _series(series: Any) -> Any:
    pandas = sys.modules["pandas"]
    if series.dtype == object:
        inferred = pandas.api.types.infer_dtype(series, skipna=True)
        if inferred == "string":
            return pyarrow.array(series, from_pandas=True)
        if inferred in ("period", "interval"):
            series = pandas.Series(pandas.array(series.tolist()))
    if isinstance(series.dtype, np.dtype):
        return _array(series.to_numpy())
    if isinstance(series.dtype, pandas.CategoricalDtype):
        return _categorical(series.array)
    if isinstance(series.dtype, pandas.IntervalDtype):
        return _categorical(pandas.Categorical(series))
    if isinstance(series.dtype, pandas.SparseDtype):
        return _array(np.asarray(series))
    if isinstance(series.dtype, pandas.PeriodDtype):
        return _period_starts(series)
    return pyarrow.array(series)


def _categorical(values: Any) -> Any:
    """It is marked as ordered, since the order of its categories counts whether or not pandas compares by it."""
    pandas, categories = sys.modules["pandas"], values.categories
    if isinstance(categories, pandas.IntervalIndex):
        labels = pyarrow.array([str(interval) for interval in categories], pyarrow.string())
    else:
        labels = _series(pandas.Series(categories))
    if isinstance(labels, pyarrow.ChunkedArray):
        labels = labels.combine_chunks()
    if labels.type == pyarrow.null():
        labels = labels.cast(pyarrow.string())
    return pyarrow.DictionaryArray.from_arrays(pyarrow.array(values.codes, mask=values.codes < 0), labels, ordered=True)


def _period_starts(series: Any) -> Any:
    starts = pyarrow.array(series.dt.start_time)
    one = sys.modules["pandas"].Period("2000-01-03", series.dtype.freq)
    is_date = ((one + 1).start_time - one.start_time).total_seconds() % DAY == 0
    return starts.cast(pyarrow.date32()) if is_date else starts
