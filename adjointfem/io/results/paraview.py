"""Fields and time series for ParaView."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Self, SupportsFloat

from mpi4py import MPI

from ..._frozen import Frozen
from ..._parallel import fail_together
from ..._repr import described
from ...variables.expressions import Expr
from .._files import with_suffix
from .._vtk import write_pvtu, write_vtu
from ._collection import Collection, read_collection
from ._fields import require_named
from ._grid import GridGatherer


def write_fields(path: str | os.PathLike[str], fields: Mapping[str, Expr]) -> None:
    """Write fields of one mesh, by name, for ParaView. Collective.

    The folder is made if it is missing.

    Args:
        path: ``name.vtu`` is one file. ``name.pvd`` is an index written beside ``name.vtu``; a path
            with no suffix gets that one. Rank 0 gathers and writes these. ``name.pvtu`` is an index
            of ``name_pieces/``, where each rank writes its own cells.
        fields: By name, Functions of any space, or any UFL expressions. One that holds a function
            at quadrature points, as a plastic stress does, is written as its mean on each cell.

    Example:
        >>> af.write_fields("out/heat.vtu", {"temperature": u, "flux": -k * grad(u)})
    """
    path = with_suffix(path, (".pvd", ".vtu", ".pvtu"))
    has_index = path.suffix.lower() == ".pvd"
    data_path = path.with_suffix(".vtu") if has_index else path
    gatherer = GridGatherer(fields, in_pieces=path.suffix.lower() == ".pvtu")
    _write(data_path, gatherer)
    with fail_together(gatherer.comm):
        if has_index and gatherer.comm.rank == 0:
            Collection(path, {0.0: data_path.name})


def _write(path: Path, gatherer: GridGatherer) -> None:
    """An index comes last, once all its pieces are whole. Collective."""
    comm, grid = gatherer.comm, gatherer.gather()
    in_pieces, has_cells = path.suffix.lower() == ".pvtu", len(grid.points) > 0
    piece = f"{path.stem}_pieces/{comm.rank}.vtu"
    with fail_together(comm):
        if has_cells:
            write_vtu(path.parent / piece if in_pieces else path, grid)
    if in_pieces:
        pieces = comm.gather(piece * has_cells)
        with fail_together(comm):
            if pieces:
                write_pvtu(path, grid, list(filter(None, pieces)))


class FieldSeries(Frozen):
    """A time series for ParaView: ``name.pvd``, with its data in ``name_steps/``. Collective.

    The series is complete after each ``write``, so it can be opened while the run goes on, and
    needs no closing; a ``with`` block may end it.

    Args:
        path: The .pvd file.
        fields: As for ``write_fields``. They may be left for ``write`` to give.
        append: Whether the steps that are there from an earlier run stay.
        parallel: Whether each rank writes its own cells, as a piece of a .pvtu file.

    Example:
        >>> series = af.FieldSeries("out/heat.pvd", {"temperature": u, "flux": -k * grad(u)})
        >>> transient.solve(callback=lambda level: series.write(level.time))
    """

    _instead = "Fields that change from step to step can be given to write."

    def __init__(
        self,
        path: str | os.PathLike[str],
        fields: Mapping[str, Expr] | None = None,
        *,
        append: bool = False,
        parallel: bool = False,
    ) -> None:
        self._in_pieces = parallel
        self._path, self._append, self._is_closed = with_suffix(path, (".pvd",)), append, False
        self._fields: dict[str, Expr] = {}
        self._names: set[str] = set()
        self._gatherer: GridGatherer | None = None
        if fields is not None:
            # Bad fields or a bad path should fail now, not after the first long step.
            self._gatherer_of(fields)
            self._fields = dict(fields)

    def write(self, time: SupportsFloat, fields: Mapping[str, Expr] | None = None) -> None:
        """Add the present values of the series' fields, and of these. Collective.

        Args:
            time: Times may come in any order, as in an adjoint sweep. One that is written again
                replaces its earlier values.
            fields: Further fields, by name. Each step must have the same names.
        """
        if fields is not None or not self._fields:
            require_named({} if fields is None else fields)
        gatherer, time = self._gatherer_of({**self._fields, **(fields or {})}), float(time)
        with fail_together(gatherer.comm):
            self._require_writable(time, set(gatherer.fields))
        comm, file = gatherer.comm, ""
        if comm.rank == 0:
            file = self._collection.files.get(time) or self._file(len(self._collection.files))
        _write(self._path.parent / comm.bcast(file), gatherer)
        with fail_together(comm):
            if comm.rank == 0:
                self._collection.add(time, file)
        self._names = set(gatherer.fields)

    def __repr__(self) -> str:
        return described(self, self._path, fields=sorted({*self._fields, *self._names}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # No communication here: one rank alone may be leaving with an error.
        self._is_closed = True

    def _gatherer_of(self, fields: Mapping[str, Expr]) -> GridGatherer:
        if (last := self._gatherer) is not None and last.has(fields):
            return last
        gatherer = GridGatherer(fields, last, self._in_pieces)
        if last is None:
            self._begin(gatherer.comm)
        self._gatherer = gatherer
        return gatherer

    def _begin(self, comm: MPI.Intracomm) -> None:
        with fail_together(comm):
            if comm.rank == 0:
                goes_on = self._append and self._path.exists()
                self._collection = Collection(self._path, self._earlier_files() if goes_on else {})

    def _earlier_files(self) -> dict[float, str]:
        files = read_collection(self._path)
        if files is None or set(files.values()) != set(map(self._file, range(len(files)))):
            raise ValueError(
                f"Cannot append to {self._path}: it is not as a FieldSeries like this left it. "
                "Name another file, or leave out append=True to replace it."
            )
        return files

    def _file(self, number: int) -> str:
        return f"{self._path.stem}_steps/{number:06d}.{'pvtu' if self._in_pieces else 'vtu'}"

    def _require_writable(self, time: float, names: set[str]) -> None:
        if self._is_closed:
            raise ValueError(f"{self._path} is closed. Write inside the `with` block.")
        if not math.isfinite(time):
            raise ValueError(f"Cannot write {self._path} at time {time}. Give a finite time.")
        if self._names and names != self._names:
            raise ValueError(
                f"The steps of {self._path} have the fields {sorted(self._names)}, but this one "
                f"has {sorted(names)}. Give the same names at each write, or use a second series."
            )
