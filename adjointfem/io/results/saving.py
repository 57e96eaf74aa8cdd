"""Save fields and designs, and load them again on any number of ranks."""

import os
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

from ..._arrays import Array
from ..._parallel import comm_of, fail_together
from ...engine.derived import MOTIONS, update_derived
from ...engine.guards import require_same_on_all_ranks
from ...variables.expressions import values_of
from ...variables.series import TimeSeries
from ...variables.shape import Shape
from ...variables.spaces import domain_of, leaves, mesh_of_domain
from .._files import with_suffix
from ._archive import MismatchError, Record, reading, write_archive
from ._coefficients import assign_part, cut_out, gather_part, knots_of, with_ghosts
from ._fields import require_named
from ._fit import fitted, paired_parts, require_same_kind, require_settable
from ._outline import Match, Outline, gather_outline, match

type Value = fem.Function | fem.Constant | TimeSeries | Array


def save_fields(path: str | os.PathLike[str], fields: Mapping[str, Value]) -> None:
    """Save values by name in one ``.npz`` file, for ``load_fields``. Collective.

    Rank 0 writes, and makes the folder if it is missing. An earlier file stays as it was until the
    new one is whole.

    Args:
        path: The file.
        fields: By name, Functions of any space, Constants, TimeSeries, Shapes, or NumPy arrays that
            all ranks share. They may be on several meshes.

    Example:
        >>> af.save_fields("out/design.npz", {"density": rho, "conductivity": k})
    """
    path, comm = with_suffix(path, (".npz",)), _checked_comm(fields)
    update_derived(fields.values())
    outlines = _gather_outlines(fields)
    records = []
    for name, value in fields.items():
        record: Record = {"name": name}
        if isinstance(value, TimeSeries):
            record["times"] = value.times
        if isinstance(value, fem.Function):
            rows = with_ghosts(value)
            record["mesh"] = list(outlines).index(domain_of(value))
            record["parts"] = [gather_part(part, rows) for part in leaves(value.function_space)]
        else:
            record["values"] = _numbers(value)
            require_same_on_all_ranks(record["values"], f"the value of {name!r}", comm)
        records.append(record)
    with fail_together(comm):
        if comm.rank == 0:
            write_archive(path, {"meshes": list(map(vars, outlines.values())), "fields": records})


def load_fields(
    path: str | os.PathLike[str], fields: Mapping[str, Value], *, moved: bool = False
) -> None:
    """Set these objects to what ``save_fields`` saved by their names. Collective.

    The number of ranks may differ, but not the mesh, the elements or a series' times. Loading moves
    no mesh and updates no design field.

    If anything does not fit, every rank raises a ``ValueError``, and no object is changed.

    Args:
        path: The .npz file.
        fields: The objects to set, by the names under which they were saved.
        moved: Whether the mesh may have moved in any way. That by a ``MeshMotion``, or by a
            ``Shape`` among the fields, is always allowed.

    Example:
        >>> af.save_fields("design.npz", {"density": design.densities(mesh, 0.3)})
        >>> af.load_fields("design.npz", {"density": rho})
        >>> af.integrate(rho * dx)
        0.3
    """
    path, comm = with_suffix(path, (".npz",)), _checked_comm(fields)
    for name, target in fields.items():
        require_settable(name, target)
    outlines = _gather_outlines(fields)
    cells = {domain: comm.gather(_global_cells(domain)) or [] for domain in outlines}
    shares = None
    with fail_together(comm):
        if comm.rank == 0:
            with reading(path) as content:
                dealer = _Dealer(content, outlines, cells, moved, comm.size)
                shares = list(zip(*(dealer.deal(*field) for field in fields.items()), strict=True))
    for target, share in zip(fields.values(), comm.scatter(shares), strict=True):
        _assign(target, share)


class _Dealer:
    """Checks a file's records against their targets, on rank 0, and cuts out each rank's share."""

    def __init__(
        self,
        content: Record,
        outlines: Mapping[ufl.Mesh, Outline],
        cells: Mapping[ufl.Mesh, list[Array]],
        moved: bool,
        ranks: int,
    ) -> None:
        self._records = {record["name"]: record for record in content["fields"]}
        self._saved_outlines = [Outline(**record) for record in content["meshes"]]
        self._outlines, self._cells, self._moved, self._ranks = outlines, cells, moved, ranks
        self._matches: dict[tuple[int, ufl.Mesh], Match] = {}

    def deal(self, name: str, target: Any) -> list[Any]:
        """A share for each rank."""
        if name not in self._records:
            raise MismatchError(
                f"it has no field {name!r}, only {', '.join(map(repr, self._records))}."
            )
        record = self._records[name]
        require_same_kind(record, target)
        if not isinstance(target, fem.Function):
            numbers = _numbers(target)
            return [fitted(name, record["values"], numbers.shape, numbers.dtype)] * self._ranks
        key = number, domain = record["mesh"], domain_of(target)
        if key not in self._matches:
            saved = self._saved_outlines[number]
            self._matches[key] = match(saved, self._outlines[domain], name, self._moved)
        parts = paired_parts(record, target)
        return [
            [cut_out(*part, self._matches[key], cells) for part in parts]
            for cells in self._cells[domain]
        ]


def _checked_comm(fields: Mapping[str, Value]) -> MPI.Intracomm:
    require_named(fields)
    for name, value in fields.items():
        is_array = isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
        if not (is_array or isinstance(value, fem.Function | fem.Constant)):
            raise TypeError(
                f"Field {name!r} is a {type(value).__name__}, not a Function, Constant, TimeSeries "
                "or NumPy array of numbers. Interpolate an expression into a Function first."
            )
    terminals = [value for value in fields.values() if not isinstance(value, np.ndarray)]
    comm, *others = [comm_of(domain_of(t).ufl_cargo()) for t in terminals] or [MPI.COMM_WORLD]
    if any(MPI.Comm.Compare(comm, other) not in (MPI.IDENT, MPI.CONGRUENT) for other in others):
        raise ValueError("The fields' meshes are on different communicators. Use a file for each.")
    return comm


def _gather_outlines(fields: Mapping[str, Value]) -> dict[ufl.Mesh, Outline]:
    known = {id(value): value for value in (*fields.values(), *MOTIONS.values())}
    shapes = [value for value in known.values() if isinstance(value, Shape)]
    domains = dict.fromkeys(domain_of(f) for f in fields.values() if isinstance(f, fem.Function))
    return {
        domain: gather_outline(
            mesh_of_domain(domain), [s for s in shapes if domain_of(s) == domain]
        )
        for domain in domains
    }


def _global_cells(domain: ufl.Mesh) -> Array:
    """Those of this rank, ghosts included."""
    topology = mesh_of_domain(domain).topology
    cells = topology.index_map(topology.dim)
    return np.concatenate([np.arange(*cells.local_range), cells.ghosts])


def _numbers(value: Value) -> Array:
    return value if isinstance(value, np.ndarray) else values_of(value)


def _assign(target: Any, share: Any) -> None:
    if isinstance(target, fem.Function):
        rows = knots_of(target)
        for part, own in zip(leaves(target.function_space), share, strict=True):
            assign_part(part, rows, own)
        rows[:] = with_ghosts(target)
    else:
        _numbers(target)[...] = share
    if isinstance(target, TimeSeries):
        target.set_time(target._time)
