"""Several fits side by side."""

from collections.abc import Sequence
from typing import Literal

from . import _native
from ._errors import UsageError
from ._job import Job
from ._results import Result


def compare(
    *fits: Result, labels: Sequence[str] | None = None, format: Literal["text", "markdown", "latex", "html"] = "text"
) -> str:
    """The table of `sgd compare`, with a column for each fit. The columns are numbered, unless there are `labels`."""
    if not all(isinstance(fit, Result) for fit in fits):
        raise UsageError("compare takes fits or paths, each as an argument of its own")
    if labels is None:
        labels = [f"({number})" for number in range(1, len(fits) + 1)]
    if isinstance(labels, str) or len(labels) != len(fits):
        raise UsageError(f"labels must be a list with one for each of the {len(fits)} fits")
    models = [(str(label), fit._analysis) for label, fit in zip(labels, fits, strict=True)]
    return _native.compare(Job(threads=1), models, format)
