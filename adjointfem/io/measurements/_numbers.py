"""Read a table's columns as numbers, and their units."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import batched, product

import numpy as np

from ..._arrays import Array
from ._plain import read_plain
from ._spelling import MISSING, OTHER_MARK, TWO_WAYS, advice, in_ascii, plain_values, value_of
from ._table import Row, Table, folded, name_and_unit, quoted
from ._text import TableError

_BATCH_CELLS = 20_000
_BEGINS_AS_NUMBER = re.compile(r"\W*\d(?!/\D)")  # 1/s is a unit
_TWO_WAYS_AMONG_CELLS = re.compile(rf"(?<![^\0]){TWO_WAYS.pattern}(?![^\0])")


def split_units(
    table: Table, columns: Sequence[int], may_have_row: bool = True
) -> tuple[Table, tuple[str, ...]]:
    """The table less any row of units, and the columns' units from there or from the header."""
    units = [name_and_unit(table.text(table.header, column))[1] for column in columns]
    if may_have_row and begins_with_words(table, columns):
        [row] = table.rows.first()
        for i, column in enumerate(columns):
            below = table.text(row, column).strip("[]() ")
            if below.casefold() in MISSING:
                continue
            if units[i] and folded(units[i]) != folded(below):
                raise TableError(f"{_place(table, row, column)} is neither that unit nor a number.")
            units[i] = below
        table = replace(table, rows=table.rows.rest())
    return table, tuple(units)


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None, missing: Sequence[str] = ()
) -> tuple[Array, Array]:
    """A row for each of the table's, with NaN for what is missing, and each row's line."""
    mark = decimal or _decimal_mark(table, columns)
    gaps = MISSING | set(map(folded, missing))
    gap_values = [value for gap in missing if (value := value_of(gap, mark)) is not None]

    def number(row: Row, column: int) -> float:
        cell = row.cells[column]
        if cell.casefold() in gaps:
            return math.nan
        value = value_of(cell, mark)
        if value is None or math.isinf(value):
            raise TableError(f"{_place(table, row, column)} is not a number. {advice(cell, mark)}")
        plain = in_ascii(cell)
        if not decimal and OTHER_MARK[mark] in plain and TWO_WAYS.fullmatch(plain):
            raise _ambiguity(table, row, column)
        return value

    def read_batch(rows: Sequence[Row]) -> tuple[Array, Array]:
        values = plain_values(_cells(rows, columns), mark, gaps)
        if values is None or np.isinf(block := np.array(values)).any():
            block = np.array([number(row, column) for row in rows for column in columns])
        return block.reshape(len(rows), len(columns)), np.array([row.line for row in rows])

    if (whole := read_plain(table, mark)) is not None:
        numbers, lines = whole[:, columns], table.rows.lines_above + 1 + np.arange(len(whole))
    else:
        numbers, lines = map(np.concatenate, zip(*map(read_batch, _batches(table)), strict=True))
    numbers[np.isin(numbers, gap_values)] = math.nan
    return numbers, lines


def columns_of_words(rows: Iterable[Row], columns: Iterable[int]) -> set[int]:
    """Those with text and no numbers, as a column of remarks has."""
    undecided, with_words = set(columns), set()
    for row in rows:
        if not undecided:
            break
        for column, cell in _filled(row, list(undecided)):
            if _BEGINS_AS_NUMBER.match(cell):
                undecided.remove(column)
            else:
                with_words.add(column)
    return with_words & undecided


def begins_with_words(table: Table, columns: Sequence[int]) -> bool:
    """Whether the first row has text and no numbers in these columns, as a row of units has."""
    cells = [cell for row in table.rows.first() for _, cell in _filled(row, columns)]
    return bool(cells) and not any(map(_BEGINS_AS_NUMBER.match, cells))


def _filled(row: Row, columns: Iterable[int]) -> Iterator[tuple[int, str]]:
    cells = ((column, row.cells[column]) for column in columns if column < len(row.cells))
    return ((column, cell) for column, cell in cells if cell.casefold() not in MISSING)


def _cells(rows: Iterable[Row], columns: Sequence[int]) -> list[str]:
    return [cells[column] for _, cells in rows for column in columns]


def _batches(table: Table) -> Iterator[tuple[Row, ...]]:
    return batched(_aligned_rows(table), 1 + _BATCH_CELLS // len(table.header.cells))


def _aligned_rows(table: Table) -> Iterator[Row]:
    """A cell too many or too few would put numbers in the wrong columns."""
    header = table.header
    if not table.rows.first():
        raise TableError(f"there are no rows of numbers below the header on line {header.line}.")
    named = {column for column, name in enumerate(header.cells) if name}
    [first], least = table.rows.first(), max(named) + 1
    nameless = [column for column in range(len(first.cells)) if column not in named]
    for row in table.rows:
        count = len(row.cells)
        if count != len(first.cells) or count < least or any(row.cells[len(header.cells) :]):
            model = first if count == len(header.cells) else header
            is_split = table.rows.delimiter == "," and count > len(model.cells)
            raise TableError(
                f"line {row.line} has {count} cell{'s' * (count > 1)}, but line {model.line} has "
                f"{len(model.cells)}. "
                + (
                    "Numbers with commas in them need quotes, or semicolons between them."
                    if is_split
                    else "Give each column one cell, which is empty if its reading is missing, "
                    "and begin a remark with '# '."
                )
            )
        for column in nameless:
            if row.cells[column]:
                raise TableError(
                    f"line {row.line} has {quoted(row.cells[column])} in column {column + 1}, "
                    f"which has no name on line {header.line}. Name that column, or remove it."
                )
        yield row


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """That of the first number which can be read in only one way."""
    if table.rows.delimiter == "," and b'"' not in table.rows.content:
        return "."  # No cell can hold a comma.
    doubtful = None
    for rows in _batches(table):
        text = in_ascii("\0".join(_cells(rows, columns)))
        if doubtful or table.rows.delimiter == ",":  # More of those would tell nothing new.
            text = _TWO_WAYS_AMONG_CELLS.sub("", text)
        if "." not in text and "," not in text:
            continue
        for row, column in product(rows, columns):
            cell = in_ascii(row.cells[column])
            if "." not in cell and "," not in cell:
                continue
            marks = [mark for mark in OTHER_MARK if value_of(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and table.rows.delimiter != ",":
                doubtful = doubtful or _ambiguity(table, row, column)
    if doubtful:
        raise doubtful
    return "."


def _place(table: Table, row: Row, column: int) -> str:
    return (
        f"line {row.line}: {quoted(row.cells[column])} under {quoted(table.header.cells[column])}"
    )


def _ambiguity(table: Table, row: Row, column: int) -> TableError:
    return TableError(
        f"{_place(table, row, column)} may have a decimal mark or a thousands separator. "
        'Give the decimal mark, "." or ",".'
    )
