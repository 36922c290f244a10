"""Exceptions and warnings."""

import os
import sys
import warnings
from types import FrameType

from ._wording import in_keywords


class Error(Exception):
    """The base of this package's exceptions."""

    refusal: str | None = None
    """For choices that do not go together, what was refused, such as `"standard-errors"`."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(in_keywords(part) if isinstance(part, str) else part for part in args))


class UsageError(Error, ValueError):
    """The options or the formula are malformed, or do not go together."""


class DataError(Error, ValueError):
    """The data or a file cannot be used, or the fit diverged."""


class InternalError(Error, RuntimeError):
    """A fault that is not the caller's."""


class FitWarning(UserWarning):
    """Something about the options, the data or the estimates that the user should know."""

    kind: str = "other"
    """What the warning is about, such as `"aliased"`. A program can match this, while the wording may change."""


class ConvergenceWarning(FitWarning):
    """There are estimates, but no optimum was reached or none exists."""


# Python shows a warning once for each line of code, which would hide all but the first failure in a loop.
warnings.filterwarnings("always", category=ConvergenceWarning, append=True)


def warn(message: str, kind: str, category: type[FitWarning] = FitWarning) -> None:
    """Warns at the first line that is outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warning = category(in_keywords(message))
    warning.kind = kind
    warnings.warn(warning, stacklevel=level)
