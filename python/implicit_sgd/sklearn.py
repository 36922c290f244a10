"""Estimators for scikit-learn, which this module alone needs."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets, unique_labels
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _fit, _prior, _terms
from ._data import Floats
from ._errors import DataError, UsageError, warn
from ._results import Fit
from ._stream import Stream

__all__ = ["Classifier", "Regressor"]

_MATRIX = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}

_MANY_CLASSES = ("multinomial", "ordinal")
"""The models that take more than two classes."""

_EARLY_VALUES = 1 << 24
"""The most values in the batches of one class that a classifier keeps, so that it can be pickled: 128 MB of doubles."""


Alpha = float | Literal["auto"]


class _Estimator(BaseEstimator):
    """A model on a matrix. Subclasses say which, and how its responses are coded."""

    model: str
    alpha: Alpha
    l1_ratio: float
    fit_intercept: bool
    standardize: bool
    options: Mapping[str, Any] | None

    _stream: Stream | None = None
    _result: Fit | None = None

    _alpha: float | None = None
    """What `fit` chose."""

    _weight = 0.0
    """That of the rows that `partial_fit` has had."""

    def _model(self) -> str:
        return str((self.options or {}).get("model", self.model))

    def _chooses_alpha(self) -> bool:
        if isinstance(self.alpha, str) and (self.alpha != "auto" or self.l1_ratio != 0):
            raise UsageError(f'alpha is {self.alpha!r}, but must be a number, or "auto" with an l1_ratio of 0')
        return isinstance(self.alpha, str)

    def _warn_of_rare_columns(self, x: Any) -> None:
        if self.standardize and not self._chooses_alpha() and self.alpha != 0 and (count := _prior.rare_columns(x)):
            warn(
                f"{count} of {x.shape[1]} columns are in only a few rows, and standardising leaves those all but "
                'unpenalised, so predictions may be worse than a constant; give alpha="auto", or standardize=False',
                "rare-columns",
            )

    def _keywords(self) -> dict[str, Any]:
        keywords = {"model": self._model(), "no_intercept": not self.fit_intercept, "se": "none"}
        if self._chooses_alpha():
            keywords |= {"method": "diagonal", "no_standardize": not self.standardize}
        elif self.alpha != 0:
            keywords |= {"lambda_": self.alpha, "alpha": self.l1_ratio, "no_standardize": not self.standardize}
        return {**keywords, **_terms.by_position(self.options or {}, getattr(self, "feature_names_in_", []))}

    def _fit(self, x: Any, y: Any, weights: Any) -> Self:
        self._stream = self._result = None
        if weights is not None and not np.any(np.asarray(weights)):
            raise DataError("all the weights are zero")
        self._warn_of_rare_columns(x)
        self._alpha = None
        keywords = self._keywords()
        if self._chooses_alpha():
            # One pass chooses the prior, and the exact fit under that prior is a little better than the pass's own.
            record = _fit.fit(x, y, weights=weights, **keywords).to_dict()
            self._alpha = _prior.precision(record) / (len(y) if weights is None else float(np.sum(weights)))
            keywords |= _prior.ridge(self._alpha, x, weights, self.standardize, self.fit_intercept)
            keywords |= self._penalised_model()
        self._result = _fit.fit(x, y, weights=weights, **keywords)
        return self

    def _penalised_model(self) -> dict[str, Any]:
        """The keywords that the model has only under a given penalty."""
        return {}

    def _update(self, x: Any, y: Any, weights: Any) -> Self:
        if self._stream is None:
            if self._result is not None:
                warn("partial_fit starts a new pass, without the rows that were given to fit", "restarted")
            self._warn_of_rare_columns(x)
            self._stream, self._alpha = Stream(**self._keywords()), None
            self._weight = 0.0
        self._result = None
        self._stream.update(x, y, weights)
        self._weight += len(y) if weights is None else float(np.sum(weights))
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return self._result is not None or self._stream is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def result_(self) -> Fit:
        """The whole fit. After `partial_fit` it is worked out when it is first needed."""
        check_is_fitted(self)
        if self._result is None:
            assert self._stream is not None
            self._result = self._stream.result()
        return self._result

    @property
    def alpha_(self) -> float:
        """The strength of the penalty: `alpha`, or else the one that was chosen."""
        check_is_fitted(self)
        if not isinstance(self.alpha, str):
            return self.alpha
        return _prior.precision(self.result_.to_dict()) / self._weight if self._alpha is None else self._alpha

    @property
    def n_iter_(self) -> int:
        """The passes over the rows."""
        return self.result_._analysis.passes

    def _terms(self) -> tuple[Floats, Floats]:
        """The intercept and the slopes of each linear predictor, with 0 for an aliased column."""
        estimates = np.frombuffer(self.result_._analysis.estimates)
        terms = np.array([name.rpartition(":")[2] for name in self.result_.names], str)
        # Cut points, which are named like `0|1`, and a model's other parameters are neither.
        is_slope = np.isin(terms, [f"x{number}" for number in range(1, self.n_features_in_ + 1)])
        slopes, intercepts = estimates[is_slope].reshape(-1, self.n_features_in_), estimates[terms == "(Intercept)"]
        return intercepts if len(intercepts) else np.zeros(len(slopes)), slopes

    def _predict(self, x: Any, scale: str) -> NDArray[Any]:
        result = self.result_
        return np.asarray(result.predict(validate_data(self, x, reset=False, **_MATRIX), type=scale))


class Regressor(RegressorMixin, _Estimator):
    """A GLM, or a robust or quantile regression, with an optional elastic-net penalty.

    `model` is as in `implicit_sgd.fit`, and `options` holds any more of its keywords. The penalty is that of
    `ElasticNet`, on standardised columns unless `standardize` is false.

    With `alpha="auto"` it is a ridge whose strength is chosen by how well it predicts rows that it has not yet seen. A
    column is then scaled by its values other than 0, so that a rare dummy is shrunk as much as a common one.
    """

    def __init__(
        self,
        model: str = "gaussian",
        *,
        alpha: Alpha = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        standardize: bool = True,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.options = options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Finds the optimum on these rows."""
        X, y = validate_data(self, X, y, y_numeric=True, **_MATRIX)
        return self._fit(X, y, sample_weight)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Takes these rows into one pass over all batches. Each row should be given once."""
        X, y = validate_data(self, X, y, y_numeric=True, reset=not self.__sklearn_is_fitted__(), **_MATRIX)
        return self._update(X, y, sample_weight)

    def predict(self, X: Any) -> Floats:
        """The fitted means, or quantiles."""
        return self._predict(X, "response")

    @property
    def coef_(self) -> Floats:
        """The slopes. Those of a zero-inflated model are for its counts, and `result_` has the others."""
        slopes: Floats = self._terms()[1][0]
        return slopes

    @property
    def intercept_(self) -> float:
        """The intercept, or 0."""
        return float(self._terms()[0][0])


class Classifier(ClassifierMixin, _Estimator):
    """Logistic or multinomial regression, proportional odds (`"ordinal"`), or a support vector machine (`"hinge"`).

    The parameters are those of `Regressor`. The default has a slight ridge penalty, so that separable classes have an
    optimum too.
    """

    _sole: int | None = None
    """The class that all batches so far have had. A stream has no fit until a second comes."""

    _early: tuple[tuple[Any, Any, Any], ...] = ()
    """Those batches, from which a pickle starts the stream again."""

    def __init__(
        self,
        model: str = "auto",
        *,
        alpha: Alpha = 1e-4,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        standardize: bool = True,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.options = options

    def _model(self) -> str:
        if (model := super()._model()) != "auto":
            return model
        return "multinomial" if len(self.classes_) > 2 else "binomial"

    def _keywords(self) -> dict[str, Any]:
        is_penalised = not self._chooses_alpha() and self.alpha != 0
        return {**(self._penalised_model() if is_penalised else {}), **super()._keywords()}

    def _penalised_model(self) -> dict[str, Any]:
        # Against a reference class, a penalised fit would depend on the order of the labels.
        return {"symmetric": self._model() == "multinomial"}

    def _set_classes(self, labels: Any) -> None:
        self.classes_ = unique_labels(labels)
        if len(self.classes_) < 2:
            raise DataError("there is only one class, and a classifier needs two")
        if len(self.classes_) > 2 and self._model() not in _MANY_CLASSES:
            raise DataError(f"Only binary classification is supported by the {self.model} model")

    def _codes(self, y: Any) -> NDArray[np.intp]:
        is_known = np.isin(y, self.classes_)
        if not is_known.all():
            raise DataError(f"row {is_known.argmin()}: the label {y[is_known.argmin()]} is not one of the classes")
        codes: NDArray[np.intp] = np.searchsorted(self.classes_, y)
        return codes

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Finds the optimum on these rows."""
        X, y = validate_data(self, X, y, **_MATRIX)
        check_classification_targets(y)
        self._set_classes(y)
        self._sole, self._early = None, ()
        return self._fit(X, self._codes(y), sample_weight)

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Takes these rows into one pass over all batches. The first call must list all the `classes`."""
        is_first = not self.__sklearn_is_fitted__()
        X, y = validate_data(self, X, y, reset=is_first, **_MATRIX)
        check_classification_targets(y)
        if is_first and classes is None:
            raise UsageError("classes must be passed on the first call to partial_fit")
        if is_first:
            self._set_classes(classes)
        elif classes is not None and not np.array_equal(unique_labels(classes), self.classes_):
            raise UsageError("classes must be the same in every call to partial_fit")
        codes, is_new = self._codes(y), self._stream is None
        self._update(X, codes, sample_weight)
        if (codes == codes[0]).all() and (is_new or self._sole == codes[0]):
            self._keep_early(X, codes, sample_weight)
        else:
            self._sole, self._early = None, ()
        return self

    def _keep_early(self, x: Any, codes: NDArray[np.intp], weights: Any) -> None:
        is_whole = self._sole is None or bool(self._early)
        has_room = x.size + sum(batch[0].size for batch in self._early) <= _EARLY_VALUES
        self._early = (*self._early, deepcopy((x, codes, weights))) if is_whole and has_room else ()
        self._sole = int(codes[0])

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return {**state, "_stream": None} if self._early else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for batch in self._early:
            self._update(*batch)

    def _certain(self, x: Any, sole: float, others: float) -> Floats:
        """A column for every class, while there has been only one."""
        rows = validate_data(self, x, reset=False, **_MATRIX).shape[0]
        return np.tile(np.where(np.arange(len(self.classes_)) == self._sole, sole, others), (rows, 1))

    def _by_class(self, values: Floats, unseen: float) -> Floats:
        """A column for every class. A reference class has no predictor of its own, and a stream may lack a class."""
        seen = [int(code) for code in self.result_.classes or []]
        columns = np.full((len(values), len(self.classes_)), unseen)
        columns[:, seen] = 0
        values = values.reshape(len(values), -1)
        columns[:, seen[len(seen) - values.shape[1] :]] = values
        return columns

    def decision_function(self, X: Any) -> Floats:
        """The linear predictor of each class or, for two classes, that of the second against the first.

        An ordinal model has one predictor for all classes, so it gives the logarithms of their probabilities.
        """
        check_is_fitted(self)
        if self._sole is not None:
            scores = self._certain(X, 0, -np.inf)
        elif self._model() == "ordinal":
            with np.errstate(divide="ignore"):
                scores = np.log(self.predict_proba(X))
        else:
            scores = self._by_class(self._predict(X, "link"), -np.inf)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        """The likeliest class."""
        codes = self._predict(X, "class") if self._sole is None else self._certain(X, 1, 0).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[codes.astype(np.intp)]
        return labels

    @available_if(lambda self: self.model != "hinge")
    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        if self._sole is not None:
            return self._certain(X, 1, 0)
        shares = self._predict(X, "response")
        return np.column_stack([1 - shares, shares]) if shares.ndim == 1 else self._by_class(shares, 0.0)

    def _class_terms(self, terms: Floats, unseen: float) -> Floats:
        rows = self._by_class(terms.T, unseen).T
        return rows[1:] - rows[:1] if len(rows) == 2 else rows

    @property
    def coef_(self) -> Floats:
        """The slopes of `decision_function`, a row for each of its columns. An ordinal model has one row."""
        check_is_fitted(self)
        is_ordinal = self._model() == "ordinal"
        if self._sole is not None:
            return np.zeros((1 if is_ordinal else len(self.intercept_), self.n_features_in_))
        return self._terms()[1] if is_ordinal else self._class_terms(self._terms()[1], 0.0)

    @property
    def intercept_(self) -> Floats:
        """Its intercepts. An ordinal model has one for the log-odds of being above each class but the last."""
        check_is_fitted(self)
        if self._sole is not None:
            classes = np.arange(len(self.classes_))
            if len(classes) == 2 or self._model() == "ordinal":
                return np.where(classes[:-1] < self._sole, np.inf, -np.inf)
            return np.where(classes == self._sole, 0, -np.inf)
        if self._model() == "ordinal":
            return -self.result_.estimates[["|" in name for name in self.result_.names]]
        return self._class_terms(self._terms()[0][:, None], -np.inf)[:, 0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.model in ("auto", *_MANY_CLASSES)
        return tags
