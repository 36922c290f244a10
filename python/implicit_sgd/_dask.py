"""Fits on Dask."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow
from dask.base import compute, persist
from dask.delayed import delayed

from . import _cluster, _data, _objects

GROUP = 64
"""The most partitions that share a task. Scheduling one takes far longer than a small partition's work."""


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
        parcels = list(persist(*(delayed(pack)(rows, index) for index, rows in enumerate(partitions))))
        try:
            groups = _groups(parcels)
            if len(groups) < len(parcels):
                parcels, apart = list(persist(*(delayed(_joined)(*group) for group in groups))), parcels
                _release(apart)
            yield run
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


def _pack(recipe: bytes, are_texts: list[bool], rows: Any, index: int) -> list[bytes]:
    table = _data.from_pandas(rows)
    # In a partition of a column of objects all cells may be logicals, which are `True` and `False` in the others.
    for at, field in enumerate(table.schema):
        if are_texts[at] and field.type == pyarrow.bool_():
            table = table.set_column(at, field.name, pyarrow.array(_objects.texts(table[at].to_pylist())))
    return list(_cluster.parcels(recipe, table.to_batches(), index))


def _groups(partitions: list[Any]) -> list[list[Any]]:
    """Runs of neighbouring partitions that are small enough to share their tasks."""
    if len(partitions) <= GROUP:
        return [[partition] for partition in partitions]
    groups: list[list[Any]] = []
    room = 0
    for partition, size in zip(partitions, compute(*map(delayed(_size), partitions)), strict=True):
        if not groups or size > room or len(groups[-1]) == GROUP:
            groups.append([])
            room = _cluster.PARCEL_BYTES
        groups[-1].append(partition)
        room -= size
    return groups


def _size(parcels: list[bytes]) -> int:
    return sum(map(len, parcels))


def _joined(*partitions: list[bytes]) -> list[bytes]:
    return [parcel for partition in partitions for parcel in partition]


def _release(parcels: list[Any]) -> None:
    """An exception's traceback may hold on to futures, so they are not left to be collected."""
    for task in (task for partition in parcels for task in partition.dask.values()):
        if hasattr(task, "release"):
            task.release()
    parcels.clear()
