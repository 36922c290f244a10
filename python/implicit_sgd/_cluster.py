"""What the adapters for Spark and Dask share. They see only bytes: parcels of rows, requests and replies."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import islice
from typing import Any, Protocol

import numpy as np

from . import _data, _native
from ._errors import DataError, UsageError
from ._job import Job
from ._options import Keywords

PARCEL_BYTES = 16 << 20
"""A worker holds about so many bytes of a partition at a time. Smaller parcels cost more calls, and larger ones leave
the allocator to fetch new pages for each."""

FAN_IN = 8
"""The replies that are merged at once."""

Predict = Callable[[Any, int, int], dict[str, Any]]
"""From an Arrow table, its partition and its first row to the arrays of its predictions."""


class Engine(Protocol):
    """A distributed data frame."""

    def schema(self) -> Any:
        """As Arrow has it."""

    def cached(self, columns: list[int], recipe: bytes) -> AbstractContextManager[Callable[[bytes], bytes]]:
        """Keeps these columns as `parcels` in the workers, and gives a function that runs one job on them."""

    def with_predictions(self, predict: Predict, types: Any) -> Any:
        """The frame with more columns, of this Arrow schema."""


def engine(data: Any) -> Engine | None:
    """The adapter for a distributed frame."""
    if _data.is_spark(data):
        from ._spark import Spark

        return Spark(data)
    if _data.is_a(data, "dask.dataframe", "DataFrame"):
        from ._dask import Dask

        return Dask(data)
    return None


def analyse(
    rows: Engine, job: Job, keywords: Keywords, is_path: bool, is_plotted: bool, kind: str | None
) -> _native.Analysis:
    """Whatever the options or the columns rule out is refused before any job."""
    schema = rows.schema()
    plan = _native.Plan(job, _data.source(schema.empty_table()), keywords, is_path, is_plotted, kind)
    with rows.cached(_positions(schema, plan.columns), plan.recipe) as run:
        return plan.run(job, run)


def ask(rows: Engine, job: Job, analysis: _native.Analysis, keywords: Keywords, is_check: bool) -> _native.Finding:
    """The same for a check of a model, or for its effects."""
    schema = rows.schema()
    inquiry = _native.Inquiry(job, analysis, _data.source(schema.empty_table()), keywords, is_check)
    with rows.cached(_positions(schema, inquiry.columns), inquiry.recipe) as run:
        return inquiry.run(job, run)


def _positions(schema: Any, columns: list[str]) -> list[int]:
    """Where these columns are. A struct's fields are columns named `struct.field`."""
    roots = {name[: dot.start()] for name in map(_plain, columns) for dot in re.finditer(r"\.|$", name)}
    return [at for at, name in enumerate(schema.names) if _plain(name) in roots]


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().lower()


def parcels(recipe: bytes, batches: Iterable[Any], partition: int) -> Iterator[bytes]:
    """Packs a partition's Arrow batches."""
    first_row = 0
    for table in _tables(batches):
        yield _native.pack(Job(threads=1), recipe, _data.source(table), partition, first_row)
        first_row += table.num_rows


def _tables(batches: Iterable[Any]) -> Iterator[Any]:
    """The same rows, `PARCEL_BYTES` of numbers at a time."""
    import pyarrow

    held: list[Any] = []
    count = 0
    for batch in batches:
        most = max(PARCEL_BYTES // (8 * batch.num_columns), 1)
        while count + batch.num_rows >= most:
            yield pyarrow.Table.from_batches([*held, batch.slice(0, most - count)])
            batch, held, count = batch.slice(most - count), [], 0
        held.append(batch)
        count += batch.num_rows
    if count:
        yield pyarrow.Table.from_batches(held)


def answer(request: bytes, parcels: Iterable[bytes]) -> bytes:
    """The reply of a partition."""
    replies, total = (_native.answer(Job(threads=1), request, parcel) for parcel in parcels), b""
    while some := list(islice(replies, FAN_IN)):
        total = merge(total, *some)
    return total


def merge(*replies: bytes) -> bytes:
    """The reply of several partitions."""
    some = [reply for reply in replies if reply]
    return _native.merge(Job(threads=1), some) if len(some) > 1 else b"".join(some)


def predictions(rows: Engine, predict: Callable[[Any], tuple[list[str], Any]]) -> Any:
    """The frame with the columns that `predict` gives for a table. It is computed when the engine needs it."""
    import pyarrow

    schema = rows.schema()
    names, values = predict(schema.empty_table())
    if taken := set(names) & set(schema.names):
        raise UsageError(f"the frame has a column {min(taken)!r} already, and a prediction needs that name; rename it")
    kind = pyarrow.string() if values.dtype == np.object_ else pyarrow.from_numpy_dtype(values.dtype)

    def arrays(table: Any, partition: int, first_row: int) -> dict[str, Any]:
        def place(row: re.Match[str]) -> str:
            return f"partition {partition} row {first_row + int(row[1])}"

        try:
            columns = predict(table)[1].T
        except DataError as error:
            raise DataError(re.sub(r"^(?:the table )?row (\d+)", place, str(error))) from None
        return {
            name: pyarrow.array(column, kind, from_pandas=True) for name, column in zip(names, columns, strict=True)
        }

    return rows.with_predictions(arrays, pyarrow.schema((name, kind) for name in names))
