"""The estimators, against scikit-learn's checks and its own solvers."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression, PoissonRegressor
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


@pytest.fixture
def policies():
    random = np.random.default_rng(4)
    frame = pd.DataFrame({"car age": random.normal(size=600), "y": random.normal(size=600)})
    frame["zone"] = pd.Categorical(random.choice([30, 10, 20], 600), [30, 10, 20])
    frame["fuel: kind"] = random.choice(["petrol", "diesel"], 600)
    frame["time"] = np.log(random.uniform(0.1, 1, 600))
    return frame, random.poisson(np.exp(1 + frame["time"] + 0.3 * frame["car age"] + 0.5 * (frame["zone"] == 10)))


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_keeps_its_names_factors_and_offset(method, library, policies):
    frame, claims = policies
    dummies = [frame["zone"] == 10, frame["zone"] == 20, frame["fuel: kind"] == "petrol"]
    x, exposure = np.column_stack([frame["car age"], frame["y"], *dummies]), np.exp(frame["time"])
    right = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(x, claims / exposure, exposure)
    if library == "polars":
        frame = pl.from_pandas(frame.astype({"zone": str})).cast({"zone": pl.Enum(["30", "10", "20"])})
    estimator = pickle.loads(pickle.dumps(getattr(Regressor("poisson", offset="time"), method)(frame, claims)))
    assert estimator.coef_names_ == ["`car age`", "y", "zone10", "zone20", "`fuel: kind`petrol"]
    assert estimator.result_.names[1:] == estimator.coef_names_
    assert_allclose([estimator.intercept_, *estimator.coef_], [right.intercept_, *right.coef_], atol=1e-5)
    assert_allclose(estimator.predict(frame), right.predict(x) * exposure, rtol=1e-4)


def test_an_offset_may_be_a_column_of_a_matrix(line):
    x, y, _ = line
    estimator = Regressor(offset=1).fit(x, y)
    assert_allclose(estimator.coef_, LinearRegression().fit(x[:, [0, 2, 3]], y - x[:, 1]).coef_)
    assert_allclose(estimator.predict(x), x[:, [0, 2, 3]] @ estimator.coef_ + estimator.intercept_ + x[:, 1])


@pytest.mark.parametrize("alpha", [0.01, "auto"])
def test_a_classifier_takes_factors_in_a_grid_search(alpha, policies):
    frame, y = policies[0], np.minimum(policies[1], 2)
    estimator = GridSearchCV(Classifier(), {"alpha": [alpha]}, error_score="raise").fit(frame, y).best_estimator_
    x = np.column_stack([frame.iloc[:, :2], frame["zone"] == 10, frame["zone"] == 20, frame.iloc[:, 3] == "petrol"])
    assert estimator.coef_names_ == ["`car age`", "y", "zone10", "zone20", "`fuel: kind`petrol", "time"]
    scores = np.column_stack([x, frame["time"]]) @ estimator.coef_.T + estimator.intercept_
    assert_allclose(estimator.decision_function(frame), scores, atol=1e-12)


@pytest.mark.parametrize(
    "names", [["a", "b", "c", "d"], ["y", "weight", "if", "pi"], ["_a", ".", "T", "1"], ["A", "a", "x`\\", "2 | b"]]
)
def test_a_frame_of_numbers_is_fitted_as_its_matrix(names, line):
    x, y, weights = line
    estimator = Regressor(options={"se": "auto"})
    plain, named = (clone(estimator).fit(own, y, weights) for own in (x, pd.DataFrame(x, columns=names)))
    assert_allclose(named.coef_, plain.coef_)
    assert_allclose(named.result_.predict(x), plain.predict(x))
    assert_allclose(named.result_.test("x2"), plain.result_.test("x2"))
    assert_allclose(named.result_.test(names[2]), plain.result_.test("x3"))


@pytest.mark.parametrize(("column", "words"), [("y", "NaN"), ("zone", "row 5: 'zone' has no value")])
def test_a_missing_value_in_a_frame_is_an_error(column, words, policies):
    frame, claims = policies
    frame.loc[5, column] = np.nan
    with pytest.raises(ValueError, match=words):
        Regressor().fit(frame, claims)


@pytest.mark.parametrize("offset", ["zone", "nothing", 9])
def test_an_offset_must_be_a_column_of_numbers(offset, policies):
    with pytest.raises(sgd.UsageError, match="offset is"):
        Regressor(offset=offset).fit(*policies)


@pytest.mark.parametrize("odd", ["TRUE", "", " a"])
def test_a_name_that_no_formula_can_spell_leaves_the_columns_numbered(odd, line):
    estimator = Regressor().fit(pd.DataFrame(line[0], columns=["a", "b", "c", odd]), line[1])
    assert estimator.coef_names_ == ["x1", "x2", "x3", "x4"]
    assert_allclose(estimator.coef_, LinearRegression().fit(*line[:2]).coef_)


def test_the_widest_frame_that_keeps_its_names():
    x = np.random.default_rng(0).normal(size=(30, 4096))
    frame, estimator = pd.DataFrame(x).add_prefix("column "), Regressor(alpha=0.5, l1_ratio=1)
    named = clone(estimator).fit(frame, x[:, 7])
    assert named.coef_names_[7] == "`column 7`"
    assert_allclose(named.coef_, estimator.fit(x, x[:, 7]).coef_, atol=1e-6)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(("model", "count"), [("auto", 2), ("auto", 3), ("hinge", 2), ("ordinal", 3)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_classifier_is_the_same_on_a_frame(method, model, count, fit_intercept, line):
    x, y = line[0], labels(line[1], count)
    frame, classes = pd.DataFrame(x, columns=list("abcd")), {"classes": np.unique(y)} if method != "fit" else {}
    estimator = Classifier(model, alpha=0.01, fit_intercept=fit_intercept or model == "ordinal")
    plain, named = (getattr(clone(estimator), method)(own, y, **classes) for own in (x, frame))
    assert named.coef_names_ == list("abcd")
    assert_allclose(named.coef_, plain.coef_, atol=1e-6)
    assert_allclose(named.intercept_, plain.intercept_, atol=1e-6)
    assert list(named.predict(frame)) == list(plain.predict(x))


def test_only_a_blank_label_is_missing():
    frame, y = pd.DataFrame({"country": ["DE", "NA", "null", "ZA"] * 5}), np.tile([1.0, 2.0, 3.0, 4.0], 5)
    y[:8] += np.repeat([0.1, -0.1], 4)
    assert_allclose(Regressor().fit(frame, y).predict(frame[:4]), [1, 2, 3, 4])
    frame.loc[6, "country"] = " "
    for own in (frame, frame.astype("category"), pl.from_pandas(frame)):
        with pytest.raises(sgd.DataError, match="row 6: 'country' has no value"):
            Regressor().fit(own, y)
