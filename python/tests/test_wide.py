"""One pass over wide, sparse rows, from streams and from scikit-learn."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import OneHotEncoder

import implicit_sgd as sgd
from implicit_sgd.sklearn import Classifier, Regressor

LEARNT, SPREAD = 20_000, 0.5
BATCHES = np.array_split(np.arange(LEARNT), 23)


@pytest.fixture(scope="module")
def clicks():
    """Three factors of up to 3,000 uneven levels, as labels and as dummies."""
    rng = np.random.default_rng(1)
    shares = 1 / np.arange(1, 3001)
    labels = rng.choice(3000, (2 * LEARNT, 3), p=shares / shares.sum())
    eta = rng.normal(0, SPREAD, (3, 3000))[np.arange(3), labels].sum(axis=1) - 1.5
    y = (rng.random(len(eta)) < 1 / (1 + np.exp(-eta))).astype(float)
    return labels, OneHotEncoder().fit_transform(labels), y


def share(probabilities, x, y):
    """Of the held-out gain of scikit-learn's exact fit under the true prior."""
    exact = LogisticRegression(C=SPREAD**2, tol=1e-8, max_iter=999).fit(x[:LEARNT], y[:LEARNT])
    losses = (np.full(LEARNT, y[:LEARNT].mean()), probabilities, exact.predict_proba(x[LEARNT:]))
    constant, ours, best = (log_loss(y[LEARNT:], each) for each in losses)
    return (constant - ours) / (constant - best)


def test_a_weighted_sparse_stream_equals_the_whole_through_a_pickle(clicks):
    _, x, y = clicks
    weights = np.arange(LEARNT) % 3
    options = {"model": "binomial", "se": "none"}
    whole = sgd.fit(x[:LEARNT], y[:LEARNT], weights=weights, passes=1, order="given", **options)
    stream = sgd.Stream(**options)
    for index, rows in enumerate(BATCHES):
        stream.update(x[rows], y[rows], weights[rows])
        stream = pickle.loads(pickle.dumps(stream)) if index in (0, 9) else stream
    fit = stream.result()
    assert_array_equal(fit.estimates, whole.estimates)
    assert (fit.route, fit.progressive) == ("diagonal", whole.progressive)
    assert fit.progressive["recent"]["loss"] < fit.progressive["recent"]["constant_loss"]
    assert "a constant" in fit.plot().svg


def test_frames_bring_new_levels_at_any_width(clicks):
    labels, _, y = clicks
    # The commonest level sorts last, so that the reference keeps changing.
    frame = pd.DataFrame({name: [f"L{9999 - label}" for label in labels[:LEARNT, j]] for j, name in enumerate("abc")})
    frame["y"] = y[:LEARNT]
    stream = sgd.Stream("y ~ a + b + c", model="binomial", se="none")
    for rows in [np.arange(50), *np.array_split(np.arange(50, LEARNT), 23)]:
        stream.update(frame.iloc[rows])
    whole = sgd.fit("y ~ a + b + c", frame, model="binomial", se="none", passes=1, order="given")
    assert stream.result().names == whole.names
    assert_allclose(stream.result().estimates, whole.estimates, atol=1e-9)


def test_the_default_classifier_warns_of_rare_dummies(clicks):
    _, x, y = clicks
    with pytest.warns(sgd.FitWarning, match='alpha="auto"') as caught:
        default = Classifier().fit(x[:LEARNT], y[:LEARNT])
    assert "rare-columns" in [warning.message.kind for warning in caught]
    assert share(default.predict_proba(x[LEARNT:]), x, y) < 0


def test_an_automatic_alpha_has_the_gain_of_the_true_prior(clicks):
    _, x, y = clicks
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        exact, streamed = Classifier(alpha="auto").fit(x[:LEARNT], y[:LEARNT]), Classifier(alpha="auto")
        for rows in BATCHES:
            streamed.partial_fit(x[rows], y[rows], classes=[0, 1])
        for estimator in (exact, streamed):
            assert share(estimator.predict_proba(x[LEARNT:]), x, y) > 0.95
            assert 0.5 < estimator.alpha_ * LEARNT * SPREAD**2 < 2
    assert exact.result_.converged


def test_an_automatic_alpha_does_not_depend_on_units(line):
    x, y, weights = line
    units = 10.0 ** (3 * np.arange(x.shape[1]))
    plain, scaled = (Regressor(alpha="auto").fit(*data, weights) for data in ((x, y), (x * units + 100, 7 * y)))
    assert_allclose(scaled.coef_ * units / 7, plain.coef_, rtol=1e-4)
    assert Classifier(alpha="auto").fit(x, np.digitize(y, np.quantile(y, [0.3, 0.7]))).coef_.shape == (3, x.shape[1])
    with pytest.raises(sgd.UsageError, match="l1_ratio"):
        Regressor(alpha="auto", l1_ratio=0.5).fit(x, y)
