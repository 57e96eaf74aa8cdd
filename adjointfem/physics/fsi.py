"""A fluid and a solid that move each other, as one problem on a mesh that follows them.

The velocity is one field over both, so they stick together and their forces balance with no
further term. The fluid's equations hold on its displaced cells (ALE).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import exterior_facet_indices
from ufl import dot, grad, inner

from .._arguments import require_count
from .._frozen import Frozen
from .._repr import described
from ..conditions.slip import SlipBC
from ..symbolic.rates import Dt
from ..terms.boundary import DirichletBC
from ..variables.expressions import Expr
from ..variables.state import State
from ._parameters import Parameter, as_parameter, as_positive
from .flow import NavierStokes, Stokes
from .flow._metric import cell_metric
from .solid._material import Material

__all__ = ["FluidStructure"]

_GLUE = 1e8
"""The mesh follows the solid to this part of its own strain. It does not pull back."""

type _Names = str | tuple[str, ...]


class FluidStructure(Frozen):
    """The states, the residual and the conditions of the two. Every method is collective.

    It is transient if the fluid is; take ``BDF`` or ``DIRK(order)`` then. The mesh of the fluid is
    an elastic membrane whose small and squeezed cells are stiffer. A motion that would invert one
    fails the solve. The fluid's outer boundary stays where it is.

    Args:
        domain: A ``Domain`` with both regions.
        fluid: A ``flow.NavierStokes`` or ``flow.Stokes``, with the symmetric stress.
        material: One of ``solid``, such as ``StVenantKirchhoff``.
        density: The solid's, which a transient problem needs.
        regions: The names of the fluid's and of the solid's.
        interface: That of the facets between them.
        sliding: Boundaries along which the mesh may slide, as where the solid meets a wall.
        degree: That of the velocity and the displacements. The pressure's is one less.

    Attributes:
        velocity: A state over both regions.
        pressure: A state on the fluid's submesh.
        displacement: One on the solid's.
        motion: That of the fluid's mesh.
        states: Those four, as a problem takes them.
        residual: To which loads may be added, tested with ``test``.
        test: The velocity's test function.
        conditions: Those of the mesh. Add those of ``wall`` and ``clamp``.

    Example:
        >>> halves = {"fluid": lambda x: x[0] > 0.5, "solid": lambda x: x[0] < 0.5}
        >>> both = af.Domain(mesh, regions=halves, boundaries={"interface": lambda x: x[0] == 0.5})
        >>> rubber = solid.NeoHookean(1e6, 0.4, plane=solid.PLANE_STRAIN)
        >>> pair = fsi.FluidStructure(both, flow.NavierStokes(1e-3, density=1000), rubber)
    """

    _instead = ""

    def __init__(
        self,
        domain: Any,
        fluid: NavierStokes | Stokes,
        material: Material,
        *,
        density: Parameter = None,
        regions: Sequence[str] = ("fluid", "solid"),
        interface: _Names = "interface",
        sliding: _Names = (),
        degree: int = 2,
    ) -> None:
        if not (isinstance(fluid, NavierStokes | Stokes) and isinstance(material, Material)):
            raise TypeError(
                "FluidStructure takes a Domain, a fluid of flow, and a material of solid."
            )
        if not fluid.symmetric_stress:
            raise ValueError(
                "Only the symmetric stress is the force on a solid. Leave that option out."
            )
        if fluid.transient and density is None:
            raise ValueError("A transient FluidStructure needs the solid's density.")
        require_count(degree - 1, "One less than the degree")
        self._domain, self._fluid = domain, fluid
        wet, self._body = (domain.submesh(name) for name in regions)
        vector = ("Lagrange", degree, (domain.mesh.geometry.dim,))
        self.velocity = w = State(fem.functionspace(domain.mesh, vector), "velocity")
        self.pressure = State(fem.functionspace(wet.mesh, ("Lagrange", degree - 1)), "pressure")
        self.displacement = u = State(fem.functionspace(self._body.mesh, vector), "displacement")
        self.motion = d = State(fem.functionspace(wet.mesh, vector), "motion")
        self.states = [w, self.pressure, u, d]
        self.test, q, z, e = (ufl.TestFunction(state.function_space) for state in self.states)
        self._dx, in_solid = wet.dx(degree=2 * degree + 1), self._body.dx(degree=2 * degree + 1)

        solid = material.internal_work(u, self.test) - dot(w, z)
        if fluid.transient:
            solid += as_positive(density, "density") * dot(Dt(w), self.test) + dot(Dt(u), z)
        # The root has no value in a cell that is inverted.
        fineness = ufl.sqrt(ufl.tr(cell_metric(wet.mesh.ufl_domain())))
        stiffness = fineness**2 / ufl.sqrt(ufl.det(ufl.Identity(len(d)) + grad(d)))
        in_fluid = fluid.residual(w, self.pressure, self.test, q, motion=d)
        self.residual: ufl.Form = (
            (in_fluid + stiffness * inner(grad(d), grad(e))) * self._dx
            + solid * in_solid
            + _GLUE * fineness**3 * dot(d - u, e) * wet.ds(interface, degree=2 * degree)
        )
        free = [wet.facets(interface), *([wet.facets(sliding)] if sliding else [])]
        still = np.setdiff1d(exterior_facet_indices(wet.mesh.topology), np.concatenate(free))
        self.conditions: list[DirichletBC | SlipBC] = [DirichletBC(d.function_space, 0, still)]
        if sliding:
            self.conditions.append(SlipBC(d.function_space, free[1]))

    def __repr__(self) -> str:
        return described(self, *self.states)

    def wall(self, name: _Names, velocity: object = 0) -> DirichletBC:
        """The fluid's velocity on a boundary: a wall, or an inlet."""
        return DirichletBC(self.velocity.function_space, velocity, self._domain.facets(name))

    def clamp(self, name: _Names) -> list[DirichletBC]:
        """Those that hold a boundary of the solid."""
        return [
            DirichletBC(self.displacement.function_space, 0, self._body.facets(name)),
            self.wall(name),
        ]

    def force(self, name: _Names, direction: Parameter) -> ufl.Form:
        """The fluid's force on a body's whole wetted surface, from the residual.

        Args:
            name: That of the surface, or several: walls, and the interface.
            direction: A vector: along the stream for the drag, and across it for the lift.
        """
        mesh, V = self._domain.mesh, self.velocity.function_space
        marks = fem.Function(
            fem.functionspace(mesh, ("Lagrange", V.ufl_element().degree)), name="wetted"
        )
        nodes = fem.locate_dofs_topological(
            marks.function_space, mesh.topology.dim - 1, self._domain.facets(name)
        )
        marks.x.array[nodes] = 1
        marks.x.scatter_reverse(la.InsertMode.add)
        marks.x.array[:] = marks.x.array != 0
        marks.x.scatter_forward()
        along: Expr = marks * as_parameter(direction, "A direction", [self.velocity.ufl_shape])
        work = self._fluid._displaced(self.velocity, self.pressure, along, 0, self.motion)
        return -work * self._dx
