"""Mixed spaces of a velocity and a pressure."""

from numbers import Integral

import basix.ufl
from dolfinx import fem
from dolfinx.mesh import Mesh


def taylor_hood_space(mesh: Mesh, degree: int = 2) -> fem.FunctionSpace:
    """Continuous velocity of ``degree`` and pressure of one less: a stable pair. Collective.

    Args:
        mesh: A DOLFINx mesh.
        degree: The velocity's, 2 or more.

    Example:
        >>> u, p = ufl.split(af.State(flow.taylor_hood_space(mesh)))
    """
    if not isinstance(degree, Integral) or degree < 2:
        raise ValueError(
            f"A Taylor-Hood velocity's degree is a whole number from 2, not {degree!r}. For "
            "degree 1, use equal_order_space and add the equations' vms term."
        )
    return _mixed_space(mesh, degree, degree - 1)


def equal_order_space(mesh: Mesh, degree: int = 1) -> fem.FunctionSpace:
    """Continuous velocity and pressure of one degree, which need the ``vms`` term. Collective.

    Args:
        mesh: A DOLFINx mesh.
        degree: That of both, 1 or more.

    Example:
        >>> u, p = ufl.split(af.State(flow.equal_order_space(mesh)))
    """
    if not isinstance(degree, Integral) or degree < 1:
        raise ValueError(f"An equal-order space's degree is a whole number from 1, not {degree!r}.")
    return _mixed_space(mesh, degree, degree)


def _mixed_space(mesh: Mesh, velocity_degree: int, pressure_degree: int) -> fem.FunctionSpace:
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"A space needs a DOLFINx mesh, such as domain.mesh, not a {type(mesh).__name__}."
        )
    cell = mesh.basix_cell()
    velocity = basix.ufl.element("Lagrange", cell, velocity_degree, shape=(mesh.geometry.dim,))
    pressure = basix.ufl.element("Lagrange", cell, pressure_degree)
    return fem.functionspace(mesh, basix.ufl.mixed_element([velocity, pressure]))
