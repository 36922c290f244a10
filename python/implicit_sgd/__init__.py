"""Statistical estimation on data frames, arrays and files, with certified optima and standard errors.

    import implicit_sgd as sgd

    print(sgd.fit("log(wage) ~ education + region", data, cluster="firm"))

Keywords are the flags of the `sgd` command, with underscores; `sgd fit --help` lists them. The scikit-learn estimators
are in `implicit_sgd.sklearn`.
"""

from ._compare import compare
from ._display import Plot
from ._errors import ConvergenceWarning, DataError, Error, FitWarning, InternalError, UsageError
from ._findings import Check, Effects, Estimates
from ._fit import fit, load, path
from ._native import __version__
from ._results import Fit, Path, Test
from ._stream import Stream

__all__ = [
    "Check",
    "ConvergenceWarning",
    "DataError",
    "Effects",
    "Error",
    "Estimates",
    "Fit",
    "FitWarning",
    "InternalError",
    "Path",
    "Plot",
    "Stream",
    "Test",
    "UsageError",
    "__version__",
    "compare",
    "fit",
    "load",
    "path",
]
