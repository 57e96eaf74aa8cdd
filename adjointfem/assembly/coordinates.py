"""Coordinates in which linear constraints between entries are Dirichlet conditions.

Each constraint ``b . u = g`` takes the place of one entry, its pivot. Then ``x = B u`` has the
constraints' values in the pivots and u's own entries elsewhere, and ``u = T x`` with T = B^-1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array

_ROUND_OFF = 1e-14
_FAIR_PIVOT = 0.05
"""The part of a row's largest coefficient at which its preferred entry still serves."""

type _Row = dict[int, float]


class Coordinates(NamedTuple):
    """T and B, on the entries that the constraints hold."""

    states: Array
    """Each entry's, by its place among those that are tied."""
    numbers: Array
    """Each entry's global one in its state's space."""
    expansion: sparse.csr_array
    contraction: sparse.csr_array
    pivots: Array
    """Each constraint's entry; -1 if the held entries and the earlier constraints imply it."""


def eliminated(
    rows: sparse.csr_array, preferred: Array, slacks: Array, is_held: Array
) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """T, B and the pivots, by Gauss's elimination of rows whose coefficients are about 1.

    A row takes no pivot if what is left of it on the free entries is under its slack.
    """
    size, held = len(is_held), set(np.flatnonzero(is_held).tolist())
    columns, values, starts = rows.indices.tolist(), rows.data.tolist(), rows.indptr.tolist()
    solved: dict[int, _Row] = {}  # the column size + p stands for the coordinate x_p
    pivots = np.full(len(preferred), -1)
    for number, (wish, slack) in enumerate(zip(preferred.tolist(), slacks.tolist(), strict=True)):
        own = slice(starts[number], starts[number + 1])
        row = _substituted(dict(zip(columns[own], values[own], strict=True)), solved)
        free = {c: abs(value) for c, value in row.items() if c < size and c not in held}
        if (largest := max(free.values(), default=0)) > slack:
            is_fair = free.get(wish, 0) >= _FAIR_PIVOT * largest
            pivots[number] = pivot = wish if is_fair else max(free, key=free.__getitem__)
            scale = 1 / row.pop(pivot)
            solved[pivot] = {size + pivot: scale} | {c: -scale * value for c, value in row.items()}
    for pivot in reversed(solved):
        solved[pivot] = _substituted(solved[pivot], solved)
    taken = pivots[pivots >= 0]
    expansion = _with_rows(_compressed([*solved.values()], size), taken)
    return expansion, _with_rows(rows[pivots >= 0], taken), pivots


def _substituted(row: _Row, solved: dict[int, _Row]) -> _Row:
    while known := [column for column in row if column in solved]:
        for column in known:
            weight = row.pop(column)
            for other, value in solved[column].items():
                row[other] = row.get(other, 0) + weight * value
    return {column: value for column, value in row.items() if abs(value) > _ROUND_OFF}


def _compressed(rows: Sequence[_Row], size: int) -> sparse.csr_array:
    columns = np.array([column for row in rows for column in row], int) % size
    values = np.array([value for row in rows for value in row.values()])
    return sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), (len(rows), size))


def _with_rows(rows: sparse.csr_array, places: Array) -> sparse.csr_array:
    """The identity, but for some rows."""
    whole = sparse.vstack([sparse.eye_array(rows.shape[1]), rows], format="csr")
    order = np.arange(rows.shape[1])
    order[places] = rows.shape[1] + np.arange(len(places))
    return sparse.csr_array(whole[order])
