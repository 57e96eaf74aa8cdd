"""Write a mesh with its groups."""

import os
import tempfile
from pathlib import Path

from ..._parallel import comm_of, fail_together
from ._gathering import gather
from ._gmsh_output import write_gmsh
from ._vtu_output import write_groups
from ._xdmf_output import write_xdmf
from .domain import Domain

_WRITERS = {".xdmf": write_xdmf, ".msh": write_gmsh, ".vtu": write_groups}


def write_mesh(path: str | os.PathLike[str], domain: Domain) -> None:
    """Write a domain so that `read_mesh` gets its groups back, by name. Collective.

    Rank 0 gathers the mesh and writes it.

    Args:
        path: Its suffix picks the format: .xdmf, with an .h5 file beside it, to be read in
            parallel; .msh for Gmsh; .vtu to look at the groups in ParaView.
        domain: A `Domain`, whose cells are of order 1 or 2.

    Example:
        >>> af.write_mesh("out/square.xdmf", domain)
    """
    path = Path(path)
    if not isinstance(domain, Domain):
        raise TypeError("write_mesh takes a path and a Domain. For a bare mesh, give Domain(mesh).")
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise ValueError(f"Cannot write the mesh {path}: its suffix must be .xdmf, .msh or .vtu.")
    whole = gather(domain)
    with fail_together(comm_of(domain.mesh)):
        if comm_of(domain.mesh).rank == 0:
            path.parent.mkdir(parents=True, exist_ok=True)
            # Moved into place when complete, so a run that is killed leaves no file half written.
            with tempfile.TemporaryDirectory(dir=path.parent, prefix=".part") as folder:
                write(Path(folder, path.name), whole)
                for file in sorted(Path(folder).iterdir(), key=lambda f: f.name == path.name):
                    file.replace(path.with_name(file.name))
