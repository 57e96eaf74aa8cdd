"""A table's times and readings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from . import _columns as columns
from ._numbers import read_numbers
from ._stamps import elapsed
from ._table import Row, Table
from ._text import TableError


class Log(NamedTuple):
    times: Array
    names: tuple[str, ...]
    values: Array
    time_unit: str
    units: tuple[str, ...]
    origin: str


def read_log(
    table: Table,
    names: Sequence[str | int] | None,
    time: str | int | None,
    missing: Sequence[str],
    decimal: str | None,
    time_format: str | None,
) -> Log:
    clock, *twins = clocks = columns.time_columns(table, time)
    body, below = columns.rows_of_words(table, clocks)
    stamps = columns.stamp_columns(body, clock) or [clock] * (time_format is not None)
    if names is None:
        named = [i for i, name in enumerate(table.header.cells) if name or not table.header.line]
        others = [column for column in named if column not in (*clocks, *stamps)]
        sensors = columns.columns_of_numbers(body.rows, others) if body.rows.first() else others
    else:
        sensors = [columns.only_column(table, name, "names=", but=clocks) for name in names]
        if {*sensors} & {*clocks, *stamps}:
            raise TableError(f"position {clock} holds the times. Give others in names=, or time=.")
    table, below = columns.rows_of_words(table, [clock, *sensors])
    table, restarts = columns.without_repeats(table, clock, below)
    table = _named(table, [*stamps, clock, *sensors], is_picked=names is not None)
    found, units = columns.names_and_units(table, [clock, *sensors], below, fixed=1)

    numbers, lines = read_numbers(table, [*([] if stamps else clocks), *sensors], decimal, missing)
    clocked, values = np.hsplit(numbers, [0 if stamps else len(clocks)])
    origin = ""
    if stamps:
        cells = [" ".join(map(row.cell, stamps)).strip() for row in table.rows]
        times, unit = elapsed(cells, lines, time_format), "s"
        origin = cells[int(times.argmin())]
        are_alike = all(row.cell(i) == row.cell(clock) for i in twins for row in table.rows)
    else:
        times = clocked[:, 0]
        unit = units[0] or columns.time_unit(table.header.cells[clock])
        are_alike = all(np.array_equal(times, t, equal_nan=True) for t in clocked.T)
    if not are_alike:
        raise TableError(
            f"the times at positions {clocks} differ. Give one as time=, and its sensors as names=."
        )
    if time is None and not (table.header.line or stamps):
        _require_first_is_time(times, values)
    order = _order_in_time(times, lines, restarts)
    if np.isnan(values).all():
        raise TableError(f"all readings below line {table.header.line} are missing.")
    given = [
        a if isinstance(a, str) else b for a, b in zip(names or found[1:], found[1:], strict=True)
    ]
    return Log(times[order], tuple(given), values[order], unit, tuple(units[1:]), origin)


def _named(table: Table, used: Sequence[int], is_picked: bool) -> Table:
    """A column with no name is most often a sign of a shifted row, unless the user has chosen."""
    line, cells = table.header
    last = max((column for column, name in enumerate(cells) if name), default=0)
    names = [
        name or (f"column {i}" if i in used or not line or (is_picked and i < last) else "")
        for i, name in enumerate(cells)
    ]
    return replace(table, header=Row(line, names))


def _require_first_is_time(times: Array, values: Array) -> None:
    """It must be the only column that rises, or the only one that rises evenly and is no index."""
    steps = np.diff(np.column_stack([times, values]), axis=0)
    rises = (steps > 0).all(axis=0)
    if rises.sum() > 1 and len(steps) > 1 and not (steps[:, 0] == 1).all():
        rises &= np.ptp(steps, axis=0) < 0.01 * steps.max(axis=0)
    if np.flatnonzero(rises).tolist() != [0]:
        raise TableError(
            "it has no header, and which column holds the times is not plain. Give its position, "
            "such as time=0."
        )


def _order_in_time(times: Array, lines: Array, restarts: Sequence[int]) -> Array:
    if np.isnan(times).any():
        raise TableError(f"line {lines[np.isnan(times)][0]} has no time. Give one, or remove it.")
    for line, place in zip(restarts, np.searchsorted(lines, restarts), strict=True):
        if 0 < place < len(times) and times[place] <= times[place - 1]:
            raise TableError(
                f"line {line} repeats the header, and the times then begin again. Save each run "
                "in a file of its own."
            )
    order = np.argsort(times, kind="stable")
    if (repeats := np.flatnonzero(np.diff(times[order]) == 0)).size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise TableError(
            f"lines {lines[first]} and {lines[second]} both have the time {times[first]:g}. "
            "Keep one of them, or save the times with more digits."
        )
    return order
