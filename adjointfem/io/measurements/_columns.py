"""Which columns of a log hold its times and its sensors, and what they are called."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

from ._layout import is_value
from ._spelling import MISSING
from ._stamps import parts_of
from ._table import Row, Table, folded, name_and_unit
from ._text import TableError, listed, quoted

USUAL_TIME_NAMES = ("time", "elapsed time", "elapsed", "seconds", "zeit", "tiempo", "tempo", "t")
TIME_NAMES = (
    *USUAL_TIME_NAMES,
    *("timestamp", "time stamp", "datetime", "date time", "date/time"),
    *("running time", "total time", "test time", "x_value"),
)
_TIME_AND_UNIT = re.compile(r"(time|t|elapsed|elapsed_time|zeit)[_ /.]+(s|secs?|ms|us|min|h)\.?")
_BEGINS_AS_NUMBER = re.compile(r"\W*\d(?!/\D)")  # 1/s is a unit
_SECONDS = re.compile(r"^sec(s|onds)?$")
_MAX_ROWS_OF_UNITS = 10


def names_time(key: str) -> bool:
    """Whether a folded name is a usual one for the times."""
    return key in TIME_NAMES or bool(_TIME_AND_UNIT.fullmatch(key))


def headings(table: Table) -> list[str]:
    """Without their units."""
    return [name_and_unit(cell)[0] or cell for cell in table.header.cells]


def only_column(
    table: Table, wanted: str | int, argument: str = "", but: Iterable[int] = ()
) -> int:
    """That at a position, or with a name, which may have its brackets."""
    line, width = table.header.line, len(table.header.cells)
    if isinstance(wanted, int):
        if not -width <= wanted < width:
            raise TableError(
                f"it has no column at position {wanted}: they run from 0 to {width - 1}."
            )
        return wanted % width
    for cells in (headings(table), table.header.cells):
        found = [
            i for i, cell in enumerate(cells) if folded(cell) == folded(wanted) and i not in but
        ]
        if len(found) == 1:
            return found[0]
        if found:
            way = f"Give {argument} one's position, of {found}." if argument else "Rename them."
            raise TableError(f"line {line} has {len(found)} columns named {quoted(wanted)}. {way}")
    if not line:
        raise TableError(
            f"it has no header to name {quoted(wanted)}. Give {argument} positions, from 0."
        )
    for column in range(width):
        table.text(table.header, column)  # raises if the code page may be the cause
    present = listed([heading for heading in headings(table) if heading])
    raise TableError(f"line {line} has no column named {quoted(wanted)}, only {present}.")


def time_columns(table: Table, time: str | int | None) -> list[int]:
    """That of the times, and any others with its name: a logger may repeat it for each sensor."""
    names = headings(table)
    keys = list(map(folded, names))
    if isinstance(time, int):
        return [only_column(table, time)]
    if time is None:
        known = [name for name in TIME_NAMES if name in keys] + list(filter(names_time, keys))
        if (
            "t" in known
            and "t" not in names
            and (any(keys[: keys.index("t")]) or {*known} - {"t", "x_value"})
        ):
            known = [name for name in known if name != "t"]  # T is then a temperature.
            if not known:
                raise TableError(
                    f"line {table.header.line}: 'T' may be a time or a temperature. Give time=, "
                    "the name or position of the times."
                )
        if not known:
            return [_unnamed_time(table)]
        key = known[0]
    elif (whole := [folded(cell) for cell in table.header.cells]).count(folded(time)) == 1:
        return [whole.index(folded(time))]
    else:
        key = folded(name_and_unit(time)[0])
    if key == "t" and "t" in names:  # T beside it is a temperature.
        return [column for column, name in enumerate(names) if name == "t"]
    return [i for i, other in enumerate(keys) if other == key] or [only_column(table, key, "time=")]


def _unnamed_time(table: Table) -> int:
    if not table.header.line or any(any(parts_of(r.cell(0))) for r in islice(table.rows, 10)):
        return 0
    raise TableError(
        f"no column on line {table.header.line} is named as times are, only "
        f"{listed(headings(table))}. Give time=, a name or a position from 0."
    )


def time_unit(heading: str) -> str:
    """The s of time_s."""
    parts = _TIME_AND_UNIT.fullmatch(folded(heading))
    return parts[2] if parts else ""


def stamp_columns(table: Table, clock: int) -> list[int]:
    """Those of the date and of the clock time, in that order. None, if the times are numbers."""
    [row] = table.rows.first() or [Row(0, [])]
    has_date, has_clock = parts_of(row.cell(clock))
    if has_date == has_clock:
        return [clock] * has_date
    named = [i for i, name in enumerate(headings(table)) if folded(name) in ("date", "datum")]
    for other in (*named, clock - 1, clock + 1):
        if other >= 0 and parts_of(row.cell(other)) == (has_clock, has_date):
            return [clock, other] if has_date else [other, clock]
    return [clock]


def rows_of_words(table: Table, columns: Sequence[int]) -> tuple[Table, list[Row]]:
    """The table less its first rows that have text and no numbers in these columns, and those."""
    found: list[Row] = []
    for row in islice(table.rows, _MAX_ROWS_OF_UNITS):
        cells = [cell for column in columns if (cell := row.cell(column)).casefold() not in MISSING]
        if any(map(_begins_as_value, cells)):
            break
        if not cells and any(map(_begins_as_value, row.cells)):
            break
        found.append(row)
        table = replace(table, rows=table.rows.rest())
    return table, found


def columns_of_numbers(rows: Iterable[Row], columns: Iterable[int]) -> list[int]:
    """All but those of words or stamps alone, as of remarks, and those which no row reaches."""
    columns = list(columns)
    undecided, with_words, reach = set(columns), set(), 0
    for row in rows:
        reach = max(reach, len(row.cells))
        if not undecided:
            break
        for column in [c for c in undecided if row.cell(c).casefold() not in MISSING]:
            if _BEGINS_AS_NUMBER.match(row.cells[column]) and not any(parts_of(row.cells[column])):
                undecided.remove(column)
            else:
                with_words.add(column)
    return [column for column in columns if column < reach and column not in with_words & undecided]


def names_and_units(
    table: Table, columns: Sequence[int], below: Sequence[Row], fixed: int
) -> tuple[list[str], list[str]]:
    """From the header and the rows ``below`` it. The first ``fixed`` columns must have one unit.

    Round brackets are part of a name if the unit is another, or if they tell two columns apart.
    """
    bracketed = [r for r in below if all(r.cell(c)[:1] in "[(" for c in columns)]
    row = (bracketed or below or [Row(0, [])])[0]
    counts = Counter(map(folded, headings(table)))
    names, units = [], []
    for place, column in enumerate(columns):
        heading = table.text(table.header, column) if place >= fixed else table.header.cells[column]
        name, unit = name_and_unit(heading)
        if unit:
            table.text(table.header, column)
        stated = table.text(row, column).strip("[]() ")
        stated = "" if stated.casefold() in MISSING else stated
        is_round = heading.endswith(")") and place >= fixed
        is_shared = counts[folded(name)] > max(1, table.header.cells.count(heading))
        if (
            unit
            and stated
            and len({_SECONDS.sub("s", folded(word)) for word in (unit, stated)}) > 1
        ):
            if not is_round:
                raise TableError(f"{table.place(row, column)} is neither that unit nor a number.")
            name = heading
        elif is_shared and unit and place >= fixed:
            name, unit = heading, "" if is_round else unit
        names.append(name or heading)
        units.append(stated or unit)
    repeats = Counter(map(folded, names[fixed:]))
    numbered = [
        f"{name} (column {column})" if repeats[folded(name)] > 1 else name
        for name, column in zip(names, columns, strict=True)
    ]
    return numbered, units


def without_repeats(table: Table, clock: int, below: Sequence[Row]) -> tuple[Table, list[int]]:
    """The table less the blocks in which a logger wrote its header again, and those headers' lines.

    The titles above such a header go with it, and the same rows of units below it.
    """
    header = table.header.cells
    body = table.rows.content.split(b"\n", table.rows.lines_above)[-1]
    if not table.header.line or max(header, key=len).split()[0].encode() not in body:
        return table, []
    dropped, starts, titles, follows = set[int](), [], list[int](), False
    for row in table.rows:
        if [" ".join(cell.split()) for cell in row.cells] == header:
            dropped.update(titles, [row.line])
            starts.append(row.line)
            titles, follows = [], True
        elif follows and any(row.cells == other.cells for other in below):
            dropped.add(row.line)
        elif _begins_as_value(row.cell(clock)) or (not row.cell(clock) and is_value(row.cells[0])):
            titles, follows = [], False
        else:
            titles.append(row.line)
    return replace(table, rows=table.rows.without(dropped)), starts


def _begins_as_value(cell: str) -> bool:
    return bool(_BEGINS_AS_NUMBER.match(cell)) or any(parts_of(cell))
