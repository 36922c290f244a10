"""What results of every kind are shown as."""

import importlib
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

from ._errors import UsageError

File = str | PathLike[str]
Library = Literal["pandas", "polars", "pyarrow"]


@dataclass(frozen=True)
class Plot:
    """An SVG document, which a notebook draws."""

    svg: str = field(repr=False)

    def _repr_svg_(self) -> str:
        return self.svg


def frame(columns: dict[str, Any], library: Library) -> Any:
    """These columns as a data frame."""
    constructors = {"pandas": "DataFrame", "polars": "DataFrame", "pyarrow": "table"}
    if library not in constructors:
        raise UsageError(f"the library is {library!r}, but must be one of {', '.join(constructors)}")
    return getattr(importlib.import_module(library), constructors[library])(columns)
