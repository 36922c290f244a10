"""One pass over batches."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import TRIAL, command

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
    with pytest.raises(sgd.UsageError, match="no weights"):
        sgd.Stream().update(sparse.csr_array(x), y, weights)
