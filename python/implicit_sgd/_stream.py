"""One pass over rows that come in batches."""

from typing import Any, Self, Unpack

from . import _data, _native
from ._data import DENSE_ROLES
from ._display import File
from ._errors import DataError, UsageError
from ._job import Job
from ._keywords import Fitting
from ._options import keywords
from ._origin import Origin
from ._results import Fit


class Stream:
    """A fit that takes its rows a batch at a time, in bounded memory. Keywords are those of `fit`.

    `resume` goes on from a one-pass fit or its model file. A stream can be pickled once it has a fit.
    """

    _origin: Origin | None = None

    def __init__(
        self,
        formula: str | None = None,
        *,
        resume: Fit | File | None = None,
        plot_kind: str | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        **options: Unpack[Fitting],
    ) -> None:
        self._options: dict[str, Any] = {"formula": formula, **options}
        self._plot_kind = plot_kind
        self._threads = threads
        self._progress = progress
        # Of the matrices so far.
        self._width: int | None = None
        self._has_rows = False
        if resume is None or isinstance(resume, Fit):
            self._open(None if resume is None else resume._analysis)
        else:
            self._origin = Origin(resume)
            self._open(_native.load(Job(), resume))

    def _open(self, resumed: _native.Analysis | None) -> None:
        self._native = _native.Stream(Job(self._threads), keywords(self._options), resumed, self._plot_kind)
        if resumed is not None:
            self._options |= {role: resumed.setting(role) for role in DENSE_ROLES}
            self._width = resumed.width
            self._has_rows = True

    def update(self, data: Any, y: Any = None, weights: Any = None) -> Self:
        """Takes in a table or files, or else a matrix with its responses and any weights.

        A batch is all or nothing: an error leaves the stream as it was, and so does Ctrl-C unless it comes too late.
        """
        if y is None and weights is not None:
            raise UsageError("weights go with a matrix; for a table, name their column when the stream is made")
        before = dict(vars(self))
        try:
            source = _data.source(data) if y is None else self._admit(_data.arrays(data, y, weights))
            self._has_rows = True
            with Job(self._threads, self._progress) as job:
                self._native.update(job, source, self._options["formula"] is not None)
        except BaseException:
            vars(self).update(before)
            if not self._has_rows:
                self._open(None)
            raise
        return self

    def _admit(self, batch: _data.Arrays) -> _data.Arrays:
        """The first matrix decides the width, and whether rows are read as dense or sparse."""
        roles = {role: self._options.get(role) for role in DENSE_ROLES}
        if roles != DENSE_ROLES and any(roles.values()):
            raise UsageError("this stream names its columns, so it takes tables")
        if not self._has_rows and batch.starts is None:
            self._options = self._options | DENSE_ROLES
            self._open(None)
        if self._width not in (None, batch.shape[1]):
            raise DataError(f"the matrix has {batch.shape[1]} columns, but the stream has {self._width}")
        self._width = batch.shape[1]
        return batch

    def result(self) -> Fit:
        """The fit so far. The stream can go on after it."""
        return self._result()._warn()

    def _result(self) -> Fit:
        with Job(self._threads, self._progress) as job:
            fit = Fit(self._native.analysis(job))
        fit._origin = self._origin
        return fit

    def __getstate__(self) -> dict[str, Any]:
        model = self._result()._analysis.dumps(Job()) if self._has_rows else None
        return {**vars(self), "_native": model, "_origin": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open(state["_native"] and _native.loads(Job(), state["_native"]))
