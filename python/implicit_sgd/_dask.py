"""Fits on Dask."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow
from dask.base import persist
from dask.delayed import delayed

from . import _cluster, _data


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
        parcels = list(persist(*(delayed(_pack)(recipe, rows, index) for index, rows in enumerate(partitions))))
        try:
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


def _pack(recipe: bytes, rows: Any, index: int) -> list[bytes]:
    return list(_cluster.parcels(recipe, _data.from_pandas(rows).to_batches(), index))


def _release(parcels: list[Any]) -> None:
    """An exception's traceback may hold on to futures, so they are not left to be collected."""
    for task in (task for partition in parcels for task in partition.dask.values()):
        if hasattr(task, "release"):
            task.release()
    parcels.clear()
