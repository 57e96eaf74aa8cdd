"""A file's text, whatever its encoding, if it is of a size that can be read."""

import codecs
from collections.abc import Sequence
from pathlib import Path

MAX_BYTES, MAX_LINES, MAX_LINE_LENGTH = 10**9, 20_000_000, 1_000_000

_MARKS = (  # UTF-32's first, as one of them begins with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"


class TableError(Exception):
    """A fault in the file. The reader adds the file's name."""


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else f"{cell[:57]}...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:20])) + (", ..." if len(names) > 20 else "")


def text_of(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its code page is a guess."""
    text, is_guessed = _decoded(content, encoding)
    for invisible in _INVISIBLE:
        text = text.replace(invisible, "")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = _line_at(text, text.index("\0"))
        raise TableError(f"line {line} holds binary data. Save the table as CSV.")
    if not text or text.isspace():
        raise TableError("it is empty.")
    if text.count("\n", 0, -1) >= MAX_LINES:
        raise TableError(f"it has more than {MAX_LINES:,} lines. Thin out its rows.")
    _require_short_lines(text)
    return text, is_guessed


def read_content(path: Path) -> bytes:
    # A pipe has no size, so what is read is measured too.
    if path.stat().st_size <= MAX_BYTES:
        with path.open("rb") as file:
            content = file.read(path.stat().st_size or MAX_BYTES + 1)
        if len(content) <= MAX_BYTES:
            return content
    raise TableError(f"it is larger than {MAX_BYTES / 10**9:g} GB. Thin out its rows.")


def _require_short_lines(text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            raise TableError(
                f"line {_line_at(text, start)} has more than {MAX_LINE_LENGTH:,} characters. Give "
                "each time a row of its own."
            )
        start = end + 1


def _line_at(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1


def _decoded(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise TableError("it is an old workbook or an archive. Save the table as CSV or .xlsx.")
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
    return text, is_guessed


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4:
            return name
    return None
