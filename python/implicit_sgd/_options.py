"""Keywords for the native layer, which alone knows the options' names, types and defaults."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Keywords = list[tuple[str, list[Any]]]
"""Each option's name with its values: logicals, numbers, text, or pairs of a term and a number."""


def keywords(options: Mapping[str, Any]) -> Keywords:
    """The options with a list of values each."""
    return [(name, values(value)) for name, value in options.items()]


def values(value: Any) -> list[Any]:
    """`None` has no values, a list has those of its items, and a dictionary has a pair for each of its terms."""
    value = _plain(value)
    if value is None:
        return []
    if isinstance(value, Mapping):
        return [(str(term), _plain(number)) for term, number in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [each for item in value for each in values(item)]
    return [value]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
