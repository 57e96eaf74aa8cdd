"""Find the table in a CSV file, however it was saved."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_TITLE_ROWS = 100_000_000, 10_000_000, 10_000, 1000

_DELIMITERS = "\t;|,"  # The comma is last, as it also stands in numbers and titles.
_MARKS = (  # UTF-32's first, as one of them begins with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_ALIKE_IN_CODE_PAGES = re.compile(r"[\x00-\x7f\xa0°µ²³]*")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_NAME_AND_UNIT = re.compile(r"(.*?) ?(?:\[([^][]*)\]|\(([^()]*)\))")


class TableError(Exception):
    """A fault in the file. The reader adds the file's name."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    header: Row
    rows: list[Row]
    """Those below the header that are neither blank nor comments."""
    delimiter: str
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
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise TableError(f"it is larger than {MAX_BYTES // 10**6} MB. Thin out its rows.")
    text, is_guessed = _decoded(content, encoding)
    if not text.strip():
        raise TableError("it is empty.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for delimiter in _DELIMITERS:
        if delimiter not in text:
            continue
        if text.count(delimiter) + text.count("\n") > MAX_CELLS:
            raise TableError(f"it has more than {MAX_CELLS:,} cells. Thin out its rows.")
        if found := _find_header(text, delimiter, is_header):
            row, last_line = found
            below = "".join(text.split("\n", last_line)[last_line:])
            return Table(row, list(_body(below, delimiter, last_line)), delimiter, is_guessed)
    first = next((n, line) for n, line in enumerate(io.StringIO(text), 1) if line.strip())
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


def _decoded(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise TableError("it is a workbook or an archive. Save the table as CSV.")
    marked = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    known, is_guessed = marked or encoding or _unmarked_utf16(content[:1000]), False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise TableError(f'{encoding!r} is no text encoding. Give one such as "cp1252".') from None
    except UnicodeDecodeError as error:
        if known:
            line = content[: error.start].decode(known, "replace").count("\n") + 1
            raise TableError(f"line {line} is not valid {known}. Save it as UTF-8.") from None
        text, is_guessed = content.decode("cp1252", "replace"), True
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise TableError(f"line {line} holds binary data. Save the table as CSV.")
    return text.translate(_INVISIBLE), is_guessed


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4:
            return name
    return None


def _find_header(
    text: str, delimiter: str, is_header: Callable[[list[str]], bool]
) -> tuple[Row, int] | None:
    """The last header before the numbers begin, as a title may look like one, and its last line."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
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


def _body(text: str, delimiter: str, lines_above: int) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = lines_above + 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells) and not cells[0].startswith("# "):
                yield Row(line, cells)
            line = lines_above + reader.line_num + 1
    except csv.Error as error:
        raise TableError(f"line {line} is not valid CSV ({error}). Check its quotes.") from None
