"""Polars frames in the types that Arrow's reader takes, and reads by value. This needs no pyarrow."""

import sys
from typing import Any

from . import _objects
from ._objects import DECIMAL_DIGITS, Unusable


def exportable(frame: Any) -> Any:
    """A lazy frame is collected."""
    if isinstance(frame, sys.modules["polars"].LazyFrame):
        frame = frame.collect()
    columns = ((column, _column(column)) for column in frame.get_columns())
    return frame.with_columns([new.alias(old.name) for old, new in columns if new is not old])


def _column(column: Any) -> Any:
    polars = sys.modules["polars"]
    match column.dtype.base_type().__name__:
        # A `Categorical`, unlike an `Enum`, sorts as text whatever the order of its dictionary. A column of nulls is
        # exported with a buffer that Arrow's reader refuses.
        case "Categorical" | "Null":
            return column.cast(polars.String)
        case "Int128" | "UInt128":
            digits = column.cast(polars.Decimal(DECIMAL_DIGITS, 0), strict=False)
            return digits if digits.null_count() == column.null_count() else column.cast(polars.String)
        case "Object":
            return _values(column)
        case "Struct" if column.dtype.fields:
            fields = exportable(column.struct.unnest()).to_struct()
            return polars.select(polars.when(column.is_not_null()).then(fields)).to_series()
        # No model uses these, and their items may be of a type that cannot be exported.
        case "List" | "Array" | "Map" | "Struct":
            return _lists(len(column))
    return column


def _values(column: Any) -> Any:
    """Polars would export the addresses of the objects."""
    polars = sys.modules["polars"]
    try:
        values = polars.Series(_objects.uniform(column.to_list()))
    except Unusable as unusable:
        return _unusable(str(unusable), len(column))
    except (polars.exceptions.PolarsError, TypeError, ValueError, OverflowError):
        return _unusable("object", len(column))
    return _unusable("object", len(column)) if values.dtype == polars.Object else _column(values)


def _lists(rows: int) -> Any:
    polars = sys.modules["polars"]
    return polars.Series(dtype=polars.List(polars.Int8)).clear(rows)


def _unusable(name: str, rows: int) -> Any:
    """An extension type, which the native layer refuses by its name. A polars that has none gets lists."""
    polars = sys.modules["polars"]
    if not hasattr(polars, "Extension"):
        return _lists(rows)
    return polars.Series(dtype=polars.Int8).clear(rows).ext.to(polars.Extension(name, polars.Int8))
