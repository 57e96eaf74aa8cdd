"""Dates and clock times, as the seconds that have passed since the earliest."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ._text import TableError, quoted

_DAY = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    rf"(?P<a>\d{{1,4}}|{_MONTH})(?P<between>[-/. ])(?P<b>\d\d?|{_MONTH}),?(?P=between)"
    r"(?P<c>\d{1,4})"
)
_CLOCK = (
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(
    rf"(?:{_DATE}(?:t|,? +|$)|(?P<days>\d+) days?,? )?(?:{_CLOCK})?", re.IGNORECASE | re.ASCII
)


class Stamp(NamedTuple):
    """Whole seconds stand apart from their fraction, which would lose its digits in the sum."""

    seconds: int
    fraction: float


def parts_of(cell: str) -> tuple[bool, bool]:
    """Whether it has a date, and a clock time. Neither, if it is no stamp."""
    match = _STAMP.fullmatch(cell)
    return (bool(match["a"] or match["days"]), bool(match["hours"])) if match else (False, False)


def elapsed(cells: Sequence[str], lines: Array, time_format: str | None) -> Array:
    """Without dates, a clock that falls back by over 12 hours has passed midnight."""
    if time_format is None:
        times, has_dates = _recognised(cells, lines), parts_of(cells[0])[0]
    else:
        stamps = [_formatted(*pair, time_format) for pair in zip(cells, lines, strict=True)]
        times, has_dates = _since_first(stamps), bool(re.search("%[djcx]", time_format))
    if not has_dates and np.ptp(times) < _DAY:
        times[1:] += _DAY * np.cumsum(np.diff(times) < -_DAY / 2)
    steps = np.diff(times)
    if (steps > 0).any() and (steps < 0).any():
        line = lines[1 + np.argmax(steps < 0)]
        raise TableError(
            f"line {line}: the clock goes back, as at the end of summer time. Give each stamp its "
            "offset, such as +01:00, or put the rows in order."
        )
    return times - times.min()


def _recognised(cells: Sequence[str], lines: Array) -> Array:
    matches, kind = [], parts_of(cells[0])
    for cell, line in zip(cells, lines, strict=True):
        if not cell:
            raise TableError(f"line {line} has no time. Give one, or remove it.")
        match = _STAMP.fullmatch(cell)
        if not match or bool(match["a"] or match["days"]) != kind[0]:
            raise _unclear(cell, line, "is not a time like the first", "%Y-%m-%d %H:%M:%S")
        if match["hours"] and not any(match[p] for p in ("a", "seconds", "fraction", "half")):
            raise _unclear(cell, line, "may be hours or minutes", "%H:%M", "%M:%S")
        matches.append(match)
    if len({bool(match["zone"]) for match in matches}) > 1:
        raise TableError("only some of its times have a zone. Give it to all of them, or to none.")

    first, readings, faults = matches[0], [], []
    for order in _orders(first):
        stamps = [_stamp(match, order) for match in matches]
        if None in stamps:
            faults.append(stamps.index(None))
        else:
            readings.append(_since_first([stamp for stamp in stamps if stamp]))
    if not readings:
        raise _unclear(cells[max(faults)], lines[max(faults)], "is no date", "%d.%m.%Y %H:%M:%S")
    if any((other != readings[0]).any() for other in readings):
        year = "%Y" if len(first["c"]) > 2 else "%y"
        clock = " %H:%M" * kind[1] + ":%S" * bool(first["seconds"])
        clock += ".%f" * bool(first["fraction"])
        days = (("%d", "%m", year), ("%m", "%d", year))
        formats = (first["between"].join(parts) + clock for parts in days)
        raise _unclear(cells[0], lines[0], "may begin with its day or its month", *formats)
    return readings[0]


def _orders(match: re.Match[str]) -> list[str]:
    """Those in which year, month and day may stand."""
    if not match["a"] or (match["a"].isdecimal() and len(match["a"]) == 4):
        return ["ymd"]
    if match["a"].isalpha():
        return ["mdy"]
    orders = ["dmy"] if match["b"].isalpha() or match["between"] == "." else ["dmy", "mdy"]
    return orders + ["ymd"] * (len(match["c"]) == 2 and match["between"] == "-")


def _stamp(match: re.Match[str], order: str) -> Stamp | None:
    days = int(match["days"] or 0)
    if match["a"]:
        parts = dict(zip(order, match.group("a", "b", "c"), strict=True))
        year, month, day = (parts[part].lower() for part in "ymd")
        try:
            number = int(month) if month.isdecimal() else 1 + _MONTHS.index(month[:3])
            days = date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal()
        except ValueError:
            return None
    clock = [int(match[part] or 0) for part in ("hours", "minutes", "seconds")]
    if match["fraction"] and not match["seconds"]:  # Excel's mm:ss.0
        clock = [0, *clock[:2]]
    if half := match["half"]:
        clock[0] = clock[0] % 12 + 12 * (half.lower() == "pm")
    seconds = _DAY * days + 3600 * clock[0] + 60 * clock[1] + clock[2]
    if (zone := (match["zone"] or "z").replace(":", ""))[0] in "+-":
        seconds -= 3600 * int(zone[:3]) + 60 * int(zone[0] + (zone[3:] or "0"))
    return Stamp(seconds, float(f"0.{match['fraction'] or 0}"))


def _formatted(cell: str, line: int, time_format: str) -> Stamp:
    try:
        moment = datetime.strptime(cell, time_format)
    except (ValueError, re.error):
        raise TableError(
            f"line {line}: {quoted(cell)} does not fit time_format={time_format!r}."
        ) from None
    span = moment - datetime(2000, 1, 1, tzinfo=moment.tzinfo and UTC)
    return Stamp(_DAY * span.days + span.seconds, span.microseconds / 1e6)


def _since_first(stamps: Sequence[Stamp]) -> Array:
    table = np.array(stamps, dtype=float)
    times: Array = (table - table[0]).sum(axis=1).round(9)
    return times


def _unclear(cell: str, line: int, fault: str, *formats: str) -> TableError:
    examples = " or ".join(f'"{one}"' for one in formats)
    return TableError(f"line {line}: {quoted(cell)} {fault}. Give time_format=, as {examples}.")
