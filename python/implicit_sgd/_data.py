"""From what users hold to what the native layer reads: paths, an Arrow stream, or arrays."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _polars
from ._errors import DataError, UsageError

Floats = NDArray[np.float64]

DENSE_ROLES = {"formula": "y ~ .", "weights": "weight"}
"""The native layer makes a table with these columns of a dense batch."""


@dataclass(frozen=True)
class Arrays:
    """A matrix by rows. If it has `starts`, it is compressed."""

    shape: tuple[int, int]
    values: NDArray[np.floating[Any]]
    starts: NDArray[np.uintp] | None = None
    indices: NDArray[np.uint32] | None = None
    responses: Floats | None = None
    weights: Floats | None = None


def source(data: Any) -> object:
    """For a table, a path or a list of paths."""
    if isinstance(data, str | os.PathLike):
        return [data]
    if isinstance(data, list | tuple) and all(isinstance(item, str | os.PathLike) for item in data):
        return list(data)
    if is_spark(data) or is_a(data, "dask.dataframe", "DataFrame"):
        raise UsageError("a stream, or resuming one, takes the rows in order and cannot run on a cluster; use fit")
    if isinstance(data, Mapping):
        from ._pandas import from_columns

        return _exported(lambda: from_columns(data))
    if is_a(data, "pandas", "DataFrame"):
        from ._pandas import in_batches

        return _exported(lambda: in_batches(data))
    if is_a(data, "polars", "DataFrame") or is_a(data, "polars", "LazyFrame"):
        return _exported(lambda: _polars.exportable(data))
    if hasattr(data, "__arrow_c_stream__"):
        return _exported(lambda: data)
    raise UsageError(
        f"the data is of the type {type(data).__name__}, but must be a table with named columns, or a path; "
        "a matrix takes no formula, as in fit(x, y)"
    )


def is_spark(data: Any) -> bool:
    """Whether this is any of PySpark's tables."""
    return type(data).__module__.startswith("pyspark.")


def is_matrix(data: Any) -> bool:
    """Whether this is an array, a sparse matrix or a list of rows."""
    is_rows = isinstance(data, list | tuple) and not all(isinstance(item, str | os.PathLike) for item in data)
    return is_rows or isinstance(data, np.ndarray) or _is_sparse(data)


def column_names(data: Any) -> list[str] | None:
    """For a frame in memory whose columns are named by text."""
    is_arrow = is_a(data, "pyarrow", "Table") or is_a(data, "pyarrow", "RecordBatch")
    names = list(getattr(data, "column_names" if is_arrow else "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None


def matrix(x: Any) -> Arrays:
    """Rows of `float64` or `float32`, dense or in CSR form, are not copied."""
    if not _is_sparse(x):
        x = _numbers(x, "the matrix")
    if x.ndim != 2:
        raise DataError(f"the matrix has the shape {x.shape}, but must have rows and columns")
    if not _is_sparse(x):
        return Arrays(x.shape, x.reshape(-1))
    x = x.tocsr()
    if not x.has_canonical_format:
        x = x.copy()
        x.sum_duplicates()
    indices = np.ascontiguousarray(x.indices[: x.nnz], np.int32).view(np.uint32)
    return Arrays(x.shape, _numbers(x.data[: x.nnz], "the matrix"), x.indptr.astype(np.uintp), indices)


def arrays(x: Any, y: Any, weights: Any) -> Arrays:
    """A matrix with its responses and any weights."""
    rows = matrix(x)
    count = rows.shape[0]
    if weights is not None:
        weights = vector(weights, "the weights", count)
    return replace(rows, responses=vector(y, "the responses", count), weights=weights)


def vector(values: Any, what: str, count: int) -> Floats:
    """One number for each of so many rows."""
    values = _numbers(values, what)
    if values.shape != (count,):
        raise DataError(f"{what} have the shape {values.shape}, but the matrix has {count} rows")
    return np.asarray(values, np.float64)


def _numbers(values: Any, what: str) -> NDArray[np.floating[Any]]:
    """Contiguous and aligned. A masked value becomes NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"the type is {array.dtype}")
        array = np.require(array, np.float32 if array.dtype == np.float32 else np.float64, ["C", "A"])
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be real numbers: {error}") from error
    return np.where(values.mask, np.nan, array) if np.ma.is_masked(values) else array


def is_a(data: Any, module: str, name: str) -> bool:
    """Tells a type without importing the module: if nobody has, nothing is of its types."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _is_sparse(data: Any) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(data))


def _exported(table: Any) -> object:
    try:
        return table().__arrow_c_stream__()
    except (TypeError, ValueError) as error:
        raise DataError(f"the table cannot be read: {error}") from error


def from_pandas(frame: Any) -> Any:
    """As an Arrow table."""
    from ._pandas import from_frame

    return from_frame(frame)
