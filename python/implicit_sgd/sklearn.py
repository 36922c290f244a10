"""Estimators for scikit-learn, which this module alone needs."""

from collections.abc import Mapping
from copy import deepcopy
from importlib.util import find_spec
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets, unique_labels
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d, validate_data

from . import _fit, _layout, _prior, _terms
from ._data import Floats
from ._errors import DataError, UsageError, warn
from ._layout import Layout, Rows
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
    """A model on a matrix or a frame. Subclasses say which, and how its responses are coded."""

    model: str
    alpha: Alpha
    l1_ratio: float
    fit_intercept: bool
    standardize: bool
    options: Mapping[str, Any] | None

    offset: str | int | None = None

    _layout: Layout | None = None
    """`None` if `X` is fitted as a matrix."""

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

    def _choose_layout(self, x: Any) -> Layout | None:
        validate_data(self, x, skip_check_array=True)
        names = tuple(getattr(self, "feature_names_in_", ()))
        factors = _layout.factors(x, names) if hasattr(x, "dtypes") else ()
        if self.offset is None and not factors:
            is_table = names and _layout.can_spell(names) and not hasattr(x, "sparse") and find_spec("pyarrow")
            return Layout(names, (), None) if is_table else None
        if hasattr(x, "toarray") or not _layout.can_spell(names):
            raise UsageError(
                f"an offset or a categorical column needs dense rows of at most {_layout.MAX_COLUMNS} columns, whose "
                "names are not empty, padded with spaces, TRUE or FALSE"
            )
        names = names or tuple(f"x{place + 1}" for place in range(self.n_features_in_))
        offset = dict(enumerate(names)).get(int(self.offset), "") if isinstance(self.offset, Integral) else self.offset
        if offset is not None and (not isinstance(offset, str) or offset not in names or offset in factors):
            raise UsageError(f"offset is {self.offset!r}, but must be the name or the place of a column of numbers")
        return Layout(names, factors, offset)

    def _rows(self, x: Any) -> Rows:
        """Checks rows against those that were fitted."""
        layout = self._layout
        if not (layout and layout.factors):
            numbers = validate_data(self, x, reset=False, **_MATRIX)
            return Rows(numbers.toarray() if layout and hasattr(numbers, "toarray") else numbers, {})
        validate_data(self, x, reset=False, skip_check_array=True)
        if not hasattr(x, "dtypes"):
            raise UsageError("the estimator was fitted to a frame with categorical columns, so it takes frames")
        numbers = check_array(x[layout.numbers], dtype=_MATRIX["dtype"]) if layout.numbers else np.empty((len(x), 0))
        return Rows(numbers, {name: _layout.labels(x[name], name) for name in layout.factors})

    def _training_rows(self, x: Any, y: Any, is_first: bool, is_numeric: bool) -> tuple[Rows, Any]:
        if is_first:
            self._layout = self._choose_layout(x) if hasattr(x, "columns") or self.offset is not None else None
        if self._layout is None:
            x, y = validate_data(self, x, y, y_numeric=is_numeric, reset=is_first, **_MATRIX)
            return Rows(x, {}), y
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=np.float64 if is_numeric else None)
        check_consistent_length(x, y)
        return self._rows(x), y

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
        by_place = {name: f"x{place}" for place, name in enumerate(getattr(self, "feature_names_in_", ()), 1)}
        return keywords | _terms.renamed(self.options or {}, self._layout.terms() if self._layout else by_place)

    def _fit_rows(self, rows: Rows, y: Any, weights: Any, keywords: dict[str, Any]) -> Fit:
        if self._layout is None:
            return _fit.fit(rows.numbers, y, weights=weights, **keywords)
        table: dict[str, Any] = {"data": self._layout.training_table(rows, y, weights), **self._layout.keywords()}
        defaults: dict[str, Any] = {"precision": "f32" if rows.numbers.dtype == np.float32 else None}
        return _fit.fit(**(defaults | keywords | table))

    def _numbers_terms(self) -> list[str | None]:
        """The term of each column of numbers. An offset has none."""
        if (layout := self._layout) is None:
            return [f"x{place + 1}" for place in range(self.n_features_in_)]
        return [None if name == layout.offset else _layout.quoted(name) for name in layout.numbers]

    def _fit(self, rows: Rows, y: Any, weights: Any) -> Self:
        self._stream = self._result = None
        if weights is not None and not np.any(np.asarray(weights)):
            raise DataError("all the weights are zero")
        self._warn_of_rare_columns(rows.numbers)
        self._alpha = None
        keywords = self._keywords()
        if self._chooses_alpha():
            # One pass chooses the prior, and the exact fit under that prior is a little better than the pass's own.
            record = self._fit_rows(rows, y, weights, keywords).to_dict()
            self._alpha = _prior.precision(record) / (len(y) if weights is None else float(np.sum(weights)))
            terms = self._numbers_terms()
            keywords |= _prior.ridge(self._alpha, rows.numbers, terms, weights, self.standardize, self.fit_intercept)
            keywords |= self._penalised_model()
        self._result = self._fit_rows(rows, y, weights, keywords)
        return self

    def _penalised_model(self) -> dict[str, Any]:
        """The keywords that the model has only under a given penalty."""
        return {}

    def _update(self, rows: Rows, y: Any, weights: Any) -> Self:
        if self._stream is None:
            if self._result is not None:
                warn("partial_fit starts a new pass, without the rows that were given to fit", "restarted")
            self._warn_of_rare_columns(rows.numbers)
            roles = self._layout.keywords() if self._layout else {}
            self._stream, self._alpha = Stream(**(self._keywords() | roles)), None
            self._weight = 0.0
        self._result = None
        if self._layout:
            self._stream.update(self._layout.training_table(rows, y, weights))
        else:
            self._stream.update(rows.numbers, y, weights)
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
        self._result._layout = self._layout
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

    @property
    def coef_names_(self) -> list[str]:
        """The term of each slope in `coef_`. A categorical column has one for each level but the first."""
        names, first = self.result_.names, int(self._has_intercept())
        # With several predictors, each name starts with its predictor's.
        has_prefix = names[0] != "(Intercept)" if first else self._model() in ("multinomial", "zero-inflated-poisson")
        slopes = names[first : first + self.result_._analysis.width]
        return [name.partition(":")[2] if has_prefix else name for name in slopes]

    def _has_intercept(self) -> bool:
        return self.result_.names[0].rpartition(":")[2] == "(Intercept)"

    def _terms(self) -> tuple[Floats, Floats]:
        """The intercept and the slopes of the first predictor or of each class's, with 0 for an aliased column."""
        estimates, first = np.frombuffer(self.result_._analysis.estimates), int(self._has_intercept())
        length = first + self.result_._analysis.width
        terms = (estimates if self._model() == "multinomial" else estimates[:length]).reshape(-1, length)
        return terms[:, 0] if first else np.zeros(len(terms)), terms[:, first:]

    def _predict(self, x: Any, scale: str) -> NDArray[Any]:
        result, rows = self.result_, self._rows(x)
        return np.asarray(result.predict(self._layout.table(rows) if self._layout else rows.numbers, type=scale))


class Regressor(RegressorMixin, _Estimator):
    """A GLM, or a robust or quantile regression, with an optional elastic-net penalty.

    `model` is as in `implicit_sgd.fit`, and `options` holds any more of its keywords. The penalty is that of
    `ElasticNet`, on standardised columns unless `standardize` is false. `offset` is the name or the place of a column
    of `X` that is added to the linear predictor. A frame's categorical and text columns are factors.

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
        offset: str | int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.offset = offset
        self.options = options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Finds the optimum on these rows."""
        return self._fit(*self._training_rows(X, y, is_first=True, is_numeric=True), sample_weight)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Takes these rows into one pass over all batches. Each row should be given once."""
        rows, y = self._training_rows(X, y, is_first=not self.__sklearn_is_fitted__(), is_numeric=True)
        return self._update(rows, y, sample_weight)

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
        offset: str | int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.offset = offset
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
        rows, y = self._training_rows(X, y, is_first=True, is_numeric=False)
        check_classification_targets(y)
        self._set_classes(y)
        self._sole, self._early = None, ()
        return self._fit(rows, self._codes(y), sample_weight)

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Takes these rows into one pass over all batches. The first call must list all the `classes`."""
        is_first = not self.__sklearn_is_fitted__()
        rows, y = self._training_rows(X, y, is_first, is_numeric=False)
        check_classification_targets(y)
        if is_first and classes is None:
            raise UsageError("classes must be passed on the first call to partial_fit")
        if is_first:
            self._set_classes(classes)
        elif classes is not None and not np.array_equal(unique_labels(classes), self.classes_):
            raise UsageError("classes must be the same in every call to partial_fit")
        codes, is_new = self._codes(y), self._stream is None
        self._update(rows, codes, sample_weight)
        if (codes == codes[0]).all() and (is_new or self._sole == codes[0]):
            self._keep_early(rows, codes, sample_weight)
        else:
            self._sole, self._early = None, ()
        return self

    def _keep_early(self, rows: Rows, codes: NDArray[np.intp], weights: Any) -> None:
        is_whole = self._sole is None or bool(self._early)
        has_room = rows.size + sum(batch[0].size for batch in self._early) <= _EARLY_VALUES
        self._early = (*self._early, deepcopy((rows, codes, weights))) if is_whole and has_room else ()
        self._sole = int(codes[0])

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return {**state, "_stream": None} if self._early else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # An older pickle has bare matrices.
        self._early = tuple((x if isinstance(x, Rows) else Rows(x, {}), y, own) for x, y, own in self._early)
        for batch in self._early:
            self._update(*batch)

    def _certain(self, x: Any, sole: float, others: float) -> Floats:
        """A column for every class, while there has been only one."""
        rows = self._rows(x).numbers.shape[0]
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
            return np.zeros(
                (1 if is_ordinal else len(self.intercept_), self.n_features_in_ - (self.offset is not None))
            )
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
            return -self.result_.estimates[self.result_._analysis.width :]
        return self._class_terms(self._terms()[0][:, None], -np.inf)[:, 0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.model in ("auto", *_MANY_CLASSES)
        return tags
