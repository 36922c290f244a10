"""Fits on Dask."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from typing import Any

import pandas
import pyarrow
from dask.base import compute, persist
from dask.delayed import delayed

from . import _cluster, _data, _objects
from ._errors import DataError

GROUP = 64
"""The most partitions that are joined. Scheduling a task takes far longer than a small partition's work."""

SMALL_BYTES = _cluster.PARCEL_BYTES // GROUP
"""A partition of fewer bytes of numbers is joined to its like neighbours."""

Parcels = list[bytes]


class Dask:
    """A Dask data frame as an `Engine`. It runs on the current scheduler."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def schema(self) -> Any:
        # An empty column of objects shows no type. It is nearly always text.
        fields = _data.from_pandas(self._frame._meta).schema
        return pyarrow.schema(
            field.with_type(pyarrow.string()) if field.type == pyarrow.null() else field for field in fields
        )

    @contextmanager
    def cached(self, columns: list[int], recipe: bytes) -> Iterator[Callable[[bytes], bytes]]:
        def run(request: bytes) -> bytes:
            # As a task of its own it is sent to the scheduler once.
            shared = delayed(request, traverse=False)
            replies = [delayed(_cluster.answer)(shared, partition) for partition in parcels]
            while len(replies) > 1:
                starts = range(0, len(replies), _cluster.FAN_IN)
                replies = [delayed(_cluster.merge)(*replies[start : start + _cluster.FAN_IN]) for start in starts]
            return bytes(replies[0].compute()) if replies else b""

        partitions = self._frame[list(self._frame.columns[columns])].to_delayed()
        texts = tuple(kind in (pyarrow.string(), pyarrow.large_string()) for kind in self.schema().types)
        pack = partial(_pack, recipe, [texts[at] for at in columns])
        is_joined = len(partitions) > GROUP
        first_step = delayed(partial(_pack_if_large, pack) if is_joined else pack)
        parcels = list(persist(*(first_step(rows, index) for index, rows in enumerate(partitions))))
        sizes: list[int | None] = []
        try:
            if is_joined:
                sizes += compute(*map(delayed(_rows_if_small), parcels))
                joined = (delayed(_pack_all)(pack, run[0], *(parcels[at] for at in run)) for run in _runs(sizes))
                parcels, apart = list(persist(*joined)), parcels
                _release(apart)
            yield run
        except DataError as error:
            if not any(sizes):
                raise
            raise DataError(_in_own_partition(str(error), sizes)) from None
        finally:
            _release(parcels)

    def with_predictions(self, predict: _cluster.Predict, types: Any) -> Any:
        def extend(rows: Any, partition_info: Any = None) -> Any:
            arrays = predict(_data.from_pandas(rows), (partition_info or {}).get("number", 0), 0)
            return rows.assign(**{name: array.to_pandas().array for name, array in arrays.items()})

        empty = types.empty_table().to_pandas()
        return self._frame.map_partitions(
            extend, meta=self._frame._meta.assign(**{name: empty[name].array for name in empty})
        )


def _pack(recipe: bytes, are_texts: list[bool], rows: Any, index: int) -> Parcels:
    table = _data.from_pandas(rows)
    # In a partition of a column of objects all cells may be logicals, which are `True` and `False` in the others.
    for at, field in enumerate(table.schema):
        if are_texts[at] and field.type == pyarrow.bool_():
            table = table.set_column(at, field.name, pyarrow.array(_objects.texts(table[at].to_pylist())))
    return list(_cluster.parcels(recipe, table.to_batches(), index))


def _pack_if_large(pack: Callable[[Any, int], Parcels], rows: Any, index: int) -> Any:
    """A small partition stays a frame, to be packed with its neighbours."""
    return rows if 8 * rows.size < SMALL_BYTES else pack(rows, index)


def _rows_if_small(partition: Any) -> int | None:
    return None if isinstance(partition, list) else len(partition)


def _runs(sizes: list[int | None]) -> Iterator[list[int]]:
    """The partitions that share a task: small neighbours, or a large one alone."""
    for is_large, run in groupby(range(len(sizes)), lambda at: sizes[at] is None):
        indices, length = list(run), 1 if is_large else GROUP
        yield from (indices[start : start + length] for start in range(0, len(indices), length))


def _pack_all(pack: Callable[[Any, int], Parcels], first: int, *partitions: Any) -> Parcels:
    """Joins only frames of the same types, since pandas would change any that differ."""
    if isinstance(partitions[0], list):
        return partitions[0]
    parcels = []
    for _, run in groupby(enumerate(partitions, first), lambda own: _types(own[1])):
        indices, frames = zip(*run, strict=True)
        parcels += pack(pandas.concat(frames, ignore_index=True), indices[0])
    return parcels


def _types(rows: Any) -> list[Any]:
    """Categories count in their order, which their types' equality ignores."""
    return [(repr(kind), list(getattr(kind, "categories", ()))) for kind in rows.dtypes]


def _in_own_partition(message: str, sizes: list[int | None]) -> str:
    """Joined partitions count their rows on from the first of them."""

    def place(found: re.Match[str]) -> str:
        partition, row = int(found[1]), int(found[3])
        while partition + 1 < len(sizes) and (size := sizes[partition]) is not None and row > size:
            partition, row = partition + 1, row - size
        return f"partition {partition}{found[2]} row {row}"

    return re.sub(r"\bpartition (\d+)([:,]?) row (\d+)", place, message, count=1)


def _release(parcels: list[Any]) -> None:
    """An exception's traceback may hold on to futures, so they are not left to be collected."""
    for task in (task for partition in parcels for task in partition.dask.values()):
        if hasattr(task, "release"):
            task.release()
    parcels.clear()
