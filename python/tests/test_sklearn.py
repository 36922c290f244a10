"""The estimators, against scikit-learn's checks and its own solvers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import implicit_sgd as sgd
from implicit_sgd.sklearn import Classifier, Regressor


def labels(y, count):
    return np.array(["b", "c", "a"])[np.digitize(y, np.quantile(y, np.arange(1, count) / count))]


@pytest.mark.filterwarnings("ignore::implicit_sgd.FitWarning")
@parametrize_with_checks([Regressor(), Classifier()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_regressor_is_the_elastic_net(line):
    ours = Regressor(alpha=0.1, l1_ratio=0.7, standardize=False).fit(*line)
    theirs = ElasticNet(alpha=0.1, l1_ratio=0.7, tol=1e-12).fit(*line)
    assert_allclose([ours.intercept_, *ours.coef_], [theirs.intercept_, *theirs.coef_], atol=1e-5)


@pytest.mark.parametrize(("count", "alpha"), [(2, 0), (2, 0.01), (3, 0), (3, 0.01)])
def test_the_classifier_is_logistic_regression(count, alpha, line):
    x, y, weights = line
    y = labels(y, count)
    ours = Classifier(alpha=alpha, standardize=False).fit(x, y, weights)
    theirs = LogisticRegression(C=1 / (alpha * weights.sum()) if alpha else np.inf, tol=1e-10).fit(x, y, weights)
    assert_allclose(ours.predict_proba(x), theirs.predict_proba(x), atol=1e-4)
    assert list(ours.predict(x)) == list(theirs.predict(x))
    assert_allclose(ours.decision_function(x), (x @ ours.coef_.T + ours.intercept_).squeeze())


def test_partial_fit_with_weights_is_least_squares(line):
    x, y, weights = line
    estimator = Regressor()
    for rows in np.array_split(np.arange(len(x)), 7):
        estimator.partial_fit(x[rows], y[rows], weights[rows])
    assert_allclose(estimator.coef_, LinearRegression().fit(*line).coef_, atol=1e-5)


@pytest.mark.parametrize("count", [2, 3])
def test_partial_fit_takes_classes_that_come_late(count, line):
    x, y = line[0], labels(line[1], count)
    estimator = Classifier()
    for rows in np.array_split(np.argsort(y)[::-1], 7):
        estimator.partial_fit(x[rows], y[rows], classes=np.unique(y))
    assert_allclose(estimator.predict_proba(x), Classifier().fit(x, y).predict_proba(x), atol=1e-3)


def test_a_class_that_has_not_come_has_no_probability(line):
    x, y = line[0], labels(line[1], 2)
    estimator = Classifier().partial_fit(x, y, classes=["a", "b", "c"])
    assert_allclose(estimator.predict_proba(x).mean(axis=0), [0, 0.5, 0.5], atol=1e-3)


def test_the_hinge_model_has_no_probabilities(line):
    x, y = line[0], labels(line[1], 2)
    estimator = Classifier("hinge", alpha=0.01).fit(x, y)
    assert not hasattr(estimator, "predict_proba")
    assert list(estimator.predict(x)) == list(np.where(estimator.decision_function(x) > 0, "c", "b"))


def test_a_grid_search_over_a_pipeline(line):
    search = GridSearchCV(make_pipeline(StandardScaler(), Regressor()), {"regressor__alpha": [10, 0.001, 1]})
    assert search.fit(*line[:2]).best_params_ == {"regressor__alpha": 0.001}


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("names", "term", "column"), [("x0 x1 x2 x3", "x1", 1), ("a b c d", "b", 1), ("a b c d", "x1", 0)]
)
def test_options_go_by_the_frames_names(method, names, term, column, line):
    frame, factors = pd.DataFrame(line[0], columns=names.split()), {term: 0}
    estimator = getattr(Regressor(alpha=100, l1_ratio=1, options={"penalty_factor": factors}), method)(frame, line[1])
    assert list(np.flatnonzero(estimator.coef_)) == [column]


@pytest.mark.filterwarnings("ignore:on a bound")
def test_a_bound_may_be_given_as_text(line):
    frame = pd.DataFrame(line[0], columns=["x0", "x1", "x2", "x3"])
    assert Regressor(options={"lower": ["x1=0"]}).fit(frame, line[1]).coef_[1] == 0


@pytest.mark.parametrize("count", [2, 4])
def test_an_ordinal_classifier_has_slopes_and_cut_points(count, line):
    x, y = line[0], np.digitize(line[1], np.quantile(line[1], np.arange(1, count) / count))
    estimator = Classifier("ordinal", alpha=0).fit(x, y)
    assert_allclose(estimator.coef_, [sgd.fit(x, y, model="ordinal").estimates[:4]], atol=1e-6)
    above = 1 - estimator.predict_proba(x).cumsum(axis=1)[:, :-1]
    assert_allclose(1 / (1 + np.exp(-x @ estimator.coef_.T - estimator.intercept_)), above, atol=1e-9)


def test_a_zero_inflated_regressor_has_the_slopes_of_its_counts(line):
    random, x = np.random.default_rng(3), line[0]
    y = random.poisson(np.exp(1 + x[:, 0] / 2)) * (random.random(len(x)) < 0.7)
    estimator = Regressor("zero-inflated-poisson").fit(x, y)
    assert_allclose(x @ estimator.coef_ + estimator.intercept_, estimator.result_.predict(x, type="link")[:, 0])


@pytest.mark.parametrize("count", [2, 3])
def test_a_first_batch_of_one_class_predicts_and_pickles(count, line):
    x, y = line[0], labels(line[1], count)
    first = y == "c"
    estimator = pickle.loads(pickle.dumps(Classifier().partial_fit(x[first], y[first], classes=np.unique(y))))
    assert set(estimator.predict(x)) == {"c"}
    assert_allclose(estimator.decision_function(x), (x @ estimator.coef_.T + estimator.intercept_).squeeze())
    estimator.partial_fit(x[~first], y[~first])
    assert_allclose(estimator.predict_proba(x), Classifier().fit(x, y).predict_proba(x), atol=1e-3)


def test_partial_fit_after_fit_warns_that_it_restarts(line):
    estimator = Regressor().fit(*line)
    with pytest.warns(UserWarning, match="new pass") as issued:
        estimator.partial_fit(*line)
    assert [warning.message.kind for warning in issued] == ["restarted"]
