"""Sensors' readings and positions, from CSV files as people save them."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mpi4py import MPI
import numpy as np
from dolfinx.mesh import Mesh

from ..._arrays import Array
from ..._parallel import fail_together
from ...variables.series import TimeSeries
from ._numbers import begins_with_words, columns_of_words, read_numbers, split_units
from ._table import Table, folded, listed, name_and_unit, quoted, read_table
from ._text import TableError

_TIME_NAMES = ("time", "elapsed time", "elapsed", "seconds", "zeit", "tiempo", "tempo", "t")
_LABEL_NAMES = ("name", "sensor", "id", "label", "channel")
_SUMMARIES = ("total", "totals", "grand total", "subtotal", "sum", "mean", "average")


@dataclass(frozen=True, eq=False)
class Measurements:
    """Sensors' readings over time, as ``read_measurements`` gives them. No unit is converted.

    Example:
        >>> af.write_history("log.csv", {"time [s]": [0, 1], "TC1 [K]": [293, 295]})
        >>> log = af.read_measurements("log.csv")
        >>> log.names, log.units, log.values.shape
        (('TC1',), ('K',), (2, 1))
    """

    times: Array
    """They increase."""
    names: tuple[str, ...]
    """Those of the sensors."""
    values: Array
    """``values[i, j]`` is the reading of ``names[j]`` at ``times[i]``, or NaN if it is missing."""
    time_unit: str
    """The file's word for it, or empty."""
    units: tuple[str, ...]
    """The file's word for each sensor, or empty."""

    def series(self, mesh: Mesh) -> TimeSeries:
        """The readings as ``Misfit`` takes them. Collective."""
        return TimeSeries(mesh, self.times, self.values)


@dataclass(frozen=True, eq=False)
class SensorPositions:
    """Where sensors are, as ``read_sensor_positions`` gives it. No unit is converted.

    Example:
        >>> np.savetxt("sensors.csv", ["name,x [mm],y [mm]", "TC1,5,20"], fmt="%s")
        >>> places = af.read_sensor_positions("sensors.csv")
        >>> places.names, places.units
        (('TC1',), ('mm', 'mm'))
    """

    names: tuple[str, ...]
    """Those of the sensors."""
    points: Array
    """``points[j]`` is where ``names[j]`` is."""
    units: tuple[str, ...]
    """The file's word for each axis, or empty."""


def read_measurements(
    path: str | os.PathLike[str],
    names: Sequence[str] | None = None,
    *,
    time: str | None = None,
    missing: str | Sequence[str] = (),
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Measurements:
    """Read a CSV file with a column of times and a column for each sensor. Collective.

    Only rank 0 opens the file. If it cannot, every rank raises an `OSError`; if the content cannot
    be read for certain, every rank raises a `ValueError` that names the line.

    Args:
        path: The file.
        names: Picks sensors and orders them, whatever their case. By default all columns are read,
            but those of words alone.
        time: The name of the times' column, if that is not "time" or "t".
        missing: Further marks for a missing reading, such as "-9999".
        decimal: "." or ",". It is needed only where an error asks for it.
        encoding: The file's, such as "cp1252". It too is needed only where an error asks.
        comm: The ranks that call it.

    Example:
        >>> af.write_history("log.csv", {"time": [0, 1], "TC1": [20, 25], "TC2": [21, -9999]})
        >>> af.read_measurements("log.csv", ["TC2"], missing="-9999").values.ravel()
        array([21., nan])
    """
    marks = [missing] if isinstance(missing, str) else missing
    if not (_are_words(marks) and (names is None or (_are_words(names) and len(names)))):
        raise TypeError('names and missing are lists of strings, such as ["TC1"] and ["-9999"].')
    if not isinstance(time, str | None):
        raise TypeError(f"time is the name of a column, not {time!r}.")
    time_names = _TIME_NAMES if time is None else (folded(name_and_unit(time)[0]),)

    def is_header(cells: list[str]) -> bool:
        return sum(map(bool, cells)) > 1 and any(name in cells for name in time_names)

    def read(path: Path) -> Measurements:
        wanted = f"the times' column, {time or 'time'!r}, and the sensors"
        table = read_table(path, encoding, is_header, wanted)
        clock = _time_column(table, time_names)
        columns, found = _sensor_columns(table, clock, names)
        table, units = split_units(table, [clock, *columns])
        numbers, lines = read_numbers(table, [clock, *columns], decimal, marks)
        order = _order_in_time(numbers[:, 0], lines)
        if np.isnan(numbers[:, 1:]).all():
            raise TableError(f"all readings below line {table.header.line} are missing.")
        return Measurements(numbers[order, 0], found, numbers[order, 1:], units[0], units[1:])

    return _on_root(read, Path(path), decimal, comm)


def read_sensor_positions(
    path: str | os.PathLike[str],
    *,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> SensorPositions:
    """Read a CSV file with the columns name, x and perhaps y and z, in any order. Collective.

    Other columns are ignored. The errors are those of ``read_measurements``.

    Args:
        path: The file.
        decimal: As for ``read_measurements``.
        encoding: As for ``read_measurements``.
        comm: The ranks that call it.

    Example:
        >>> np.savetxt("sensors.csv", ["name,x,y", "TC1,0.5,0.25"], fmt="%s")
        >>> af.read_sensor_positions("sensors.csv").points
        array([[0.5 , 0.25]])
    """

    def is_header(cells: list[str]) -> bool:
        return "x" in cells and any(name in cells for name in _LABEL_NAMES)

    def read(path: Path) -> SensorPositions:
        table = read_table(path, encoding, is_header, "the columns 'name', 'x' and any 'y' and 'z'")
        keys = list(map(folded, _headings(table)))
        axes = "xyz" if "z" in keys else "xy" if "y" in keys else "x"
        label_name = next(name for name in _LABEL_NAMES if name in keys)
        label, *columns = (_only_column(table, keys, name) for name in (label_name, *axes))
        first = "".join(table.text(row, label) for row in table.rows.first())
        is_sensor = folded(first).strip("[]()-") not in ("", "unit", "units")
        table, units = split_units(table, columns, may_have_row=not is_sensor)
        points, _ = read_numbers(table, columns, decimal)
        names, lines = tuple(table.text(row, label) for row in table.rows), dict[str, int]()
        for row, name, point in zip(table.rows, names, points, strict=True):
            if not name or np.isnan(point).any():
                raise TableError(f"line {row.line} needs a name, and a number for each axis.")
            if folded(name).rstrip(":") in _SUMMARIES:
                raise TableError(
                    f"line {row.line}: {quoted(name)} looks like a sum or mean of the rows above. "
                    "Remove that row, or rename the sensor."
                )
            if (earlier := lines.setdefault(folded(name), row.line)) != row.line:
                raise TableError(
                    f"lines {earlier} and {row.line} both place {quoted(name)}. Rename one of them."
                )
        return SensorPositions(names, points, units)

    return _on_root(read, Path(path), decimal, comm)


def _on_root[T](read: Callable[[Path], T], path: Path, decimal: object, comm: MPI.Intracomm) -> T:
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal is "." or ",", not {decimal!r}.')
    result = None
    with fail_together(comm):
        if comm.rank == 0:
            if not path.exists() or path.is_dir():
                raise FileNotFoundError(f"There is no file at {path.absolute()}. Check the path.")
            try:
                result = read(path)
            except TableError as error:
                raise ValueError(f"Cannot read {path}: {error}") from None
    shared: T = comm.bcast(result)
    return shared


def _are_words(words: object) -> bool:
    return isinstance(words, list | tuple) and all(isinstance(word, str) for word in words)


def _headings(table: Table) -> list[str]:
    return [name_and_unit(cell)[0] or cell for cell in table.header.cells]


def _only_column(table: Table, keys: list[str], name: str) -> int:
    count, line = keys.count(folded(name)), table.header.line
    if count > 1:
        raise TableError(f"line {line} has {count} columns named {quoted(name)}. Rename them.")
    if not count:
        present = listed([heading for heading in _headings(table) if heading])
        raise TableError(f"line {line} has no column named {quoted(name)}, only {present}.")
    return keys.index(folded(name))


def _time_column(table: Table, time_names: Sequence[str]) -> int:
    headings = _headings(table)
    keys = list(map(folded, headings))
    name = next(name for name in time_names if name in keys)
    if name == "t" and headings.count("t") == 1:  # T beside it is a temperature.
        return headings.index("t")
    if name == "t" and len(time_names) > 1 and any(keys[: keys.index("t")]):
        raise TableError(
            f"line {table.header.line}: 'T' may be a time or a temperature. Call the times 'time'."
        )
    return _only_column(table, keys, name)


def _sensor_columns(
    table: Table, clock: int, names: Sequence[str] | None
) -> tuple[list[int], tuple[str, ...]]:
    """Their numbers, and their names: as asked for, or else as in the file."""
    keys = list(map(folded, _headings(table)))
    keys[clock] = ""
    if names is None:
        rows = table.rows.rest() if begins_with_words(table, [clock]) else table.rows
        named = {column for column, key in enumerate(keys) if key}
        columns = sorted(named - columns_of_words(rows, named))
        cells = [table.text(table.header, column) for column in columns]
        names = [name_and_unit(cell)[0] or cell for cell in cells]
    elif not set(map(folded, names)) <= set(keys):
        for column in range(len(keys)):
            table.text(table.header, column)  # raises if the code page may be the cause
    return [_only_column(table, keys, name) for name in names], tuple(names)


def _order_in_time(times: Array, lines: Array) -> Array:
    if np.isnan(times).any():
        raise TableError(f"line {lines[np.isnan(times)][0]} has no time. Give one, or remove it.")
    order = np.argsort(times, kind="stable")
    if (repeats := np.flatnonzero(np.diff(times[order]) == 0)).size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise TableError(
            f"lines {lines[first]} and {lines[second]} both have the time {times[first]:g}. "
            "Keep one of them, or save the times with more digits."
        )
    return order
