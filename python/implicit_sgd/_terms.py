"""Options that name terms, for an estimator whose columns have other names in its fit."""

from collections.abc import Mapping
from typing import Any

from ._options import values

WITH_VALUES = ("lower", "upper", "penalty_factor")
"""These take `TERM=X`, and `test` takes a term alone."""


def renamed(options: Mapping[str, Any], terms: Mapping[str, str]) -> dict[str, Any]:
    """The options with the fit's terms for these names. Any other name stays as it is."""

    def term(name: str) -> str:
        # A coefficient of one among several predictors is `predictor:column`.
        predictor, _, column = name.partition(":")
        if name not in terms and column in terms:
            return f"{predictor}:{terms[column]}"
        return terms.get(name, terms.get(name.strip(), name))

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
