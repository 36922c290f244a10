"""Keywords as the command's flags. Their names, types and defaults are known to the native layer alone."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Pairs = list[tuple[str, str]]


def pairs(options: Mapping[str, Any]) -> Pairs:
    """`None` leaves an option out, a list repeats it, and a dictionary repeats it as `key=value`."""
    return [(name, text) for name, value in options.items() for text in _texts(value)]


def _texts(value: Any) -> list[str]:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None:
        return []
    if isinstance(value, bool):
        return [str(value).lower()]
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [text for item in value for text in _texts(item)]
    return [str(value)]
