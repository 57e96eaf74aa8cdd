"""Read a table's columns as numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..forms.symbolic import Array
from ._csv_table import Row, Table, TableError, folded, name_and_unit, quoted

_MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "missing", "?"}
_MISSING |= {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
_SPELLINGS = str.maketrans(
    {"\N{MINUS SIGN}": "-"} | dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}\xa0\u2009\u202f", " ")
)
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([ {other}]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def split_units(
    table: Table, columns: Sequence[int], may_have_row: bool = True
) -> tuple[Table, tuple[str, ...]]:
    """The table less any row of units, and the columns' units from there or from the header."""
    units = [name_and_unit(table.text(table.header, column))[1] for column in columns]
    if may_have_row and holds_words(table.rows[:1], columns):
        row = table.rows[0]
        for i, column in enumerate(columns):
            below = table.text(row, column).strip("[]() ")
            if below.casefold() in _MISSING:
                continue
            if units[i] and folded(units[i]) != folded(below):
                raise TableError(f"{_place(table, row, column)} is neither that unit nor a number.")
            units[i] = below
        table = replace(table, rows=table.rows[1:])
    return table, tuple(units)


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None, missing: Sequence[str] = ()
) -> Array:
    """A row for each of the table's, with NaN for what is missing."""
    _require_aligned(table)
    mark = decimal or _decimal_mark(table, columns)
    gaps = _MISSING | set(map(folded, missing))
    gap_values = [_value(gap, mark) for gap in missing]

    def number(row: Row, column: int) -> float:
        cell = row.cells[column]
        if cell.casefold() in gaps:
            return math.nan
        value = _value(cell, mark)
        if value is None or math.isinf(value):
            raise TableError(f"{_place(table, row, column)} is not a number. {_advice(cell, mark)}")
        if not decimal and _OTHER[mark] in cell and _TWO_WAYS.fullmatch(cell):
            raise _ambiguity(table, row, column)
        return math.nan if value in gap_values else value

    cells = (number(row, column) for row in table.rows for column in columns)
    return np.fromiter(cells, float).reshape(len(table.rows), len(columns))


def holds_words(rows: Sequence[Row], columns: Sequence[int]) -> bool:
    """Whether these cells have text and no numbers, as units and remarks do."""
    cells = (row.cells[i] for row in rows for i in columns if i < len(row.cells))
    is_word = (not re.match(r"\W*\d(?!/\D)", c) for c in cells if c.casefold() not in _MISSING)
    return next(is_word, False) and all(is_word)


def _require_aligned(table: Table) -> None:
    """A cell too many or too few would put numbers in the wrong columns."""
    header = table.header
    if not table.rows:
        raise TableError(f"there are no rows of numbers below the header on line {header.line}.")
    named = {column for column, name in enumerate(header.cells) if name}
    first, least = table.rows[0], max(named) + 1
    nameless = [column for column in range(len(first.cells)) if column not in named]
    for row in table.rows:
        count = len(row.cells)
        if count != len(first.cells) or count < least or any(row.cells[len(header.cells) :]):
            model = first if count == len(header.cells) else header
            is_split = table.delimiter == "," and count > len(model.cells)
            raise TableError(
                f"line {row.line} has {count} cells, but line {model.line} has {len(model.cells)}. "
                + (
                    "Numbers with commas in them need quotes, or semicolons between them."
                    if is_split
                    else "Give each column one cell, which is empty if its reading is missing."
                )
            )
        for column in nameless:
            if row.cells[column]:
                raise TableError(
                    f"line {row.line} has {quoted(row.cells[column])} in column {column + 1}, "
                    f"which has no name on line {header.line}. Name that column, or remove it."
                )


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """That of the first number which can be read in only one way."""

    def marked() -> Iterator[tuple[Row, int]]:
        places = ((row, column) for row in table.rows for column in columns)
        return ((row, i) for row, i in places if "." in row.cells[i] or "," in row.cells[i])

    doubtful = None
    for row, column in marked():
        cell = row.cells[column]
        marks = [mark for mark in _OTHER if _value(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
        if marks and table.delimiter != ",":
            doubtful = doubtful or _ambiguity(table, row, column)
    if doubtful:
        raise doubtful
    return "."


def _value(cell: str, mark: str) -> float | None:
    plain = cell if cell.isascii() and "'" not in cell else cell.translate(_SPELLINGS)
    if not _NUMBER[mark].fullmatch(plain):
        return None
    return float(plain.replace(" ", "").replace(_OTHER[mark], "").replace(mark, "."))


def _place(table: Table, row: Row, column: int) -> str:
    return (
        f"line {row.line}: {quoted(row.cells[column])} under {quoted(table.header.cells[column])}"
    )


def _ambiguity(table: Table, row: Row, column: int) -> TableError:
    return TableError(
        f"{_place(table, row, column)} may have a decimal mark or a thousands separator. "
        'Give the decimal mark, "." or ",".'
    )


def _advice(cell: str, mark: str) -> str:
    if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", cell):
        return "Give the time that has elapsed, not a date or a time of day."
    if _value(cell, mark) is None and _value(cell, _OTHER[mark]) is not None:
        return f'The decimal mark in this file is "{mark}": use it throughout.'
    return "Units belong in the header, and a missing reading is an empty cell."
