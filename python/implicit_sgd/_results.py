"""What a fit or a path gives."""

import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from copy import deepcopy
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _cluster, _data, _html, _native
from ._data import DENSE_ROLES, Floats
from ._display import File, Library, Plot, frame
from ._errors import ConvergenceWarning, DataError, FitWarning, UsageError, warn
from ._findings import Check, Effects, Estimates, ask, settings
from ._job import Job
from ._keywords import Averaging, Checking, Predicting
from ._layout import Layout, Rows
from ._options import keywords
from ._options import values as listed
from ._origin import Origin
from ._wording import in_keywords


class Test(NamedTuple):
    """A test of a hypothesis. The statistic is on the scale of chi-squared."""

    statistic: float
    df: int
    p_value: float


def _job() -> Job:
    """For a question about a result, which has no use for more threads."""
    return Job(threads=1)


class Result:
    """What fits and paths have in common."""

    # For a stream's fit, any file that the stream went on from.
    _origin: Origin | None = None

    # For an estimator's fit to a frame, the names that a matrix's columns have by their places.
    _layout: Layout | None = None

    def __init__(self, analysis: _native.Analysis, columns: list[str] | None = None) -> None:
        self._analysis = analysis
        # Of a frame that was given as the matrix.
        self._columns = columns

    def _warn(self) -> Self:
        for message, kind, has_no_optimum in self._analysis.warnings:
            warn(message, kind, ConvergenceWarning if has_no_optimum else FitWarning)
        return self

    @cached_property
    def _text(self) -> str:
        return self._analysis.text(_job()).rstrip("\n")

    @cached_property
    def _json(self) -> bytes:
        return self._analysis.json(_job())

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self.to_dict()

    def __repr__(self) -> str:
        return self._text

    def __getstate__(self) -> dict[str, Any]:
        # A model file does not keep how the fit went: the rows dropped, the level, the readers' warnings.
        return {"model": self._analysis.dumps(_job()), "text": self._text, "json": self._json, "columns": self._columns}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._analysis = _native.loads(_job(), state["model"])
        self._text = state["text"]
        self._json = state["json"]
        self._columns = state.get("columns")

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON."""
        results: dict[str, Any] = json.loads(self._json)
        return results

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        return self._analysis.names

    @property
    def classes(self) -> list[str] | None:
        """The labels of a response that has them."""
        return self._analysis.classes

    @property
    def converged(self) -> bool:
        """Whether the optimum was certified."""
        return bool(self._fields["converged"])

    @property
    def warnings(self) -> list[str]:
        """All that was warned of."""
        return [in_keywords(warning) for warning in self._fields["warnings"]]

    @property
    def warning_kinds(self) -> list[str]:
        """What each of `warnings` is about, in the same order. A pickle that was made without kinds has `"other"`."""
        return list(self._fields.get("warning_kinds", ["other"] * len(self.warnings)))

    @property
    def route(self) -> str | None:
        """How the estimates were reached, such as `"dense"`, or `None` for a model that was saved without its route."""
        name: str | None = self._fields.get("route")
        return name

    def save(self, path: File) -> None:
        """Writes the command's model file, atomically. It replaces no other kind of file."""
        with self._origin.saving(path) if self._origin else nullcontext():
            self._analysis.save(_job(), path)

    def plot(self, kind: str | None = None, file: File | None = None, terms: str | Sequence[str] = ()) -> Plot:
        """Draws one of the plots of `--plot-kind`, or the coefficients of some `terms`, and writes it to any file."""
        chosen = [terms] if isinstance(terms, str) else list(terms)
        if file is not None:
            self._analysis.save_plot(_job(), file, kind, chosen)
        return Plot(self._analysis.svg(_job(), kind, chosen))

    def predict(self, data: Any, **options: Unpack[Predicting]) -> Any:
        """A prediction for each row, with the options of `sgd predict`. Several values for a row make a matrix.

        A row without a prediction has NaN, or `None` for a class. Classes are text, or with `typed=True` numbers or
        logicals if the response had those. For a Spark or Dask frame the result is that frame with the columns of
        `predict_frame`.
        """
        if rows := _cluster.engine(data):
            # Such a frame keeps all its columns.
            options = {"threads": 1, "progress": False, **options, "carry": None}
            return _cluster.predictions(rows, partial(self._predict, **options))
        if listed(options.get("carry")):
            raise UsageError("an array has no place for carried columns; use predict_frame")
        _, values = self._predict(data, **options)
        return values[:, 0] if values.shape[1] == 1 else values

    def predict_frame(self, data: Any, library: Library = "pandas", **options: Unpack[Predicting]) -> Any:
        """The same as `predict`, with the names of its columns. From pandas to pandas it keeps the index.

        Carried columns keep their types if the data is a frame of the same library, and are otherwise text.
        """
        if _cluster.engine(data):
            return self.predict(data, **options)
        carry = listed(options.get("carry"))
        is_alike = isinstance(data, type(frame({}, library)))
        copied = {name: data[name] for name in carry if is_alike and name in (_data.column_names(data) or ())}
        read = [name for name in carry if name not in copied]
        options["carry"] = read
        names, values, cells = self._predict_carrying(data, **options)
        if taken := set(names) & set(copied):
            raise UsageError(f"carry would give two columns the name {min(taken)!r}")
        texts = {name: cells[at :: len(read)] for at, name in enumerate(read)}
        # A pandas column comes without its index.
        own = {name: getattr(column, "array", column) for name, column in copied.items()}
        carried = {name: (own | texts)[name] for name in carry}
        columns = values.T.tolist() if values.dtype == object else values.T
        result = frame({**carried, **dict(zip(names, columns, strict=True))}, library)
        if library == "pandas" and is_alike:
            result.index = data.index
        return result

    def effects(
        self,
        data: Any,
        *,
        at: Mapping[str, Any] | str | Sequence[str] | None = None,
        fitted: Any = None,
        threads: int | None = None,
        progress: bool | None = None,
        **options: Unpack[Averaging],
    ) -> Effects:
        """Average slopes, contrasts, adjusted means or survival curves over some rows, as `sgd effects` gives them.

        `at` has each column's value or values. `fitted` is the table of a Cox fit, if `data` is another.
        """
        with Job(threads, progress) as job:
            return Effects(ask(self._analysis, job, data, {"at": settings(at), **options}, False, fitted))

    def check(
        self, data: Any, *, threads: int | None = None, progress: bool | None = None, **options: Unpack[Checking]
    ) -> Check:
        """How well the model predicts some rows, with the options of `sgd check`."""
        with Job(threads, progress) as job:
            return Check(ask(self._analysis, job, data, dict(options), True))

    def _takes_as_matrix(self, data: Any) -> bool:
        """A model of a matrix takes a frame as one, as `fit` does: by the places of its columns."""
        if _data.is_matrix(data) or not hasattr(data, "__array__"):
            return _data.is_matrix(data)
        names = _data.column_names(data)
        if self._columns and names and names != self._columns:
            raise DataError(f"the frame has the columns {names}, but the model was fitted to {self._columns}")
        if not self._analysis.has_formula:
            return True
        # A stream makes a table of each dense matrix, whose columns a frame may also name.
        if not all(self._analysis.setting(role) == text for role, text in DENSE_ROLES.items()):
            return False
        numbered = {f"x{number}" for number in range(1, self._analysis.width + 1)}
        return numbered <= {name.rpartition(":")[2] for name in self.names} and not (numbered <= set(names or []))

    def _class_values(self, typed: bool) -> NDArray[Any]:
        """Each class as text, or in the type that the response had."""
        labels = self.classes or []
        if typed and self._analysis.has_typed_classes:
            for convert in ({"FALSE": False, "TRUE": True}.__getitem__, int, float):
                with suppress(KeyError, ValueError):
                    return np.array([convert(label) for label in labels])
        return np.array(labels, object)

    def _predict(self, data: Any, **options: Any) -> tuple[list[str], NDArray[Any]]:
        return self._predict_carrying(data, **options)[:2]

    def _predict_carrying(
        self, data: Any, threads: int | None = None, progress: bool | None = None, typed: bool = False, **options: Any
    ) -> tuple[list[str], NDArray[Any], list[str | None]]:
        if typed and options.get("type") != "class":
            raise UsageError("typed goes with type='class'")
        if isinstance(options.get("interval"), bool):
            options["interval"] = "confidence" if options["interval"] else None
        if self._layout and _data.is_matrix(data):
            data = self._layout.table(Rows(data.toarray() if hasattr(data, "toarray") else np.asarray(data), {}))
        source = _data.matrix(data) if self._takes_as_matrix(data) else _data.source(data)
        with Job(threads, progress) as job:
            predictions = self._analysis.predict(job, source, keywords(options))
        for message, kind in predictions["warnings"]:
            warn(message, kind, ConvergenceWarning if message == predictions["shortfall"] else FitWarning)
        values = np.frombuffer(predictions["values"]).reshape(-1, len(predictions["columns"]))
        if options.get("type") == "class":
            labels = self._class_values(typed)
            labels = np.array([*labels.tolist(), None], object) if np.isnan(values).any() else labels
            values = labels[np.nan_to_num(values, nan=-1).astype(np.intp)]
        return predictions["columns"], values, predictions["carried"]


class Fit(Result):
    """A fitted model. Arrays are in the order of `names`, with NaN for what a term does not have."""

    def _repr_html_(self) -> str:
        return _html.fit_html(self._fields, self._text)

    def _table(self, level: float = 0.95) -> Floats:
        return np.frombuffer(self._analysis.table(_job(), level)).reshape(-1, 4)

    @property
    def estimates(self) -> Floats:
        """The coefficients. An aliased one is NaN."""
        return self._table()[:, 0]

    @property
    def std_errors(self) -> Floats:
        """Their standard errors."""
        return self._table()[:, 1]

    def _figure(self, name: str) -> float | None:
        value: float | None = self._fields.get(name)
        return value

    @property
    def rows(self) -> int:
        """The number of rows that were fitted."""
        return int(self._fields["rows"])

    @property
    def df_residual(self) -> int:
        """The residual degrees of freedom."""
        return int(self._fields["df_residual"])

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood. With random effects it is that of the criterion."""
        return self._figure("log_likelihood")

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, for a likelihood without a penalty."""
        return self._figure("aic")

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion. For Cox's model its cases are the events."""
        return self._analysis.bic

    @property
    def deviance(self) -> float | None:
        """The deviance, if the model has one."""
        return self._figure("deviance")

    @property
    def null_deviance(self) -> float | None:
        """The deviance of the model without its terms."""
        return self._figure("null_deviance")

    @property
    def dispersion(self) -> float | None:
        """The dispersion, if it was estimated."""
        return self._figure("dispersion")

    @property
    def r_squared(self) -> float | None:
        """The share of the variance that least squares explains."""
        return self._figure("r_squared")

    @property
    def progressive(self) -> dict[str, Any] | None:
        """For the diagonal method, how well it predicted each row before it learnt from it, as in the JSON."""
        record: dict[str, Any] | None = deepcopy(self._fields.get("progressive"))
        return record

    @property
    def smooths(self) -> list[dict[str, Any]]:
        """Each smooth term with its effective degrees of freedom and its test, as in the JSON."""
        terms: list[dict[str, Any]] = deepcopy(self._fields.get("smooths", []))
        return terms

    @property
    def variances(self) -> list[dict[str, Any]]:
        """The standard deviation of each random effect with its interval, as in the JSON."""
        components: list[dict[str, Any]] = deepcopy(self._fields.get("variances", []))
        return components

    @property
    def correlations(self) -> list[dict[str, Any]]:
        """The correlations between random effects with their intervals, as in the JSON."""
        components: list[dict[str, Any]] = deepcopy(self._fields.get("correlations", []))
        return components

    def random_effects(self, library: Library = "pandas") -> Any:
        """Each level's random effects and their standard errors, with the columns of `sgd random-effects`."""
        groups, effects, levels, estimates, errors = zip(*self._analysis.random_effects(_job()), strict=True)
        columns = {
            "group": [group for group, own in zip(groups, levels, strict=True) for _ in own],
            "effect": [effect for effect, own in zip(effects, levels, strict=True) for _ in own],
            "level": [level for own in levels for level in own],
            "estimate": np.concatenate([np.frombuffer(own) for own in estimates]),
            "std_error": np.concatenate([np.frombuffer(own) for own in errors]),
        }
        return frame(columns, library)

    def intervals(self, level: float | None = None) -> Floats:
        """The lower and upper end of each confidence interval, by default at the fit's level."""
        return self._table(self._fields["level"] if level is None else level)[:, 2:]

    def covariance(self) -> Floats:
        """The covariance of the estimates."""
        entries = self._analysis.covariance(_job())
        if entries is None:
            reason = self._fields["why_no_errors"]
            raise UsageError("this fit has no covariance matrix" + (f": {reason}" if reason else ""))
        is_unknown = np.isnan(self.std_errors)
        matrix = np.frombuffer(entries).reshape(len(is_unknown), len(is_unknown))
        matrix[is_unknown] = matrix[:, is_unknown] = np.nan
        return matrix

    def to_frame(self, library: Library = "pandas") -> Any:
        """The coefficient table, with the columns of the JSON."""
        terms = self._fields["coefficients"]
        fields = dict.fromkeys(field for term in terms for field in term if field != "name")
        numbers = {field: np.array([term.get(field) for term in terms], np.float64) for field in fields}
        return frame({"name": self.names, **numbers}, library)

    def test(self, *terms: str) -> Test:
        """The Wald test that these terms or coefficients are all 0."""
        spelt = self._layout.terms() if self._layout else {}
        return Test(*self._analysis.test(_job(), [spelt.get(term, term) for term in terms]))

    def anova(self, library: Library = "pandas") -> Any:
        """The type II Wald test of each term. A term that has none gets NaN, and a warning says why."""
        tests, warnings = self._analysis.anova(_job())
        for message, kind in warnings:
            warn(message, kind, FitWarning)
        figures = np.array([test or [np.nan] * 3 for _, test in tests], np.float64).reshape(-1, 3)
        return frame({"name": [name for name, _ in tests], **dict(zip(Test._fields, figures.T, strict=True))}, library)

    def estimate(self, *combinations: str, ratio: bool = False, level: float | None = None) -> Estimates:
        """Linear combinations of coefficients by name, or with none each coefficient. A ratio is the exponential."""
        chosen = self._fields["level"] if level is None else level
        return Estimates(self._analysis.estimate(_job(), list(combinations), ratio, chosen))

    def wald_test(self, restrictions: ArrayLike, values: ArrayLike = 0) -> Test:
        """The Wald test of `restrictions @ estimates == values`."""
        matrix = np.atleast_2d(np.asarray(restrictions, np.float64))
        if matrix.ndim > 2:
            raise UsageError(f"the restrictions have the shape {matrix.shape}, but must be a matrix")
        targets = np.asarray(values, np.float64)
        targets = np.full(len(matrix), targets) if targets.ndim == 0 else targets.ravel()
        return Test(*self._analysis.wald_test(_job(), matrix.ravel().tolist(), matrix.shape, targets.tolist()))

    def likelihood_ratio_test(self, smaller: "Fit") -> Test:
        """The test of a fit that is nested in this one, on the same rows."""
        return Test(*self._analysis.likelihood_ratio_test(_job(), smaller._analysis))


class Path(Result):
    """A regularisation path. It predicts at `lambda_1se` if it was cross-validated, and else at its last lambda."""

    def _repr_html_(self) -> str:
        return _html.preformatted("\n".join([self._text, *(f"Warning: {warning}" for warning in self.warnings)]))

    @property
    def lambdas(self) -> Floats:
        """The strengths of the penalty."""
        return np.array(self._fields["lambda"], np.float64)

    @property
    def estimates(self) -> Floats:
        """A row of coefficients for each lambda, in the order of `names`."""
        return np.array(self._fields["estimates"], np.float64)

    @property
    def lambda_min(self) -> float | None:
        """The lambda with the best cross-validated score."""
        value: float | None = self._fields["lambda_min"]
        return value

    @property
    def lambda_1se(self) -> float | None:
        """The largest lambda within a standard error of the best score."""
        value: float | None = self._fields["lambda_1se"]
        return value

    def to_frame(self, library: Library = "pandas") -> Any:
        """A row for each lambda, with any cross-validated score."""
        columns = {name: self._fields[name] for name in ("lambda", "nonzero", "deviance_explained")}
        if scores := self._fields["cv"]:
            columns |= {"cv_mean": scores["mean"], "cv_std_error": scores["std_error"]}
        return frame(columns, library)
