"""Pictures of fields, with no display."""

import os
from collections.abc import Mapping

from ..._parallel import comm_of, fail_together
from ...variables.expressions import Expr
from .._files import replacing, with_suffix
from ._fields import as_fields, refresh
from ._patches import gather_patches


def plot_fields(
    path: str | os.PathLike[str], fields: Mapping[str, Expr], title: str | None = None
) -> None:
    """Draw one PNG with a panel for each field. Collective.

    A 1-D field is a graph, a 2-D field is filled with colour, and a 3-D field shows its boundary.
    A surface or a curve is coloured where it lies in space. Vectors and tensors show their
    magnitude. A field of both signs has a diverging scale centred on zero. Rank 0 draws, and makes
    the folder if it is missing.

    Args:
        path: The .png file.
        fields: As for ``write_fields``, but they may be on different meshes.
        title: A heading over the panels.

    Example:
        >>> af.plot_fields("out/heat.png", {"temperature": u, "density": rho})
    """
    path, checked = with_suffix(path, (".png",)), as_fields(fields)
    refresh(checked.values())
    comm = comm_of(next(iter(checked.values())).mesh)
    panels = {name: cut for name, field in checked.items() if (cut := gather_patches(field))}
    with fail_together(comm):
        if comm.rank == 0:
            from ._panels import draw_figure  # matplotlib is slow to import.

            with replacing(path) as file:
                draw_figure(panels, title).savefig(file, dpi=150, format="png")
