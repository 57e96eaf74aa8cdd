"""How people spell a number, with a decimal point or a decimal comma, or its absence."""

import math
import re
from collections.abc import Collection, Sequence

MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "missing", "?"}
MISSING |= {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
_FULL_WIDTH = {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,eE"}
_SPELLINGS = str.maketrans(
    _FULL_WIDTH
    | {"\N{MINUS SIGN}": "-"}
    | dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}\xa0\u2009\u202f", " ")
)
OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([ {other}]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in OTHER_MARK.items()
}
TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in OTHER_MARK}


def in_ascii(cell: str) -> str:
    """With plain digits and signs, and a space for each kind of gap between thousands."""
    return cell if cell.isascii() and "'" not in cell else cell.translate(_SPELLINGS)


def value_of(cell: str, mark: str) -> float | None:
    """The number, if it is one with this decimal mark."""
    plain = in_ascii(cell)
    if not _NUMBER[mark].fullmatch(plain):
        return None
    return float(plain.replace(" ", "").replace(OTHER_MARK[mark], "").replace(mark, "."))


def plain_values(cells: Sequence[str], mark: str, gaps: Collection[str]) -> list[float] | None:
    """What ``value_of`` gives, but many times faster; None unless each cell is plain or a gap."""
    if values := _plain_or_empty(cells, mark):
        return values
    return _plain_or_empty(["" if cell.casefold() in gaps else cell for cell in cells], mark)


def advice(cell: str, mark: str) -> str:
    """The way out for a cell that is no finite number."""
    if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", cell):
        return "A date or a clock time can only be the time: give its column as time=."
    if value_of(cell, mark) is None and value_of(cell, OTHER_MARK[mark]) is not None:
        return f'The decimal mark in this file is "{mark}": use it throughout.'
    if re.fullmatch(r"\([\d., ]+\)|[\d., ]+-", cell):
        return "Write a negative number with a minus sign before it."
    if cell.startswith("#"):
        return "Mend the spreadsheet's formula, or empty the cell."
    if re.fullmatch(r"[-+]?(inf(inity)?|∞|[\d.,]+e\+?\d+)", cell, re.IGNORECASE):
        return "It is not finite. If the reading is missing, empty the cell."
    return "Units belong in the header, and a missing reading is an empty cell."


def _plain_or_empty(cells: Sequence[str], mark: str) -> list[float] | None:
    if not _PLAIN[mark].fullmatch("".join(cells)):
        return None
    if mark != ".":
        cells = " ".join(cells).replace(mark, ".").split(" ")
    try:
        return [float(cell) if cell else math.nan for cell in cells]
    except ValueError:
        return None
