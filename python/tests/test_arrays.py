"""NumPy and SciPy matrices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import command

import implicit_sgd as sgd
from implicit_sgd import _data

LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "swapped": lambda x: x.astype(">f8"),
    "single": lambda x: x.astype(np.float32),
    "lists": lambda x: x.tolist(),
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "single-csr": lambda x: sparse.csr_array(x.astype(np.float32)),
}


@pytest.mark.parametrize("convert", LAYOUTS.values(), ids=LAYOUTS)
def test_weighted_least_squares(convert, line):
    x, y, weights = line
    ones = np.column_stack([np.ones(len(x)), x])
    expected = np.linalg.solve(ones.T * weights @ ones, ones.T * weights @ y)
    fit = sgd.fit(convert(x), y, weights=weights)
    assert fit.names == ["(Intercept)", "x1", "x2", "x3", "x4"]
    assert_allclose(fit.estimates, expected, atol=1e-5)
    assert_allclose(fit.predict(convert(x)), ones @ expected, atol=1e-4)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_rows_are_lent_and_not_copied(precision, line):
    dense = line[0].astype(precision)
    compressed = sparse.csr_array(dense)
    assert np.shares_memory(_data.matrix(dense).values, dense)
    assert np.shares_memory(_data.matrix(compressed).values, compressed.data)
    assert np.shares_memory(_data.matrix(compressed).indices, compressed.indices)


@pytest.mark.parametrize(("model", "labels"), [("binomial", [-1, 1]), ("multinomial", [10, -3, 2])])
def test_classes_are_coded_as_in_a_table(model, labels, line):
    x = line[0]
    y = np.random.default_rng(2).choice(labels, len(x))
    table = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(y=y)
    fit, expected = sgd.fit(x, y, model=model), sgd.fit("y ~ .", table, model=model)
    assert (fit.names, fit.classes) == (expected.names, expected.classes)
    assert_allclose(fit.estimates, expected.estimates)
    assert list(fit.predict(x, type="class")) == list(expected.predict(table, type="class"))


def test_a_path_is_that_of_the_table(line):
    x, y, _ = line
    table = pd.DataFrame(x).assign(y=y)
    path, expected = sgd.path(x, y, folds=3, lambda_count=10), sgd.path("y ~ .", table, folds=3, lambda_count=10)
    assert_allclose(path.estimates, expected.estimates)
    assert path.lambda_min == expected.lambda_min


def test_the_command_predicts_from_the_saved_model(line, tmp_path):
    fit = sgd.fit(*line[:2], no_intercept=True, save=tmp_path / "model.json")
    (tmp_path / "new.svm").write_text("0 1:2 4:1\n")
    predicted = command("predict", tmp_path / "model.json", tmp_path / "new.svm").split()[1]
    assert_allclose(float(predicted), fit.estimates @ [2, 0, 0, 1])


def test_bad_arrays_are_refused(line, trial):
    x, y, _ = line
    with pytest.raises(sgd.DataError, match="300 rows"):
        sgd.fit(x, y[1:])
    with pytest.raises(sgd.DataError, match="real numbers"):
        sgd.fit(x * 1j, y)
    with pytest.raises(sgd.DataError, match="no rows"):
        sgd.fit(x[:0], y[:0])
    with pytest.raises(sgd.DataError, match="3 columns"):
        sgd.fit(x, y).predict(x[:, :3])
    with pytest.raises(sgd.UsageError, match="named columns"):
        sgd.fit("y ~ a", trial).predict(x[:, :1])
    with pytest.raises(sgd.DataError, match="row 3: the response"):
        sgd.fit(x, np.ma.masked_array(y, np.arange(300) == 3))
    x[7, 2] = np.nan
    with pytest.raises(sgd.DataError, match="row 7: x3"):
        sgd.fit(x, y)
