"""Columns of Python objects, read by their values.

Arrow's own inference goes by the first cell: it cuts a time to its date after a date, and takes a number after a time
for microseconds. So a column is typed only if all its cells are of one kind, and is otherwise text.
"""

import datetime
import math
import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

DECIMAL_DIGITS = 38
"""The digits of Arrow's 128-bit decimal, which holds the whole numbers that are too long for its integers."""

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
"""What Python prints for an object that has no text of its own."""


class Unusable(Exception):
    """A column that no model can use. The message names its type, for the error if a formula uses it."""


def _kind(cell_type: type) -> type:
    """The type that stands for all that mix with this one."""
    if issubclass(cell_type, bool | np.bool_):
        return bool
    # NumPy counts its durations among the integers.
    if issubclass(cell_type, datetime.timedelta | np.timedelta64):
        return datetime.timedelta
    if issubclass(cell_type, numbers.Integral):
        return int
    if issubclass(cell_type, numbers.Real | Decimal):
        return float
    if issubclass(cell_type, numbers.Complex):
        return complex
    kinds = str, bytes, datetime.datetime, datetime.date, datetime.time, dict, list, tuple, set, np.ndarray
    return next((kind for kind in (*kinds, np.datetime64) if issubclass(cell_type, kind)), object)


def is_missing(cell: Any) -> bool:
    """Whether a cell is `None`, a NaN, or the missing value of NumPy or pandas."""
    if isinstance(cell, Decimal):
        return cell.is_nan()
    if isinstance(cell, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def uniform(cells: Sequence[Any]) -> list[Any]:
    """The same values in one type that Arrow has, with `None` for a missing one."""
    cells = [None if is_missing(cell) else cell for cell in cells]
    kinds = {_kind(cell_type) for cell_type in {type(cell) for cell in cells if cell is not None}}
    if complex in kinds:
        raise Unusable("complex")
    if kinds and kinds <= {list, tuple, set, np.ndarray}:
        raise Unusable("list")
    if kinds == {int}:
        return _whole_numbers(cells)
    if kinds and kinds <= {int, float}:
        return _numbers(cells)
    if kinds and kinds <= {datetime.date, datetime.datetime} and kinds != {datetime.date}:
        return _times(cells)
    if kinds == {np.datetime64}:
        return uniform([None if cell is None else cell.astype("datetime64[us]").item() for cell in cells])
    return cells if len(kinds) <= 1 and object not in kinds else texts(cells)


def _whole_numbers(cells: list[Any]) -> list[Any]:
    largest = max(abs(int(cell)) for cell in cells if cell is not None)
    convert = int if largest < 2**63 else Decimal if largest < 10**DECIMAL_DIGITS else str
    return [None if cell is None else convert(int(cell)) for cell in cells]


def _numbers(cells: list[Any]) -> list[Any]:
    """Whole numbers stay exact, since they may be long identifiers."""
    try:
        floats = [None if cell is None else float(cell) for cell in cells]
    except OverflowError:
        return texts(cells)
    is_exact = (not isinstance(cell, float | np.floating) for cell in cells)
    is_whole = (cell is None or (math.isfinite(cell) and cell == int(cell)) for cell in cells)
    return _whole_numbers(cells) if all(is_exact) and all(is_whole) else floats


def _times(cells: list[Any]) -> list[Any]:
    """A date is its midnight. Times with a zone and times without one are text, as they would be in a file."""
    midnight = datetime.time()
    times = [datetime.datetime.combine(cell, midnight) if type(cell) is datetime.date else cell for cell in cells]
    return times if len({time.tzinfo is None for time in times if time is not None}) == 1 else texts(times)


def texts(cells: Sequence[Any]) -> list[str | None]:
    """As they would stand in a file. A number is spelt as the column's own text spells it, so 1.0 and "1" are one."""
    spellings = {_value(cell): cell for cell in sorted({cell for cell in cells if isinstance(cell, str)})}

    def text(cell: Any) -> str:
        if isinstance(cell, str):
            return str.__str__(cell)
        own = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
        if _ADDRESS.search(own):
            raise Unusable(type(cell).__name__)
        if _kind(type(cell)) in (bool, int, float):
            return spellings.setdefault(_value(own), own)
        return own

    return [None if cell is None else text(cell) for cell in cells]


def _value(text: str) -> object:
    """What two spellings of one number or logical have in common."""
    try:
        number = Decimal(text)
    except ArithmeticError:
        return text.lower()
    return number if number.is_finite() else text
