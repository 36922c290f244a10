"""Fits and paths on all rows at once, and model files."""

import os
from collections.abc import Mapping
from typing import Any, TypeVar, Unpack

import numpy as np

from . import _cluster, _data, _native
from ._display import File
from ._errors import UsageError
from ._job import Job
from ._keywords import Fitting, Tracing
from ._options import Keywords, keywords
from ._origin import claim
from ._results import Fit, Path, Result
from ._stream import Stream

R = TypeVar("R", bound=Result)

MAX_WAYS = 4
"""A longer list of clusters is each row's label, and not the names of columns."""


def fit(
    formula: Any,
    data: Any,
    *,
    resume: Fit | File | None = None,
    save: File | None = None,
    plot: File | None = None,
    plot_kind: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[Fitting],
) -> Fit:
    """Fits a model: `fit(formula, table)`, or `fit(x, y)` for a matrix and its responses.

    The table is a data frame, also of Spark or Dask, anything that exports an Arrow stream, or paths. A LIBSVM file has
    `None` for a formula.

    Keywords are the flags of `sgd fit`, with underscores, and `lambda_` for `--lambda`. With a matrix, `weights` is an
    array. `progress` is by default shown on a terminal and in a notebook.
    """
    _check_targets(save, plot)
    if resume is not None:
        has_formula = _is_formula(formula)
        batch = {"data": data} if has_formula else {"data": formula, "y": data, "weights": options.pop("weights", None)}
        settings: dict[str, Any] = {"plot_kind": plot_kind, "threads": threads, "progress": progress, **options}
        with claim(resume, save):
            stream = Stream(formula if has_formula else None, resume=resume, **settings)
            if save is not None:
                # Saving must not wait for the claim that is held here.
                stream._origin = None
            return _finish(stream.update(**batch)._result(), save, plot, plot_kind)
    is_plotted = plot is not None or plot_kind is not None
    with Job(threads, progress) as job:
        if rows := _cluster.engine(data):
            analysis = _cluster.analyse(rows, job, _table_keywords(formula, options), False, is_plotted, plot_kind)
        else:
            analysis = _native.fit(job, *_request(formula, data, dict(options)), is_plotted, plot_kind)
    return _finish(Fit(analysis, _data.column_names(formula)), save, plot, plot_kind)


def path(
    formula: Any,
    data: Any,
    *,
    save: File | None = None,
    plot: File | None = None,
    plot_kind: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[Tracing],
) -> Path:
    """Fits a regularisation path, cross-validated if there are `folds`. It takes the data as `fit` does.

    Keywords are the flags of `sgd path`.
    """
    _check_targets(save, plot)
    with Job(threads, progress) as job:
        if rows := _cluster.engine(data):
            analysis = _cluster.analyse(rows, job, _table_keywords(formula, options), True, True, plot_kind)
        else:
            analysis = _native.path(job, *_request(formula, data, dict(options)), plot_kind)
    return _finish(Path(analysis, _data.column_names(formula)), save, plot, plot_kind)


def load(path: File) -> Fit | Path:
    """Opens a model file, from here or from the command."""
    analysis = _native.load(Job(), path)
    result = Path(analysis) if analysis.is_path else Fit(analysis)
    return result._warn()


def _is_formula(formula: Any) -> bool:
    return formula is None or isinstance(formula, str)


def _table_keywords(formula: Any, options: Mapping[str, Any]) -> Keywords:
    """Refuses what only a matrix takes."""
    if not _is_formula(formula):
        raise UsageError("a distributed frame needs a formula, as in fit(formula, frame)")
    for role in ("weights", "frequencies", "cluster", "time", "fold_column"):
        given = options.get(role)
        names = given if role == "cluster" and isinstance(given, list | tuple) and len(given) <= MAX_WAYS else [given]
        if not all(isinstance(name, str | None) for name in names):
            raise UsageError(f"with a table, {role} is the name of a column")
    return keywords({"formula": formula, **options})


def _request(formula: Any, data: Any, options: dict[str, Any]) -> tuple[object, Keywords]:
    if _is_formula(formula):
        given = _table_keywords(formula, options)
        return _data.source(data), given
    if isinstance(data, str):
        raise UsageError("the formula comes first, and then the data")
    arrays = _data.arrays(formula, data, options.pop("weights", None))
    if arrays.values.dtype == np.float32:
        options.setdefault("precision", "f32")
    return arrays, keywords(options)


def _check_targets(save: File | None, plot: File | None) -> None:
    if save is not None and plot is not None and os.path.realpath(save) == os.path.realpath(plot):
        raise UsageError("save and plot are the same file")
    if save is not None:
        _native.check_target(save, False)
    if plot is not None:
        _native.check_target(plot, True)


def _finish(result: R, save: File | None, plot: File | None, plot_kind: str | None) -> R:
    if save is not None:
        result.save(save)
    if plot is not None:
        result.plot(plot_kind, plot)
    return result._warn()
