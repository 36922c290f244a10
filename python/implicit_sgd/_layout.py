"""The columns of an estimator's `X` as a formula and a table, so that a fit has their names, factors and offset."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import _data
from ._errors import DataError

MAX_COLUMNS = 4096
"""A wider frame is much quicker as a matrix, which is not copied."""


class Rows(NamedTuple):
    """A checked `X`: a matrix of its numbers, and its columns of labels by name."""

    numbers: Any
    labels: dict[str, Any]

    @property
    def size(self) -> int:
        """The number of values."""
        return int(self.numbers.size + self.numbers.shape[0] * len(self.labels))


@dataclass(frozen=True)
class Layout:
    """The name of each column, with those that hold labels, and any that is the offset."""

    names: tuple[str, ...]
    factors: tuple[str, ...]
    offset: str | None

    @property
    def numbers(self) -> list[str]:
        """The columns of the matrix in `Rows`."""
        return [name for name in self.names if name not in self.factors]

    def _unused(self, name: str) -> str:
        while name in map(str.lower, self.names):
            name += "_"
        return name

    def keywords(self) -> dict[str, Any]:
        """The formula and the weights."""
        terms = [f"offset({quoted(name)})" if name == self.offset else quoted(name) for name in self.names]
        return {"formula": f"{self._unused('y')} ~ {' + '.join(terms)}", "weights": self._unused("weight")}

    def terms(self) -> dict[str, str]:
        """The term of each column, by its name and by its place, as in `x1`."""
        by_place = {f"x{place}": quoted(name) for place, name in enumerate(self.names, 1)}
        return by_place | {name: quoted(name) for name in self.names}

    def table(self, rows: Rows) -> dict[str, Any]:
        """To predict from."""
        if (
            np.ndim(rows.numbers) != 2
            or rows.numbers.shape[1] != len(self.numbers)
            or len(rows.labels) < len(self.factors)
        ):
            raise DataError(f"the rows must have the columns {list(self.names)}")
        return dict(zip(self.numbers, rows.numbers.T, strict=True)) | rows.labels

    def training_table(self, rows: Rows, y: Any, weights: Any) -> dict[str, Any]:
        """To fit."""
        count = len(rows.numbers)
        weights = np.ones(count) if weights is None else _data.vector(weights, "the weights", count)
        # A table's row would be dropped for it.
        if np.isnan(weights).any():
            raise DataError(f"row {np.isnan(weights).argmax()}: the weight is NaN")
        return self.table(rows) | {self._unused("y"): y, self._unused("weight"): weights}


def quoted(name: str) -> str:
    """As a formula spells it."""
    is_plain = re.fullmatch(r"(?!\.?[0-9]|\.$)[\w.]+", name)
    return name if is_plain else "`" + re.sub(r"[`\\]", r"\\\g<0>", name) + "`"


def can_spell(names: Sequence[str]) -> bool:
    """Whether a formula can name each of these columns."""
    is_kept = all(name == unicodedata.normalize("NFC", name).strip() for name in names)
    return is_kept and len(names) <= MAX_COLUMNS and not {"", "TRUE", "FALSE"} & set(names)


def factors(frame: Any, names: Sequence[str]) -> tuple[str, ...]:
    """The columns of a pandas or polars frame that are categorical, or hold text that is no number."""

    def is_factor(column: Any) -> bool:
        kind = str(column.dtype).lower()
        if kind.startswith(("categor", "enum")):
            return True
        return kind.startswith(("object", "str")) and not _are_numbers(column)

    return tuple(name for name in names if is_factor(frame[name]))


def _are_numbers(column: Any) -> bool:
    try:
        np.asarray(column).astype(np.float64)
    except (TypeError, ValueError):
        return False
    return True


def labels(column: Any, name: str) -> Any:
    """A column of a factor, which must have all its values. A table's row would be dropped for a blank one too."""
    is_missing = np.asarray(column.isna() if hasattr(column, "isna") else column.is_null())
    if blanks := [label for label in column.unique() if isinstance(label, str) and not label.strip()]:
        is_missing = is_missing if is_missing.any() else np.asarray(column == blanks[0], bool)
    if is_missing.any():
        raise DataError(f"row {is_missing.argmax()}: {name!r} has no value")
    return column
