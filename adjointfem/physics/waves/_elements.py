"""Spectral elements: Lagrange's on Gauss-Lobatto nodes, integrated at those nodes."""

import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..._arguments import require_count


def spectral_space(mesh: Mesh, degree: int = 4, *, vector: bool = False) -> fem.FunctionSpace:
    """Lagrange elements whose nodes are Gauss-Lobatto points. Collective.

    At degree 4, take cells of at most the shortest wavelength.

    Args:
        mesh: Of intervals, quadrilaterals or hexahedra; or of simplices, for degree 1.
        degree: That of the elements.
        vector: Whether there is a component for each axis, as for a displacement.

    Example:
        >>> p = af.State(waves.spectral_space(mesh, 1))
    """
    require_count(degree, "degree")
    _require_nodal_rule(mesh, degree)
    shape = (mesh.geometry.dim,) if vector else None
    variant = basix.LagrangeVariant.gll_warped
    return fem.functionspace(
        mesh, basix.ufl.element("P", mesh.basix_cell(), degree, variant, shape=shape)
    )


def at_nodes(measure: ufl.Measure, V: fem.FunctionSpace) -> ufl.Measure:
    """A measure that integrates at a spectral space's nodes, so that any mass is diagonal.

    That loses no order of accuracy, and an explicit scheme then solves no system.

    Args:
        measure: A ``dx`` or a ``ds``, of any part.
        V: From ``spectral_space``.

    Example:
        >>> mass = af.Dt(u, 2) * v * waves.at_nodes(dx, V)
    """
    _require_nodal_rule(V.mesh, degree := V.ufl_element().degree)
    rule = {
        "quadrature_rule": "vertex" if degree == 1 else "GLL",
        "quadrature_degree": 2 * degree - 1,
    }
    return measure(metadata=rule)


def _require_nodal_rule(mesh: Mesh, degree: int) -> None:
    if degree > 1 and mesh.topology.cell_name() not in ("interval", "quadrilateral", "hexahedron"):
        raise ValueError(
            "Spectral elements over degree 1 need quadrilaterals or hexahedra. On other cells take "
            "degree 1, or a plain Lagrange space with adjointfem.lumped on its mass."
        )
