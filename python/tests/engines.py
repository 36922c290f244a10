"""Real engines with two worker processes each, and one way to drive both."""

import os
import sys
import time
from contextlib import contextmanager
from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import psutil
import pyarrow
from dask import delayed
from numpy.testing import assert_allclose

from implicit_sgd import _cluster


def slices(frame, count):
    """Consecutive rows. With more than two slices, the second is empty."""
    ends = np.linspace(0, len(frame), count + 1).astype(int)
    if count > 2:
        ends[2] = ends[1]
    return [frame.iloc[start:end] for start, end in pairwise(ends)]


def dask_frame(frame, count):
    return dd.from_delayed([delayed(rows) for rows in slices(frame, count)], meta=frame.iloc[:0], verify_meta=False)


class OnDask:
    def __init__(self):
        from distributed import Client, LocalCluster

        self.cluster = LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        )
        self.client = Client(self.cluster)

    frame = staticmethod(dask_frame)

    def collect(self, frame):
        return frame.compute()

    def with_noise(self, frame, column):
        """The column is drawn anew whenever it is computed."""
        return frame.map_partitions(lambda rows: rows.assign(**{column: np.random.default_rng().random(len(rows))}))

    def workers(self):
        self.client.wait_for_workers(2)
        return list(self.client.run(os.getpid).values())

    def cached(self):
        return sum(map(len, self.client.has_what().values()))

    def close(self):
        self.client.close()
        self.cluster.close()


class OnSpark:
    def __init__(self, megabytes=512):
        os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
        # Short tests do not repay Java's best compiler.
        os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
        from pyspark.sql import SparkSession

        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.executor.memory": f"{megabytes}m",
            "spark.executorEnv.PYTHONPATH": os.environ.get("PYTHONPATH", ""),
            "spark.log.level": "OFF",
            "spark.sql.execution.arrow.pyspark.enabled": "true",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
        }
        self.spark = SparkSession.builder.master(f"local-cluster[2,1,{megabytes}]").config(map=settings).getOrCreate()

    def frame(self, frame, count):
        parts = [pyarrow.Table.from_pandas(frame, preserve_index=False).take(rows) for rows in self._rows(frame, count)]
        schema = self.spark.createDataFrame(parts[0].slice(0, 0)).schema

        def rows(indices):
            return (batch for index in indices for at in index["id"].to_pylist() for batch in parts[at].to_batches())

        return self.spark.range(count, numPartitions=count).mapInArrow(rows, schema)

    @staticmethod
    def _rows(frame, count):
        return [np.asarray(rows.index, np.int64) for rows in slices(frame.reset_index(drop=True), count)]

    def collect(self, frame):
        return frame.toPandas()

    def with_noise(self, frame, column):
        at = frame.columns.index(column)

        def noisy(batches):
            return (
                rows.set_column(at, column, pyarrow.array(np.random.default_rng().random(len(rows))))
                for rows in batches
            )

        return frame.mapInArrow(noisy, frame.schema)

    def workers(self):
        """Among the processes that this session started."""
        started = psutil.Process(self.spark.sparkContext._gateway.proc.pid).children(recursive=True)
        return [
            each.pid for each in started if each.status() != "zombie" and "ExecutorBackend" in " ".join(each.cmdline())
        ]

    def cached(self):
        return self.spark.sparkContext._jsc.getPersistentRDDs().size()

    def close(self):
        self.spark.stop()


@contextmanager
def watching_jobs(before=lambda number: None):
    """Gives the list of the requests that fits make meanwhile, and calls `before` ahead of each."""
    requests, original = [], _cluster.engine

    def engine(data):
        rows = original(data)
        if rows is None:
            return None
        cached = rows.cached

        @contextmanager
        def watched(*arguments):
            with cached(*arguments) as run:

                def counted(request):
                    requests.append(request)
                    before(len(requests))
                    return run(request)

                yield counted

        rows.cached = watched
        return rows

    _cluster.engine = engine
    try:
        yield requests
    finally:
        _cluster.engine = original


def eventually(condition):
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.1)
    return False


def assert_same_fit(fit, local, within=1e-3):
    """The estimates are within so many standard errors, and all else agrees as closely."""
    assert fit.names == local.names
    assert np.allclose(
        fit.estimates, local.estimates, rtol=1e-9, atol=within * np.nan_to_num(local.std_errors, nan=1), equal_nan=True
    )
    assert_allclose(fit.std_errors, local.std_errors, rtol=within)
    ours, theirs = fit.to_dict(), local.to_dict()
    for field in "rows", "rows_dropped", "converged", "clusters", "warnings":
        assert ours[field] == theirs[field], field
    for field in "deviance", "null_deviance", "log_likelihood", "dispersion":
        assert (ours[field] is None) == (theirs[field] is None), field
        assert_allclose(ours[field] or 0, theirs[field] or 0, rtol=1e-6, err_msg=field)
