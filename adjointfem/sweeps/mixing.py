"""Products of a table's few rows with long vectors, at the cost of one pass over those."""

from functools import cache
from pathlib import Path

import numpy as np

from .._arrays import SCALAR, Array
from .._native import CompilerError, Native, kernel

_SOURCE = Path(__file__).with_suffix(".c")
_LONG = 2000
"""For shorter vectors, NumPy's passes cost less than the call."""
_ALL = 0
"""In place of some entries."""


def mixed(weights: Array, first: Array, second: Array | None = None) -> Array:
    """``weights @ rows``, where the rows may come in two blocks."""
    if (count := first.shape[1]) >= _LONG and (mix := _kernel()):
        product: Array = np.empty((len(weights), count), SCALAR)
        mix(count, *_table(weights), False, *_side(product), *_side(first), *_more(first, second))
    else:
        product = weights @ (first if second is None else np.concatenate([first, second]))
    return product


def put_mixed(target: Array, entries: Array, weights: Array, first: Array, second: Array) -> None:
    """Write that in some entries of an array's first rows."""
    if (count := len(entries)) >= _LONG and (mix := _kernel()):
        sides = *_side(target, entries), *_side(first), *_more(first, second)
        mix(count, *_table(weights), False, *sides)
    else:
        target[: len(weights), entries] = mixed(weights, first, second)


def add_mixed(target: Array, weights: Array, rows: Array, entries: Array) -> None:
    """``target += weights @ rows[:, entries]``, for as many rows as there are weights."""
    if (count := len(entries)) >= _LONG and (mix := _kernel()):
        mix(
            count, *_table(weights), True, *_side(target), *_side(rows, entries), *_more(rows, None)
        )
    else:
        target += weights @ rows[: weights.shape[1]].take(entries, axis=1)


@cache
def _kernel() -> Native | None:
    try:
        return kernel(_SOURCE, "mix")
    except CompilerError:  # a batch job's node may have only a cache of forms
        return None


def _table(weights: Array) -> tuple[int, int, Array]:
    return len(weights), weights.shape[1], np.ascontiguousarray(weights, float)


def _side(rows: Array, entries: Array | int = _ALL) -> tuple[Array, int, Array | int]:
    return np.ascontiguousarray(rows, SCALAR), rows.shape[1], entries


def _more(first: Array, second: Array | None) -> tuple[int, Array]:
    return len(first), np.ascontiguousarray(first if second is None else second, SCALAR)
