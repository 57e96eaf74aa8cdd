"""Find the table in a file: its separator, its header, and the line on which its rows begin."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path

from ._spelling import MISSING, OTHER_MARK, value_of
from ._stamps import parts_of
from ._table import Row, Rows, Table, folded, lines_of, name_and_unit
from ._text import TableError, quoted, read_content, text_of
from ._workbook import sheet_text

MAX_CELLS, MAX_COLUMNS, MAX_TITLE_ROWS = 200_000_000, 10_000, 1000

_DELIMITERS = "\t;|,"  # The comma is last, as it also stands in numbers and titles.
_END_OF_SETTINGS = "***End_of_Header***"  # LabVIEW's
# Between spaces, a unit stays with its name.
_WORD = re.compile(r'"[^"]*"(?!\S)|[^\s[(]\S* (?:\[[^]]*\]|\([^)]*\))(?!\S)|\S+')

type _Judge = Callable[[list[str]], bool]
type _Top = list[tuple[Row, int]]  # The first rows, each with its last line.


@dataclass(frozen=True)
class Source:
    """A file, and what the user has said of it."""

    path: Path
    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    start: int | None = None


def read_table(
    source: Source, is_header: _Judge, wanted: str, may_be_header: _Judge | None = None
) -> Table:
    """``is_header`` judges a row's folded names, and ``wanted`` says in words what it looks for.

    With a second judge for less usual names, the table may also be known by its numbers alone.
    """
    is_optional = may_be_header is not None
    text, is_guessed, is_sheet = _read(source)

    def by_names(top: _Top) -> tuple[Row, int] | None:
        return _named_header(top, is_header, may_be_header or is_header)

    def by_line(top: _Top) -> tuple[Row, int] | None:
        found = (pair for pair in top if pair[0].line == source.header and len(pair[0].cells) > 1)
        return next(found, None)

    def by_numbers(top: _Top) -> tuple[Row, int] | None:
        return _above_numbers(top, source)

    searches = [by_names] if source.header is None else [by_line] if source.header else []
    doubtful = None
    for search in searches + [by_numbers] * (is_optional and not source.header):
        for rows in _ways_to_split(text, is_sheet):
            if not (found := search(_top(rows))):
                continue
            above = found[1] if source.start is None else source.start - 1
            table = Table(found[0], replace(rows, lines_above=above), is_guessed, is_sheet)
            if _is_split_well(table):
                return _with_row_names(table)
            doubtful = doubtful or (None if rows.is_spaced else table)
    if doubtful:
        return doubtful  # Reading its rows names the fault.
    first = next((n, line) for n, line in enumerate(lines_of(text.encode()), 1) if line.strip())
    raise TableError(
        f"it has no header; line {first[0]} is {quoted(first[1].strip())}. One of the first "
        f"{MAX_TITLE_ROWS:,} rows must name {wanted}, with commas, semicolons, tabs or spaces "
        "between."
        + " Or give its line as header=, and the first readings' as start=."
        * is_optional
    )


def is_value(cell: str) -> bool:
    """Whether it is a number, a date or a clock time."""
    return any(value_of(cell, mark) is not None for mark in OTHER_MARK) or any(parts_of(cell))


def _read(source: Source) -> tuple[str, bool, bool]:
    """The text, whether its code page is a guess, and whether it is a workbook's."""
    content = read_content(source.path)
    if content.startswith(b"PK\x03\x04"):
        return *text_of(sheet_text(content, source.sheet).encode(), "utf-8"), True
    if source.sheet is not None:
        raise TableError("it is no workbook. Leave out sheet=.")
    return *text_of(content, source.encoding), False


def _ways_to_split(text: str, is_sheet: bool) -> Iterator[Rows]:
    content = text.encode()
    for delimiter in "," if is_sheet else _DELIMITERS:
        if delimiter in text:
            _require_few_cells(text, delimiter)
            yield Rows(content, delimiter, 0)
    if not is_sheet:
        spaced = "\n".join(map(_with_tabs, text.split("\n")))
        _require_few_cells(spaced, "\t")
        yield Rows(spaced.encode(), "\t", 0, is_spaced=True)


def _require_few_cells(text: str, delimiter: str) -> None:
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise TableError(f"it has more than {MAX_CELLS:,} cells. Thin out its rows.")


def _with_tabs(line: str) -> str:
    if line.lstrip().startswith("#"):  # NumPy writes a header as it is given, commas and all.
        names = line.lstrip("# ")
        is_listed = re.search("[,;\t]", names)
        return "# " + "\t".join(re.split("[,;\t]", names) if is_listed else _WORD.findall(names))
    return "\t".join(_WORD.findall(line) if re.search('["[(]', line) else line.split())


def _top(rows: Rows) -> _Top:
    reader = csv.reader(lines_of(rows.content), delimiter=rows.delimiter, skipinitialspace=True)
    top, line, numbered = list[tuple[Row, int]](), 1, 0
    try:
        for raw in islice(reader, MAX_TITLE_ROWS):
            if len(raw) > MAX_COLUMNS:
                raise TableError(f"line {line} has more than {MAX_COLUMNS:,} columns. Split it up.")
            cells = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in raw] or [""]
            cells[0] = cells[0].removeprefix("#").lstrip()  # as NumPy writes a header
            numbered += is_value(cells[0])
            if cells[0] == _END_OF_SETTINGS and not numbered:
                top.clear()
            elif any(cells):
                top.append((Row(line, cells), reader.line_num))
            line = reader.line_num + 1
    except csv.Error:
        pass  # Either this is not the delimiter, or reading the body names the fault.
    return top


def _named_header(top: _Top, is_header: _Judge, may_be_header: _Judge) -> tuple[Row, int] | None:
    """The last header before the numbers begin, as a title may look like one, and its last line."""
    found = None
    for row, last_line in top:
        keys = [folded(name_and_unit(cell)[0]) for cell in row.cells]
        is_open = not found or any(map(is_value, found[0].cells[1:2]))
        if is_header(keys) or (is_open and may_be_header(keys) and not is_value(row.cells[1])):
            if not (found and _is_units(row, found[0])):
                found = row, last_line
        elif found and _holds_data(row.cells, found[0]):
            break
    return found


def _is_units(row: Row, header: Row) -> bool:
    """Whether a row like "seconds, K" is that, under a header with no numbers in it."""
    is_below = row.line == header.line + 1 and len(row.cells) == len(header.cells)
    return is_below and "seconds" in map(folded, row.cells) and not any(map(is_value, header.cells))


def _holds_data(cells: list[str], header: Row) -> bool:
    """Whether a row has numbers, and is not a title like "Rate, 10" under "Time, 9:30"."""
    is_number = [bool(re.match(r"[-+.,]*\d", cell)) for cell in cells]
    is_setting = not any(header.cells[2:]) and header.cells[1][:1].isdigit()
    return is_number[0] or (any(is_number) and not is_setting)


def _above_numbers(top: _Top, source: Source) -> tuple[Row, int] | None:
    """The highest of the full rows just above the first row of numbers, or else a blank one."""

    def is_title(pair: tuple[Row, int]) -> bool:
        line, cells = pair[0]
        if source.start is not None:
            return line < source.start
        begins_as_number = re.match(r"[-+.]*\d", cells[0]) and len(" ".join(cells).split()) > 1
        is_blank = cells[0].casefold() in MISSING and any(map(is_value, cells))
        is_numbering = cells == ["", *map(str, range(len(cells) - 1))]  # pandas, with no names
        return is_numbering or not (begins_as_number or is_blank or sum(map(is_value, cells)) > 1)

    titles = list(takewhile(is_title, top))
    if len(titles) == len(top):
        return None
    line, cells = top[len(titles)][0]
    has_split_number = any(re.fullmatch(r"[-+]?\d+ [-+]?[\d ]+", cell) for cell in cells)
    is_plain = all(is_value(cell) or not re.match(r"[-+.]*\d", cell) for cell in cells)
    if len(cells) < 2 or has_split_number or not (is_plain or source.start):
        return None
    width = max(column for column, cell in enumerate(cells) if cell) + 1

    def is_full(pair: tuple[Row, int]) -> bool:
        return width <= len(pair[0].cells) <= len(cells) + 1 and all(pair[0].cells[1:width])

    headers = list(takewhile(is_full, reversed(titles))) if source.header is None else []
    names = headers[-1] if headers else None
    return names or (Row(0, [""] * max(width, len(cells) - (not cells[-1]))), line - 1)


def _is_split_well(table: Table) -> bool:
    """Words between spaces may be any title, so numbers must follow them."""
    try:
        rows = list(islice(table.rows, 10))
    except TableError:
        return not table.rows.is_spaced
    if table.rows.is_spaced:
        return any(len(row.cells) > 1 and any(map(is_value, row.cells)) for row in rows)
    return any(len(row.cells) > 1 for row in rows)


def _with_row_names(table: Table) -> Table:
    """R's write.table puts a quoted name before each row, and no heading over them."""
    [row] = table.rows.first() or [table.header]
    line = next(islice(lines_of(table.rows.content), max(row.line - 1, 0), None))
    if len(row.cells) == len(table.header.cells) + 1 and re.match(r'"\d+"[^"]*$', line):
        return replace(table, header=Row(table.header.line, ["", *table.header.cells]))
    return table
