"""What effects, checks and combinations of coefficients give."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _cluster, _data, _html, _native
from ._display import File, Library, Plot, frame
from ._errors import ConvergenceWarning, FitWarning, UsageError, warn
from ._job import Job
from ._options import keywords, values

FIGURES = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")

SHORTFALLS = ("not-converged", "separation", "far-from-optimum", "interrupted")
"""The kinds of warning that say that the model is not at an optimum."""


class Finding:
    """The answer to a question about a model."""

    def __init__(self, finding: _native.Finding) -> None:
        self._finding = finding
        self._fields = self.to_dict()
        for message, kind in finding.warnings:
            warn(message, kind, ConvergenceWarning if kind in SHORTFALLS else FitWarning)

    def __repr__(self) -> str:
        return self._finding.text.rstrip("\n")

    def _repr_html_(self) -> str:
        return _html.preformatted(repr(self))

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON."""
        fields: dict[str, Any] = json.loads(self._finding.json)
        return fields

    @property
    def warnings(self) -> list[str]:
        """All that was warned of."""
        return list(self._fields["warnings"])

    def plot(self, file: File | None = None) -> Plot:
        """Draws what the command's `--plot` does, and writes it to any file."""
        return Plot(self._finding.svg(Job(threads=1), file))


def _numbers(rows: list[dict[str, Any]], fields: Sequence[str]) -> dict[str, Any]:
    """A column for each field, with NaN for what a row lacks."""
    return {field: np.array([row[field] for row in rows], np.float64) for field in fields}


def _texts(rows: list[dict[str, Any]], fields: Sequence[str]) -> dict[str, Any]:
    """A column for each field that any row has."""
    return {field: [row[field] for row in rows] for field in fields if any(row[field] is not None for row in rows)}


class Estimates(Finding):
    """Linear combinations of coefficients, or ratios."""

    def to_frame(self, library: Library = "pandas") -> Any:
        """A row for each, with the columns of the JSON."""
        rows = self._fields["estimates"]
        return frame({"name": [row["name"] for row in rows], **_numbers(rows, FIGURES)}, library)


class Effects(Finding):
    """Average slopes, contrasts or adjusted means."""

    def to_frame(self, library: Library = "pandas") -> Any:
        """A row for each effect. A column that was set is called `at.name`, and one that makes groups `by.name`."""
        rows = self._fields["effects"]
        columns = _texts(rows, ("name", "column", "value", "output", "time"))
        # A column of a frame has one type.
        if any(isinstance(value, str) for value in columns.get("value", ())):
            columns["value"] = [None if value is None else str(value) for value in columns["value"]]
        for role in ("at", "by"):
            names = dict.fromkeys(name for row in rows for name in row[role])
            columns |= {f"{role}.{name}": [row[role].get(name) for row in rows] for name in names}
        return frame({**columns, **_numbers(rows, FIGURES), "rows": [row["rows"] for row in rows]}, library)


class Check(Finding):
    """How well a model predicts some rows. What it does not have is `None`, or a frame without rows."""

    def _figure(self, name: str) -> float | None:
        value: float | None = self._fields[name]
        return value

    @property
    def rows(self) -> int:
        """The number of rows that were checked."""
        return int(self._fields["rows"])

    @property
    def mean_deviance(self) -> float | None:
        """The weighted mean of the rows' deviances."""
        return self._figure("mean_deviance")

    @property
    def rmse(self) -> float | None:
        """The root of the mean squared error."""
        return self._figure("rmse")

    @property
    def mae(self) -> float | None:
        """The mean absolute error."""
        return self._figure("mae")

    @property
    def auc(self) -> float | None:
        """The area under the ROC curve."""
        return self._figure("auc")

    @property
    def overdispersion(self) -> dict[str, float] | None:
        """The `ratio` of the responses' variance to the model's, with its `std_error` and `p_value`."""
        figures = self._fields["overdispersion"]
        return dict(figures) if figures else None

    def calibration(self, library: Library = "pandas") -> Any:
        """The mean prediction and the mean response in bins of the prediction."""
        rows = self._fields["calibration"]
        figures = _numbers(rows, ("predicted", "observed", "std_error"))
        return frame({**_texts(rows, ("output", "rows")), **figures}, library)

    def lift(self, library: Library = "pandas") -> Any:
        """The share of the response that the greatest predictions capture."""
        return frame(_numbers(self._fields["lift"], ("share", "captured", "lift")), library)

    def proportional_hazards(self, library: Library = "pandas") -> Any:
        """For Cox's model, the test of each term and of all together."""
        rows = self._fields["proportional_hazards"]
        figures = _numbers(rows, ("statistic", "df", "p_value"))
        return frame({"name": [row["name"] for row in rows], **figures}, library)


def settings(at: Mapping[str, Any] | str | Sequence[str] | None) -> Any:
    """The texts of `--at`, from a dictionary of each column's value or values."""
    if not isinstance(at, Mapping):
        return at
    if empty := [name for name, given in at.items() if not values(given)]:
        raise UsageError(f"at has no value for {empty[0]}")
    return [f"{name}={value}" for name, given in at.items() for value in values(given)]


def ask(
    analysis: _native.Analysis, job: Job, data: Any, options: dict[str, Any], is_check: bool, fitted: Any = None
) -> _native.Finding:
    """A check or effects, wherever the rows are."""
    rows = _cluster.engine(data)
    if _data.is_matrix(data):
        raise UsageError("effects and checks need a table with named columns, and not a matrix")
    if fitted is not None and (rows or _cluster.engine(fitted)):
        raise UsageError("with a distributed frame the baseline hazard comes from that frame, so fitted is not taken")
    if rows:
        return _cluster.ask(rows, job, analysis, keywords(options), is_check)
    of_fit = None if fitted is None else _data.source(fitted)
    return analysis.answer(job, _data.source(data), keywords(options), is_check, of_fit)
