"""The steady localized adjoint method in 1-D, which is exact at the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial

import basix
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import avg

from ..engine.discretise import discretise
from ..linalg.options import Options
from ..physics._parameters import Parameter, as_parameter, as_positive
from ..problems.problem import Problem, SteadyProblem
from ..solvers.settings import Settings
from ..variables.expressions import Expr, is_zero, total, uses
from ..variables.spaces import same_mesh
from ..variables.state import State
from ._conditions import (
    Condition,
    Dirichlet,
    Jump,
    Neumann,
    Side,
    TotalFlux,
    boundary_of,
    listed_jumps,
)
from ._piecewise import degree_of, piecewise
from ._resolved import resolved, resolved_state
from ._steady import (
    Requirement,
    element_of,
    positive_part,
    require_neighbours,
    step,
    with_strict_pivoting,
)
from ._weights import HIGHEST_MOMENT, slopes_and_moments

_TRAP = 0.8
"""A node is a trap if V falls there by this part of the two speeds' sum."""


class LocalizedAdjoint(SteadyProblem):
    """``(V u - D u')' + R u = f`` on an interval, exact at the nodes. Collective.

    The test function w of each end of a cell solves the adjoint equation in that cell. It is 1 at
    that end, y = 0, and 0 at the other, y = h. If V, D > 0 and R are constant in each cell, and f
    is at most cubic there, w is a closed form, and with no approximation::

        D u'(0) + D w'(h) (u(h) - u(0)) = integral of (f - R u(0)) w

    For any others that are smooth in each cell, the cell's own problem is solved to about 1e-9.
    The jumps of u and of the total flux ``V u - D u'`` at the nodes close the system. Between the
    nodes, u, ``derivative`` and ``flux`` are only straight lines.

    Args:
        u: A ``State`` in ``("Lagrange", 1)``, or in ``("DG", 1)`` if it jumps.
        bcs: ``Dirichlet``, ``Neumann``, ``Robin`` and ``TotalFlux`` conditions. An end that has
            none lets out what the flow brings, and lets nothing in.
        velocity: V.
        diffusivity: D. A solve with D <= 0 raises ``SolverError``.
        reaction: R. It may be negative, down to ``-(D / h² + |V| / 2h)``; under that, a solve
            raises ``SolverError``.
        source: f.
        jumps: A list of ``Jump``. All other jumps are zero.
        derivative: A ``State`` in ``("DG", 1)`` that gets du/dx on each side of each node. It is
            made here if not given, and kept as an attribute.
        flux: Likewise, for the total flux.
        petsc_options: As in ``SteadyProblem``.

    Example:
        >>> line = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4)
        >>> c = af.State(fem.functionspace(line, ("Lagrange", 1)))
        >>> transport.LocalizedAdjoint(c, velocity=2, diffusivity=0.01, source=1).solve()
        >>> af.Sensors(c, [1.0]).read().real  # V c carries out all of f
        array([0.5])
    """

    def __init__(
        self,
        u: State,
        bcs: Sequence[Condition] = (),
        *,
        velocity: Parameter,
        diffusivity: Parameter,
        reaction: Parameter = 0,
        source: Parameter = 0,
        jumps: Sequence[Jump] = (),
        derivative: State | None = None,
        flux: State | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        mesh = _mesh_of(u)
        self.derivative = _two_sided(derivative, "derivative", mesh)
        self.flux = _two_sided(flux, "flux", mesh)
        as_positive(diffusivity, "The diffusivity")
        vector = as_parameter(velocity, "The velocity", [(), (1,)])
        V = piecewise(vector[0] if vector.ufl_shape else vector, "The velocity", mesh)
        D = piecewise(diffusivity, "The diffusivity", mesh)
        R = piecewise(reaction, "The reaction", mesh)
        f = piecewise(source, "The source", mesh)
        varies = any(map(degree_of, (V, D, R))) or degree_of(f) > HIGHEST_MOMENT
        inner = resolved_state(mesh) if varies else _two_sided(None, "beyond", mesh)
        states = [u, self.derivative, self.flux, inner]
        if any(uses(coefficient, states) for coefficient in (V, D, R, f)):
            raise ValueError(
                "LocalizedAdjoint is exact for linear equations only, but a coefficient or the "
                "source depends on the solution. Put a term in u into the reaction."
            )

        cells = _Cells(u, self.derivative, self.flux, inner, V, D, R)
        relations, limits = resolved(states, V, D, R, f) if varies else (cells.relations(f), [])
        residual = [cells.jumps(jumps) + cells.ends(boundary_of(u, bcs)), *relations]
        h = abs(ufl.Jacobian(mesh)[0, 0])
        too_fast = (
            "the reaction is under -(D / h² + |V| / 2h), so the solution grows or oscillates too "
            "fast for them. Refine the mesh."
        )
        complaints = [
            (D, "the diffusivity is not positive. Give it a positive lower bound."),
            (R + D / h**2 + abs(V) / (2 * h), too_fast),
            *limits,
        ]
        settings, checks = (
            Settings.of(with_strict_pivoting(petsc_options)),
            [Requirement(mesh, complaints)],
        )
        Problem.__init__(self, discretise(residual, states, (), settings, checks=checks))


@dataclass(frozen=True, eq=False)
class _Cells:
    """The states and the coefficients, each on either side of each node, and their equations.

    The flux's balance at a node may be written in ``flux`` or in ``slope``. The first loses u' to
    round-off where advection dominates, and the second loses u where the flow runs into a trap.
    """

    u: State
    slope: State
    flux: State
    beyond: State
    """u at the cell's other end. As a state, it keeps its large factor out of u's small one."""
    V: Expr
    D: Expr
    R: Expr

    @property
    def mesh(self) -> Mesh:
        return self.u.function_space.mesh

    def relations(self, f: Expr) -> list[ufl.Form]:
        """The equations of the last three states, at each end of each cell."""
        u, V, D, R = self.u, self.V, self.D, self.R
        inward = fem.Function(fem.functionspace(self.mesh, ("DG", 1)), name="inward")
        inward.x.array[inward.function_space.dofmap.list] = [1, -1]
        span = inward * ufl.Jacobian(self.mesh)[0, 0]  # from this end to the other
        degree = int(degree_of(f))
        near, far, *moments = slopes_and_moments(V * span / (2 * D), R * span**2 / D, degree)
        load = f * moments[0]
        for k in range(1, degree + 1):
            f = f.dx(0)
            load += f * span**k / factorial(k) * moments[k]
        # In the quotient of two gradients the cell's length cancels with no round-off.
        change = -2 * inward * (u.dx(0) / inward.dx(0))
        equations = [
            (self.slope, far * u.dx(0) + span / D * (load - R * u * moments[0])),
            (self.flux, D / span * (near * u - far * self.beyond) - span * load),
            (self.beyond, u + change),
        ]
        ends = ufl.dx(self.mesh, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        return [(x - value) * ufl.TestFunction(x.function_space) * ends for x, value in equations]

    def jumps(self, jumps: Sequence[Jump]) -> ufl.Form:
        """The flux's jump at each interior node, and that of u if it may have one. Collective."""
        u, V, test = self.u, self.V, ufl.TestFunction(self.u.function_space)
        rise, gain = _sizes(self.mesh, jumps)
        is_broken = u.function_space.ufl_element().discontinuous
        if not (is_broken or is_zero(rise)):
            raise ValueError('A continuous u cannot jump. Make it a State in ("DG", 1).')
        plus_is_left = step(ufl.gt(ufl.FacetNormal(self.mesh)[0]("+"), 0))

        def left(x: Expr) -> Expr:
            return plus_is_left * x("+") + (1 - plus_is_left) * x("-")

        def right(x: Expr) -> Expr:
            return plus_is_left * x("-") + (1 - plus_is_left) * x("+")

        # By the product rule, the jump of V u is exactly zero where neither of them jumps.
        speeding, diffusing = right(V) - left(V), self.D * self.slope
        by_slopes = speeding * left(u) + right(V) * rise - right(diffusing) + left(diffusing)
        is_trap = step(ufl.lt(speeding, -_TRAP * (abs(left(V)) + abs(right(V)))))
        balance = is_trap * (right(self.flux) - left(self.flux)) + (1 - is_trap) * by_slopes
        terms = (balance - gain) * left(test)
        if is_broken:
            terms += (right(u) - left(u) - rise) * right(test)
        return terms * ufl.dS(self.mesh)

    def ends(self, sides: Sequence[Side]) -> ufl.Form:
        """The boundary conditions."""
        u, n = self.u, ufl.FacetNormal(self.mesh)[0]
        diffusing, speed = self.D * self.slope * n, self.V * n
        is_trap = step(ufl.gt(speed, 0))
        given: dict[type[Condition] | None, Expr] = {
            Dirichlet: u,
            Neumann: diffusing,
            TotalFlux: (1 - is_trap) * (diffusing - speed * u) - is_trap * self.flux * n,
            None: diffusing + positive_part(-speed) * u,
        }
        test = ufl.TestFunction(u.function_space)
        return total((given[side.kind] - side.value) * test * side.ds for side in sides)


def _sizes(mesh: Mesh, jumps: Sequence[Jump]) -> list[Expr]:
    """The prescribed jumps of u and of the flux, on interior facets. Collective."""
    rise = gain = ufl.zero()
    for jump, nodes in listed_jumps(mesh, jumps):
        if jump.into is not None:
            raise ValueError("In LocalizedAdjoint a Jump rises as x grows. Leave out into.")
        here = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)), name="jump_nodes")
        here.x.array[fem.locate_dofs_topological(here.function_space, 0, nodes)] = 1
        here.x.scatter_forward()
        rise += here * as_parameter(jump.value, "A Jump's value")
        gain += here * as_parameter(jump.flux, "A Jump's flux")
    return [size if is_zero(size) else avg(size) for size in (rise, gain)]


def _is_linear(state: State, name: str) -> bool:
    element = element_of(state, name)
    is_lagrange = element.element_family == basix.ElementFamily.P
    return is_lagrange and element.degree == 1 and not state.ufl_shape


def _mesh_of(u: State) -> Mesh:
    """That of u, if both suit the method. Collective."""
    fits = _is_linear(u, "u")
    mesh = u.function_space.mesh
    if mesh.geometry.dim != 1 or mesh.ufl_domain().ufl_coordinate_element().degree != 1:
        raise ValueError(
            "LocalizedAdjoint needs a 1-D mesh with two nodes to a cell. In 2-D and 3-D, use "
            "MixedTransport."
        )
    if not fits:
        raise ValueError('u must be a scalar in ("Lagrange", 1), or in ("DG", 1) if it jumps.')
    require_neighbours(mesh)
    return mesh


def _two_sided(state: State | None, name: str, mesh: Mesh) -> State:
    """The given state, or a new one, with a value on each side of each node."""
    if state is None:
        return State(fem.functionspace(mesh, ("DG", 1)), name)
    fits = _is_linear(state, f"The {name}") and state.function_space.ufl_element().discontinuous
    if not (fits and same_mesh(mesh, state.function_space.mesh)):
        raise ValueError(f'The {name} must be a scalar in ("DG", 1), on the mesh of u.')
    return state
