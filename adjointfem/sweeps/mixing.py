"""Products of a table's few rows with long vectors, at the cost of one pass over those."""

from pathlib import Path

import numpy as np

from .._arrays import SCALAR, Array
from .._native import kernel

_SOURCE = Path(__file__).with_suffix(".c")
_LONG = 2000
"""For shorter vectors, NumPy's passes cost less than the call."""


def mixed(weights: Array, first: Array, second: Array | None = None) -> Array:
    """``weights @ rows``, where the rows may come in two blocks."""
    if first.shape[1] < _LONG:
        product: Array = weights @ (first if second is None else np.concatenate([first, second]))
        return product
    _mix(
        weights,
        False,
        product := np.empty((len(weights), first.shape[1]), SCALAR),
        None,
        first,
        None,
        second,
    )
    return product


def put_mixed(target: Array, entries: Array, weights: Array, first: Array, second: Array) -> None:
    """Write that in some entries of an array's first rows."""
    if len(entries) < _LONG:
        target[: len(weights), entries] = mixed(weights, first, second)
    else:
        _mix(weights, False, target, entries, first, None, second)


def add_mixed(target: Array, weights: Array, rows: Array, entries: Array) -> None:
    """``target += weights @ rows[:, entries]``, for as many rows as there are weights."""
    if len(entries) < _LONG:
        target += weights @ rows[: weights.shape[1]].take(entries, axis=1)
    else:
        _mix(weights, True, target, None, rows, entries, None)


def _mix(
    weights: Array,
    adds: bool,
    to: Array,
    to_entries: Array | None,
    rows: Array,
    entries: Array | None,
    more: Array | None,
) -> None:
    rows, more = (np.ascontiguousarray(rows if a is None else a, SCALAR) for a in (rows, more))
    kernel(_SOURCE, "mix")(
        *(rows.shape[1] if entries is None else len(entries), *weights.shape),
        *(np.ascontiguousarray(weights, float), adds),
        *(to, to.shape[1], 0 if to_entries is None else to_entries),
        *(rows, rows.shape[1], 0 if entries is None else entries),
        *(len(rows), more),
    )
