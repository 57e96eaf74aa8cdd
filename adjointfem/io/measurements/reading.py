"""Sensors' readings and positions, from tables as people save them."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from mpi4py import MPI
import numpy as np
from dolfinx.mesh import Mesh

from ..._arrays import Array
from ..._parallel import fail_together
from ...variables.series import TimeSeries
from ._columns import (
    USUAL_TIME_NAMES,
    headings,
    names_and_units,
    names_time,
    only_column,
    rows_of_words,
)
from ._layout import Source, read_table
from ._log import Log, read_log
from ._numbers import read_numbers
from ._table import folded, name_and_unit
from ._text import TableError, quoted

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
    origin: str = ""
    """The date or clock time at which ``times`` is 0, as the file spells it, if it has such."""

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
    names: Sequence[str | int] | None = None,
    *,
    time: str | int | None = None,
    missing: str | Sequence[str] = (),
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    header: int | None = None,
    start: int | None = None,
    sheet: str | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Measurements:
    """Read a text or .xlsx table with a column of times and a column for each sensor. Collective.

    Dates and clock times become seconds since the earliest. Only rank 0 opens the file. If it
    cannot, every rank raises an `OSError`; if the content cannot be read for certain, every rank
    raises a `ValueError` that names the line, and the argument that settles it.

    Args:
        path: The file.
        names: Picks sensors and orders them: by name, whatever its case, or by position, from 0. By
            default all columns are read, but those of words alone.
        time: The name or position of the times' column, if it has no usual name such as "time".
        missing: Further marks for a missing reading, such as "-9999".
        decimal: "." or ",". Like the rest, it is needed only where an error asks for it.
        encoding: The file's, such as "cp1252".
        time_format: That of the dates or clock times, as for `datetime.strptime`.
        header: The line that names the columns, from 1; or 0 if there is none.
        start: The line of the first readings.
        sheet: The name of a workbook's sheet.
        comm: The ranks that call it.

    Example:
        >>> af.write_history("log.csv", {"time": [0, 1], "TC1": [20, 25], "TC2": [21, -9999]})
        >>> af.read_measurements("log.csv", ["TC2"], missing="-9999").values.ravel()
        array([21., nan])
    """
    marks = [missing] if isinstance(missing, str) else missing
    if not (_are(marks, str) and (names is None or (_are(names, str, int) and len(names)))):
        raise TypeError(
            'names and missing are lists of strings, such as ["TC1"] and ["-9999"]. names may hold '
            "positions too."
        )
    if not (time is None or _are([time], str, int)):
        raise TypeError(f"time is the name or position of a column, not {time!r}.")
    for name, line, least in (("header", header, 0), ("start", start, 1 + (header or 0))):
        if not (line is None or (_are([line], int) and line >= least)):
            raise ValueError(f"{name} is the number of a line, {least} or more, not {line!r}.")

    def is_header(keys: list[str]) -> bool:
        usual = [folded(name_and_unit(time)[0])] if isinstance(time, str) else USUAL_TIME_NAMES
        return sum(map(bool, keys)) > 1 and any(name in keys for name in usual)

    def may_be_header(keys: list[str]) -> bool:
        return sum(map(bool, keys)) > 1 and not isinstance(time, str) and any(map(names_time, keys))

    def read(path: Path) -> Log:
        wanted = (
            f"the times' column, {time if isinstance(time, str) else 'time'!r}, and the sensors"
        )
        table = read_table(
            Source(path, encoding, sheet, header, start), is_header, wanted, may_be_header
        )
        return read_log(table, names, time, marks, decimal, time_format)

    return Measurements(*_on_root(read, Path(path), decimal, comm))


def read_sensor_positions(
    path: str | os.PathLike[str],
    *,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> SensorPositions:
    """Read a table with the columns name, x and perhaps y and z, in any order. Collective.

    Other columns are ignored. The errors are those of ``read_measurements``.

    Args:
        path: The file.
        decimal: As for ``read_measurements``.
        encoding: As for ``read_measurements``.
        sheet: As for ``read_measurements``.
        comm: The ranks that call it.

    Example:
        >>> np.savetxt("sensors.csv", ["name,x,y", "TC1,0.5,0.25"], fmt="%s")
        >>> af.read_sensor_positions("sensors.csv").points
        array([[0.5 , 0.25]])
    """

    def is_header(cells: list[str]) -> bool:
        return "x" in cells and any(name in cells for name in _LABEL_NAMES)

    def read(path: Path) -> SensorPositions:
        wanted = "the columns 'name', 'x' and any 'y' and 'z'"
        table = read_table(Source(path, encoding, sheet), is_header, wanted)
        keys = list(map(folded, headings(table)))
        axes = "xyz" if "z" in keys else "xy" if "y" in keys else "x"
        label_name = next(name for name in _LABEL_NAMES if name in keys)
        label, *columns = (only_column(table, name) for name in (label_name, *axes))
        first = "".join(table.text(row, label) for row in table.rows.first())
        is_sensor = folded(first).strip("[]()-") not in ("", "unit", "units")
        below = [] if is_sensor else rows_of_words(table, columns)[1][:1]
        units = tuple(names_and_units(table, columns, below, fixed=len(columns))[1])
        table = replace(table, rows=table.rows.rest()) if below else table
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


def _are(items: object, *kinds: type) -> bool:
    return isinstance(items, list | tuple | range) and all(
        isinstance(item, kinds) and not isinstance(item, bool) for item in items
    )
