"""Find the table in a CSV file, however it was saved."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ._text import TableError, read_text

MAX_CELLS, MAX_COLUMNS, MAX_TITLE_ROWS = 200_000_000, 10_000, 1000

_DELIMITERS = "\t;|,"  # The comma is last, as it also stands in numbers and titles.
_ALIKE_IN_CODE_PAGES = re.compile(r"[\x00-\x7f\xa0°µ²³]*")
_NAME_AND_UNIT = re.compile(r"(.*?) ?(?:\[([^][]*)\]|\(([^()]*)\))")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Rows:
    """Those after some line that are neither blank nor comments.

    They are parsed anew at each pass, since as strings they would take ten times the file's size.
    """

    content: bytes
    delimiter: str
    lines_above: int

    def __iter__(self) -> Iterator[Row]:
        lines = islice(_lines(self.content), self.lines_above, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = self.lines_above + 1
        try:
            for raw in reader:
                cells = list(map(str.strip, raw))
                if any(cells) and not cells[0].startswith("# "):
                    yield Row(line, cells)
                line = self.lines_above + reader.line_num + 1
        except csv.Error as error:
            raise TableError(f"line {line} is not valid CSV ({error}). Check its quotes.") from None

    def first(self) -> list[Row]:
        """The first row, if there is one."""
        return list(islice(self, 1))

    def rest(self) -> "Rows":
        """All but the first."""
        second = next(islice(self, 1, None), None)
        return replace(self, lines_above=second.line - 1) if second else replace(self, content=b"")


@dataclass(frozen=True)
class Table:
    header: Row
    rows: Rows
    is_encoding_guessed: bool

    def text(self, row: Row, column: int) -> str:
        """A cell that is kept as text, and so must not rest on a guess of the code page."""
        cell = row.cells[column] if column < len(row.cells) else ""
        if self.is_encoding_guessed and not _ALIKE_IN_CODE_PAGES.fullmatch(cell):
            raise TableError(
                f"line {row.line}: {quoted(cell)} is in a code page that the file does not name. "
                'Save it as UTF-8, or give the encoding, such as "cp1252".'
            )
        return cell


def read_table(
    path: Path, encoding: str | None, is_header: Callable[[list[str]], bool], header: str
) -> Table:
    """``is_header`` judges a row's folded names, and ``header`` says in words what it looks for."""
    text, is_guessed = read_text(path, encoding)
    content = text.encode()
    for delimiter in _DELIMITERS:
        if delimiter not in text:
            continue
        if text.count(delimiter) + text.count("\n") > MAX_CELLS:
            raise TableError(f"it has more than {MAX_CELLS:,} cells. Thin out its rows.")
        if found := _find_header(content, delimiter, is_header):
            row, last_line = found
            return Table(row, Rows(content, delimiter, last_line), is_guessed)
    first = next((n, line) for n, line in enumerate(_lines(content), 1) if line.strip())
    raise TableError(
        f"it has no header; line {first[0]} is {quoted(first[1].strip())}. One of the first "
        f"{MAX_TITLE_ROWS:,} rows must name {header}, with commas, semicolons or tabs between."
    )


def name_and_unit(heading: str) -> tuple[str, str]:
    """The parts of ``name [unit]`` or ``name (unit)``."""
    parts = _NAME_AND_UNIT.fullmatch(heading)
    return (parts[1], (parts[2] or parts[3] or "").strip()) if parts else (heading, "")


def folded(name: str) -> str:
    """What two names share if they differ only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else f"{cell[:57]}...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:20])) + (", ..." if len(names) > 20 else "")


def _find_header(
    content: bytes, delimiter: str, is_header: Callable[[list[str]], bool]
) -> tuple[Row, int] | None:
    """The last header before the numbers begin, as a title may look like one, and its last line."""
    reader = csv.reader(_lines(content), delimiter=delimiter, skipinitialspace=True)
    found, line = None, 1
    try:
        for raw in islice(reader, MAX_TITLE_ROWS):
            if len(raw) > MAX_COLUMNS:
                raise TableError(f"line {line} has more than {MAX_COLUMNS:,} columns. Split it up.")
            cells = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in raw] or [""]
            cells[0] = cells[0].removeprefix("#").lstrip()  # as NumPy writes a header
            if is_header([folded(name_and_unit(cell)[0]) for cell in cells]):
                found = Row(line, cells), reader.line_num
            elif found and _holds_data(cells, found[0]):
                break
            line = reader.line_num + 1
    except csv.Error:
        pass  # Either this is not the delimiter, or reading the body names the fault.
    return found


def _holds_data(cells: list[str], header: Row) -> bool:
    """Whether a row has numbers, and is not a title like "Rate, 10" under "Time, 9:30"."""
    is_number = [bool(re.match(r"[-+.,]*\d", cell)) for cell in cells]
    is_setting = not any(header.cells[2:]) and header.cells[1][:1].isdigit()
    return is_number[0] or (any(is_number) and not is_setting)


def _lines(content: bytes) -> Iterator[str]:
    """Unlike a StringIO, this makes no copy."""
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")
