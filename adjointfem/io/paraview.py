"""Fields and time series for ParaView."""

import math
import os
from collections.abc import Mapping
from typing import Self, SupportsFloat

from .._parallel import fail_together
from ..forms.symbolic import Expr
from ._fields import output_path
from ._grid import GridGatherer
from ._vtk_xml import write_pvd, write_vtu


def write_fields(path: str | os.PathLike[str], fields: Mapping[str, Expr]) -> None:
    """Write fields of one mesh, by name, for ParaView. Collective.

    `name.vtu` is one file. `name.pvd`, the default, is an index written beside `name.vtu`. The
    fields may be of different spaces. Rank 0 writes, and makes the folder if it is missing.

    A field is a Function, or UFL that holds a function at quadrature points, as a plastic stress
    does. That is written as its mean on each cell.
    """
    path = output_path(path, (".pvd", ".vtu"))
    has_index = path.suffix.lower() == ".pvd"
    data_path = path.with_suffix(".vtu") if has_index else path
    gatherer = GridGatherer(fields)
    grid = gatherer.gather()
    with fail_together(gatherer.comm):
        if gatherer.comm.rank == 0:
            write_vtu(data_path, grid)
            if has_index:
                write_pvd(path, {0.0: data_path.name})


class FieldSeries:
    """A time series of fields for ParaView: `name.pvd`, with its data in `name_steps/`. Collective.

        with FieldSeries("out/heat.pvd", {"temperature": u}) as series:
            series.write(0.0)

    The series is complete after each `write`, so it can be opened while the run goes on. The fields
    are as for `write_fields`.
    """

    def __init__(self, path: str | os.PathLike[str], fields: Mapping[str, Expr]) -> None:
        self._path = output_path(path, (".pvd",))
        self._gatherer = GridGatherer(fields)
        self._files: dict[float, str] = {}
        self._closed = False
        # A path that cannot be written should fail now, not after the first long step.
        with fail_together(self._gatherer.comm):
            if self._gatherer.comm.rank == 0:
                write_pvd(self._path, self._files)

    def write(self, time: SupportsFloat) -> None:
        """Add the fields' present values. Collective.

        Times may come in any order, as in an adjoint sweep. A time that is written again replaces
        its earlier values.
        """
        comm, time = self._gatherer.comm, float(time)
        with fail_together(comm):
            if self._closed:
                raise ValueError(f"{self._path} is closed. Write inside the `with` block.")
            if not math.isfinite(time):
                raise ValueError(f"Cannot write {self._path} at time {time}. Give a finite time.")
        grid = self._gatherer.gather()
        with fail_together(comm):
            if comm.rank == 0:
                file = self._files.get(time, f"{self._path.stem}_steps/{len(self._files):06d}.vtu")
                write_vtu(self._path.parent / file, grid)
                self._files[time] = file
                write_pvd(self._path, self._files)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # No communication here: one rank alone may be leaving with an error.
        self._closed = True
