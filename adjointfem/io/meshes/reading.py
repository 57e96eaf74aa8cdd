"""Read a mesh file, with its groups, onto all ranks."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

from mpi4py import MPI

from ..._machine import notify
from ..._parallel import fail_together
from ._abaqus import read_abaqus
from ._building import build_domain
from ._dolfin_xml import read_dolfin_xml, siblings
from ._files import parsing, reading_tags
from ._formats import Format, format_of
from ._gmsh import read_gmsh
from ._nastran import read_nastran
from ._raw_mesh import MeshError, RawMesh
from ._vtu import read_vtu
from ._xdmf import read_xdmf
from .domain import Domain

type _Path = str | os.PathLike[str]

_READERS = {
    Format.GMSH: read_gmsh,
    Format.VTU: read_vtu,
    Format.ABAQUS: read_abaqus,
    Format.NASTRAN: read_nastran,
}


def read_mesh(
    path: _Path,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    tags: _Path | Sequence[_Path] | None = None,
    grid: str | None = None,
    gdim: int | None = None,
) -> Domain:
    """Read a Gmsh, XDMF, Abaqus, Nastran, VTU or DOLFIN XML mesh with its groups. Collective.

    XDMF is read in parallel, and the other formats by rank 0. Mixed cells are split into simplices,
    with a notice. The cells may form a surface or a curve in space, and then keep the file's
    orientation.

    If a file cannot be opened, every rank raises an `OSError`; if its content is no mesh that can
    be read right, every rank raises a `ValueError`.

    Args:
        path: The mesh file.
        comm: The ranks that share the mesh.
        tags: A further file, or a list of them, with the groups of an XDMF or DOLFIN XML mesh.
        grid: The name of one of several meshes in an XDMF file.
        gdim: How many coordinates the mesh has. By default those that vary, so a flat mesh is 2-D
            and a straight one 1-D. Give 3 for a flat shell, or a plane frame that bends in space.

    Example:
        >>> af.write_mesh("square.msh", domain)
        >>> af.read_mesh("square.msh").boundary_names
        ('left', 'right')
    """
    if not isinstance(comm, MPI.Intracomm):
        raise TypeError("read_mesh's second argument is a communicator. Give a file as tags=.")
    if gdim is not None and not (isinstance(gdim, Integral) and 1 <= gdim <= 3):
        raise ValueError(f"gdim is a number of coordinates: 1, 2 or 3, and not {gdim!r}.")
    path = Path(path)
    tag_files = [Path(tags)] if isinstance(tags, str | os.PathLike) else [*map(Path, tags or ())]
    try:
        raw = _read_share(comm, path, tag_files, grid)
        domain = build_domain(comm, raw, gdim)
    except MeshError as error:
        raise ValueError(f"Cannot read the mesh {path}: {error}") from error.__cause__
    for notice in raw.notices:
        notify(comm, f"{path}: {notice}")
    return domain


def _read_share(comm: MPI.Intracomm, path: Path, tags: list[Path], grid: str | None) -> RawMesh:
    kind, raw = None, RawMesh()
    with fail_together(comm), parsing():
        if comm.rank == 0:
            kind = format_of(path)
            _check_options(kind, tags, grid)
            if kind is Format.DOLFIN:
                raw = read_dolfin_xml(path, tags or siblings(path))
            elif kind is not Format.XDMF:
                raw = _READERS[kind](path)
    no_share = RawMesh(raw.points[:0], may_have_shells=raw.may_have_shells, model_dim=raw.model_dim)
    kind, no_share = comm.bcast((kind, no_share))
    if kind is Format.XDMF:
        return read_xdmf(comm, path, tags, grid)
    return raw if comm.rank == 0 else no_share


def _check_options(kind: Format, tags: list[Path], grid: str | None) -> None:
    if grid is not None and kind is not Format.XDMF:
        raise MeshError(f"grid= picks a mesh in an XDMF file, and this is {kind.title}.")
    if tags and kind not in (Format.XDMF, Format.DOLFIN):
        raise MeshError(f"{kind.title} keeps its groups in the mesh file. Leave out tags=.")
    for file in tags:
        with reading_tags(file), parsing():
            if (other := format_of(file)) is not kind:
                raise MeshError(f"it is {other.title}, and must be {kind.title} as the mesh is.")
