"""Pictures of fields, with no display."""

import os
from collections.abc import Mapping

from .._parallel import fail_together
from ..forms.symbolic import Expr
from ._fields import as_functions, output_path
from ._patches import gather_patches


def plot_fields(
    path: str | os.PathLike[str], fields: Mapping[str, Expr], title: str | None = None
) -> None:
    """Draw one PNG with a panel for each field. Collective.

    A 1-D field is a graph, a 2-D field is filled with colour, and a 3-D field shows its boundary.
    Vectors and tensors show their magnitude. A field of both signs has a diverging scale centred
    on zero. A field is a Function, or UFL that holds a function at quadrature points, which shows
    its mean on each cell. Rank 0 draws, and makes the folder if it is missing.
    """
    path = output_path(path, (".png",))
    fields = as_functions(fields)
    comm = next(iter(fields.values())).function_space.mesh.comm
    panels = {name: patches for name, field in fields.items() if (patches := gather_patches(field))}
    with fail_together(comm):
        if comm.rank == 0:
            from adjointfem.io._panels import draw_figure  # matplotlib is slow to import.

            path.parent.mkdir(parents=True, exist_ok=True)
            draw_figure(panels, title).savefig(path, dpi=150, format="png")
