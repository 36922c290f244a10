"""Fits on Spark."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any

import pyarrow
from pyspark import RDD, StorageLevel, TaskContext
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type
from pyspark.sql.types import StructType

from . import _cluster
from ._errors import UsageError


class Spark:
    """A Spark data frame as an `Engine`."""

    def __init__(self, frame: Any) -> None:
        if not isinstance(frame, DataFrame):
            raise UsageError(
                f"a {type(frame).__name__} cannot be used; give a pyspark.sql.DataFrame, as from to_spark()"
            )
        self._frame = frame

    def schema(self) -> Any:
        zone = self._frame.sparkSession.conf.get("spark.sql.session.timeZone")
        return pyarrow.schema((field.name, _arrow_type(field.dataType, zone)) for field in self._frame.schema)

    @contextmanager
    def cached(self, columns: list[int], recipe: bytes) -> Iterator[Callable[[bytes], bytes]]:
        if self._frame.isStreaming or ".connect." in type(self._frame).__module__:
            raise UsageError("a fit caches an RDD, which a streaming frame and Spark Connect do not have")

        names = ["`" + self._frame.columns[at].replace("`", "``") + "`" for at in columns]
        session = self._frame.sparkSession
        with _sql_settings(session):
            schema, messages = _arrow_messages(self._frame.select(names))

        def pack(partition: int, own: Iterable[bytes]) -> Iterator[bytes]:
            batches = (pyarrow.ipc.read_record_batch(pyarrow.py_buffer(message), schema) for message in own)
            return _cluster.parcels(recipe, batches, partition)

        def run(request: bytes) -> bytes:
            replies = parcels.mapPartitions(lambda own: [_cluster.answer(request, own)])
            with _sql_settings(session):
                return replies.treeAggregate(b"", _cluster.merge, _cluster.merge)

        # At the other levels Spark compresses the parcels, and each job would have to undo that.
        parcels = messages.mapPartitionsWithIndex(pack).persist(StorageLevel.MEMORY_AND_DISK_DESER)
        try:
            yield run
        finally:
            parcels.unpersist()

    def with_predictions(self, predict: _cluster.Predict, types: Any) -> Any:
        def extend(batches: Iterable[Any]) -> Iterator[Any]:
            first_row = 0
            for batch in batches:
                arrays = predict(pyarrow.record_batch(batch.columns, names), _partition(), first_row)
                yield pyarrow.record_batch([*batch.columns, *arrays.values()], [*batch.schema.names, *arrays])
                first_row += batch.num_rows

        # `mapInArrow` takes a dot in a column's name for the way into a struct.
        names = self._frame.columns
        numbered = self._frame.toDF(*(f"_{at}" for at in range(len(names))))
        extended = numbered.mapInArrow(extend, StructType([*numbered.schema, *from_arrow_schema(types)]))
        return extended.toDF(*names, *types.names)


@contextmanager
def _sql_settings(session: Any) -> Iterator[None]:
    """Gives the session's settings to the tasks that this thread starts meanwhile.

    Spark does so for a frame's own actions but not for an RDD's, whose tasks would parse and cast by the defaults.
    """
    context = session.sparkContext
    settings = {key: value for key, value in session.conf.getAll.items() if key.startswith("spark")}
    before = {key: context.getLocalProperty(key) for key in settings}
    try:
        for key, value in settings.items():
            context.setLocalProperty(key, value)
        yield
    finally:
        for key, value in before.items():
            context.setLocalProperty(key, value)


def _arrow_messages(frame: Any) -> tuple[Any, "RDD[bytes]"]:
    """The schema, and the rows as Arrow's messages.

    The public way, `mapInArrow(...).rdd`, sends the rows to Python twice and pickles bytes as text. That takes five
    times as long.
    """
    messages = frame._jdf.toArrowBatchRdd().toJavaRDD()
    return frame.limit(0).toArrow().schema, RDD(messages, frame.sparkSession.sparkContext, NoOpSerializer())


def _partition() -> int:
    task = TaskContext.get()
    return task.partitionId() if task else 0


def _arrow_type(kind: Any, zone: str | None) -> Any:
    """One that Arrow lacks counts as a list, which no model can use."""
    # Later versions of PySpark take a zone, and need it for a timestamp.
    keywords: dict[str, Any] = {"timezone": zone} if "timezone" in signature(to_arrow_type).parameters else {}
    try:
        return to_arrow_type(kind, **keywords)
    except TypeError:
        return pyarrow.list_(pyarrow.null())
