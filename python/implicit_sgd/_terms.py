"""Options that name terms, for a frame whose columns become those of a matrix."""

from collections.abc import Mapping, Sequence
from typing import Any

from ._options import values

WITH_VALUES = ("lower", "upper", "penalty_factor")
"""These take `TERM=X`, and `test` takes a term alone."""


def by_position(options: Mapping[str, Any], columns: Sequence[str]) -> dict[str, Any]:
    """The options with `x1`, `x2` and so on for the frame's own names. Any other name stays as it is."""
    numbered = {name: f"x{number}" for number, name in enumerate(columns, 1)}

    def term(name: str) -> str:
        # A coefficient of one among several predictors is `predictor:column`.
        predictor, _, column = name.partition(":")
        if name not in numbered and column in numbered:
            return f"{predictor}:{numbered[column]}"
        return numbered.get(name, numbered.get(name.strip(), name))

    def with_value(item: Any) -> Any:
        if isinstance(item, tuple):
            return {term(item[0]): item[1]}
        name, sign, value = str(item).rpartition("=")
        return term(name) + sign + value

    translators = {"test": lambda name: term(str(name)), **dict.fromkeys(WITH_VALUES, with_value)}
    translated = dict(options)
    for option, value in options.items():
        if translate := translators.get(option.rstrip("_").replace("-", "_")):
            translated[option] = [translate(item) for item in values(value)]
    return translated
