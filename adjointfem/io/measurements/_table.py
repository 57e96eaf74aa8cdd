"""A table's header and rows, as cells of text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from ._text import TableError, quoted

_ALIKE_IN_CODE_PAGES = re.compile(r"[\x00-\x7f\xa0°µ²³]*")
_NAME_AND_UNIT = re.compile(r"(.*?) ?(?:\[([^][]*)\]|\(([^()]*)\))")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Rows:
    """Those after some line that are neither blank nor comments.

    They are parsed anew at each pass, since as strings they would take ten times the file's size.
    """

    content: bytes
    delimiter: str
    lines_above: int
    is_spaced: bool = False
    """Whether the file has spaces between its cells, and so cannot leave one empty."""

    def __iter__(self) -> Iterator[Row]:
        lines = islice(lines_of(self.content), self.lines_above, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = self.lines_above + 1
        try:
            for raw in reader:
                cells = list(map(str.strip, raw))
                if any(cells) and not (cells[0].startswith("# ") or cells == ["#"]):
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

    def without(self, lines: set[int]) -> "Rows":
        """Those lines are left blank, so that the others keep their numbers."""
        numbered = enumerate(self.content.split(b"\n"), 1)
        return replace(self, content=b"\n".join(b"" if n in lines else s for n, s in numbered))


@dataclass(frozen=True)
class Table:
    header: Row
    """Its line is 0 if the file has none."""
    rows: Rows
    is_encoding_guessed: bool
    is_sheet: bool

    def text(self, row: Row, column: int) -> str:
        """A cell that is kept as text, and so must not rest on a guess of the code page."""
        cell = row.cell(column)
        if self.is_encoding_guessed and not _ALIKE_IN_CODE_PAGES.fullmatch(cell):
            raise TableError(
                f"line {row.line}: {quoted(cell)} is in a code page that the file does not name. "
                'Save it as UTF-8, or give the encoding, such as "cp1252".'
            )
        return cell

    def place(self, row: Row, column: int) -> str:
        """For a message."""
        return (
            f"line {row.line}: {quoted(row.cell(column))} under {quoted(self.header.cells[column])}"
        )


def name_and_unit(heading: str) -> tuple[str, str]:
    """The parts of ``name [unit]`` or ``name (unit)``."""
    parts = _NAME_AND_UNIT.fullmatch(heading)
    return (parts[1], (parts[2] or parts[3] or "").strip()) if parts else (heading, "")


def folded(name: str) -> str:
    """What two names share if they differ only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def lines_of(content: bytes) -> Iterator[str]:
    """Unlike a StringIO, this makes no copy."""
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")
