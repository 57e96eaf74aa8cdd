"""Read a table's columns as numbers."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import batched, product

import numpy as np

from ..._arrays import Array
from ._layout import is_value
from ._plain import read_plain
from ._spelling import MISSING, OTHER_MARK, TWO_WAYS, advice, in_ascii, plain_values, value_of
from ._table import Row, Table, folded
from ._text import TableError, quoted

_BATCH_CELLS = 20_000
_TWO_WAYS_AMONG_CELLS = re.compile(rf"(?<![^\0]){TWO_WAYS.pattern}(?![^\0])")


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
            is_first = [row.line] == [first.line for first in table.rows.first()]
            raise TableError(
                f"{table.place(row, column)} is not a number. {advice(cell, mark)}"
                + " If the readings begin on a later line, give it as start=." * is_first
            )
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
        numbers, lines = whole[:, list(columns)], table.rows.lines_above + 1 + np.arange(len(whole))
    else:
        numbers, lines = map(np.concatenate, zip(*map(read_batch, _batches(table)), strict=True))
    numbers[np.isin(numbers, gap_values)] = math.nan
    return numbers, lines


def _cells(rows: Iterable[Row], columns: Sequence[int]) -> list[str]:
    return [cells[column] for _, cells in rows for column in columns]


def _batches(table: Table) -> Iterator[tuple[Row, ...]]:
    return batched(_aligned_rows(table), 1 + _BATCH_CELLS // len(table.header.cells))


def _aligned_rows(table: Table) -> Iterator[Row]:
    """With empty cells for the last ones, where it is plain that those are what a row lacks."""
    header, rows = table.header, table.rows
    if not rows.first():
        raise TableError(f"there are no rows of numbers below the header on line {header.line}.")
    [first], width = rows.first(), len(header.cells)
    least = max(column for column, name in enumerate(header.cells) if name) + 1
    nameless = [column for column in range(1, width) if not header.cells[column]]
    unended, fewest = rows.content.count(b"\n") + 1, least
    for row in rows:
        count = len(row.cells)
        is_long = (count > max(width, len(first.cells))) or any(row.cells[width:])
        is_long |= (
            least <= len(first.cells) < count and rows.delimiter == "," and not table.is_sheet
        )
        is_remark = count == 1 and not is_value(row.cells[0])
        if is_long or is_remark or (count < least and rows.is_spaced):
            model = first if count == width or not header.line else header
            if rows.delimiter == "," and is_long:
                way = "Numbers with commas in them need quotes, or semicolons between them."
            else:
                way = "Give each column one cell, which may be NaN, and begin a remark with '# '."
            raise TableError(
                f"line {row.line} has {count} cell{'s' * (count > 1)}, but line {model.line} has "
                f"{len(model.cells)}. {way}"
            )
        if count < fewest and row.line == unended and row != first:
            raise TableError(
                f"line {row.line} has {count} cell{'s' * (count > 1)} and is not ended, so it "
                "seems cut short. Remove it, or add a line break if it is complete."
            )
        fewest = min(fewest, count)
        row.cells.extend([""] * (width - count))
        for column in nameless:
            if row.cells[column]:
                raise TableError(
                    f"line {row.line} has {quoted(row.cells[column])} in column {column + 1}, "
                    f"which has no name on line {header.line}. Name it, or pick columns with "
                    "names=."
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


def _ambiguity(table: Table, row: Row, column: int) -> TableError:
    return TableError(
        f"{table.place(row, column)} may have a decimal mark or a thousands separator. "
        'Give the decimal mark, "." or ",".'
    )
