"""The prior that one pass chose, as a ridge penalty for an exact fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._data import Floats

FEW_ROWS = 30
"""A coefficient whose column is in fewer rows than this needs its penalty."""

MANY_COLUMNS = 20
"""Fewer rare columns than this, or than a tenth of all, do a prediction little harm."""


def precision(record: dict[str, Any]) -> float:
    """From a pass's JSON: the precision of its prior, or the geometric mean of its predictors'."""
    precisions = [prior["precision"] for prior in record["priors"]]
    # Without a value in any column there is no prior, and any penalty gives the same fit.
    return float(np.exp(np.mean(np.log(precisions)))) if precisions else 1.0


def _sums(matrix: Any, weights: Any) -> Floats:
    """The weighted sum of each column of a dense or sparse matrix."""
    return np.asarray(matrix.T @ weights, np.float64).ravel()


def _typical_squares(x: Any, weights: Any, may_center: bool) -> Floats:
    """As the pass has them: the mean square of the values other than 0, or the variance if those are in most rows."""
    weights = np.ones(x.shape[0]) if weights is None else np.asarray(weights, np.float64)
    is_dense = isinstance(x, np.ndarray)
    present, total = _sums(x != 0, weights), weights.sum()
    squares = _sums(x * x if is_dense else x.multiply(x), weights) / np.where(present > 0, present, 1)
    common = np.flatnonzero((2 * present > total) & may_center)
    if len(common):
        values = x[:, common] if is_dense else x[:, common].toarray()
        squares[common] = _sums((values - _sums(values, weights) / total) ** 2, weights) / total
    return np.where(squares > 0, squares, 1)


def ridge(
    alpha: float, x: Any, terms: Sequence[str | None], weights: Any, standardize: bool, has_intercept: bool
) -> dict[str, Any]:
    """The keywords of an exact fit under a pass's prior, which is this strong on the mean loss.

    `terms` has the name of each column of `x`, or `None` if it has no coefficient.
    """
    keywords = {"method": "auto", "lambda_": alpha, "alpha": 0, "no_standardize": True}
    if not standardize:
        return keywords
    squares = _typical_squares(x.astype(np.float64, copy=False), weights, has_intercept)
    return keywords | {
        "penalty_factor": {term: own for term, own in zip(terms, squares, strict=True) if term and own != 1}
    }


def rare_columns(x: Any) -> int:
    """How many columns are in only a few of many more rows, if so many are that it matters, and else 0."""
    counts = np.asarray((x != 0).sum(axis=0)).ravel()
    rare = int(np.count_nonzero((counts > 0) & (counts < min(FEW_ROWS, x.shape[0] / 10))))
    return rare if rare >= max(MANY_COLUMNS, np.count_nonzero(counts) / 10) else 0
