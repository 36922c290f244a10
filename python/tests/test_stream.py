"""One pass over batches."""

import json
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import TRIAL, command, timeless

import implicit_sgd as sgd


def test_batches_give_the_commands_one_pass_through_a_pickle_and_a_file(trial, tmp_path):
    flags = ["--formula", "count ~ a + group", "--model", "poisson", "--passes", 1, "--order", "given", "--json"]
    expected = [term["estimate"] for term in json.loads(command("fit", TRIAL, *flags))["coefficients"]]
    stream = sgd.Stream("count ~ a + group", model="poisson").update(trial[:100])
    stream = pickle.loads(pickle.dumps(stream)).update(trial[100:250])
    stream.result().save(tmp_path / "model.json")
    assert_allclose(stream.update(trial[250:]).result().estimates, expected, rtol=1e-6)
    assert_allclose(sgd.fit(None, trial[250:], resume=tmp_path / "model.json").estimates, expected, rtol=1e-6)


@pytest.mark.parametrize("first", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("second", [np.asarray, sparse.csr_array])
def test_a_short_stream_of_matrices_is_the_exact_fit(first, second, line):
    x, y, _ = line
    begun = sgd.Stream().update(first(x[:100]), y[:100]).result()
    fit = sgd.Stream(resume=begun).update(second(x[100:]), y[100:]).result()
    ones = np.column_stack([np.ones(len(x)), x])
    assert_allclose(fit.predict(x), ones @ np.linalg.lstsq(ones, y)[0], atol=1e-5)


def test_batches_that_do_not_belong_are_refused(line):
    x, y, weights = line
    with pytest.raises(sgd.DataError, match="no rows"):
        sgd.Stream("y ~ a").result()
    with pytest.raises(sgd.UsageError, match="takes tables"):
        sgd.Stream("y ~ a").update(x, y)
    with pytest.raises(sgd.DataError, match="4 columns"):
        sgd.Stream().update(x[:, :3], y).update(x, y)
    with pytest.raises(sgd.DataError, match="no weights"):
        sgd.Stream(method="ai-sgd").update(sparse.csr_array(x), y, weights).update(sparse.csr_array(x), y, weights)


def counts(rows):
    random = np.random.default_rng(2)
    columns = {"y": random.poisson(2, rows), "x": random.normal(size=rows), "g": random.choice(["b", "c"], rows)}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("method", ["block", "ai-sgd"])
@pytest.mark.parametrize("rows", [5, 30_000])
def test_a_rejected_batch_leaves_no_row_and_no_level(method, rows):
    stream, untouched = (sgd.Stream("y ~ x + g", model="poisson", method=method).update(counts(3000)) for _ in "ab")
    batch = counts(rows).assign(g="a" if method == "block" else "b")
    batch.loc[rows - 1, "y"] = -1
    with pytest.raises(sgd.DataError, match=f"row {rows}"):
        stream.update(pa.table(batch).to_reader(max_chunksize=4000))
    fits = [timeless(each.update(counts(100)).result().to_dict()) for each in (stream, untouched)]
    assert fits[0] == fits[1]


def test_a_rejected_first_batch_decides_nothing(line):
    x, y, _ = line
    stream = sgd.Stream(model="poisson")
    with pytest.raises(sgd.DataError):
        stream.update(x[:, :2], -np.ones(len(y)))
    stream = pickle.loads(pickle.dumps(stream))
    assert len(stream.update(x, np.round(abs(y))).result().names) == 5


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), SystemExit(4)])
def test_an_interrupted_batch_leaves_no_row(stop):
    batch = pa.record_batch(counts(8000))

    def batches():
        yield from [batch] * 6
        raise stop

    stream = sgd.Stream("y ~ x + g").update(counts(100))
    with pytest.raises(type(stop)) as raised:
        stream.update(pa.RecordBatchReader.from_batches(batch.schema, batches()))
    assert raised.value.args == stop.args
    assert stream.result().to_dict()["rows"] == 100


def test_a_stream_is_not_saved_over_another_runs_rows(tmp_path):
    file = tmp_path / "model.json"
    sgd.Stream("y ~ x").update(counts(100)).result().save(file)
    one, other = sgd.Stream(resume=file), sgd.Stream(resume=file)
    for _ in range(2):
        one.update(counts(10)).result().save(file)
    with pytest.raises(sgd.DataError, match="saved again"):
        other.update(counts(50)).result().save(file)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: sgd.fit(None, counts(1000), resume=file, save=file), range(3)))
    assert sgd.load(file).to_dict()["rows"] == 3120


def test_a_reader_is_read_on_the_callers_thread():
    batch, threads = pa.record_batch(counts(100)), set()

    def batches():
        for _ in range(3):
            threads.add(threading.get_ident())
            yield batch

    def reader():
        return pa.RecordBatchReader.from_batches(batch.schema, batches())

    assert len(sgd.fit("y ~ x", reader()).predict(reader())) == 300
    sgd.Stream("y ~ x").update(reader())
    assert threads == {threading.get_ident()}
