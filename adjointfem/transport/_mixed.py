"""Steady transport in mixed form, with the total flux in a Raviart-Thomas space."""

from collections.abc import Sequence

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import avg, div, dot

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..engine.discretise import discretise
from ..linalg.options import Options
from ..physics._parameters import Parameter, as_parameter, as_positive
from ..problems.problem import Problem, SteadyProblem, constraints_of
from ..solvers.settings import Settings
from ..variables.expressions import Expr, is_zero, uses
from ..variables.spaces import same_mesh
from ..variables.state import State
from ._conditions import Condition, Dirichlet, Neumann, Robin, TotalFlux, boundary_of
from ._steady import (
    Requirement,
    element_of,
    positive_part,
    require_neighbours,
    with_strict_pivoting,
)


class MixedTransport(SteadyProblem):
    """``div q + R u = f`` with the total flux ``q = V u - D grad u``, in 2-D or 3-D. Collective.

    The diffusive flux d has the usual mixed equation, ``(D⁻¹ d, τ) = (u, div τ) - <u, τ.n>``, and
    ``q - d`` is the Raviart-Thomas interpolant of V u, with u from upwind on each facet. So the
    method is stable at any Péclet number, and tends to upwind discontinuous Galerkin as D vanishes.

    Both unknowns converge at order k, and what leaves each cell is the integral of ``f - R u`` over
    it, to round-off.

    Args:
        flux: q, a ``State`` in ``("RT", k)``.
        u: A ``State`` in ``("DG", k - 1)``.
        bcs: ``Dirichlet``, ``Neumann``, ``Robin`` and ``TotalFlux`` conditions. The rest of the
            boundary lets out what the flow brings, and lets nothing in.
        diffusivity: D, a positive scalar or a positive definite matrix.
        velocity: V. With none this is Darcy's law: u is the pressure, and ``flux`` is a velocity
            that a later problem may read.
        reaction: R.
        source: f.
        zero_mean: u, for Darcy flow with no ``Dirichlet`` condition; as in ``SteadyProblem``.
        petsc_options: As in ``SteadyProblem``.

    Example:
        >>> q, p = (af.State(fem.functionspace(mesh, e)) for e in [("RT", 1), ("DG", 0)])
        >>> ends = [transport.Dirichlet(1, left), transport.Dirichlet(0, right)]
        >>> transport.MixedTransport(q, p, ends, diffusivity=2).solve()
        >>> af.integrate(q[0] * dx)
        2.0
    """

    def __init__(
        self,
        flux: State,
        u: State,
        bcs: Sequence[Condition] = (),
        *,
        diffusivity: Parameter,
        velocity: Parameter = None,
        reaction: Parameter = 0,
        source: Parameter = 0,
        zero_mean: Expr = None,
        petsc_options: Options | None = None,
    ) -> None:
        degree = _degree_of_pair(flux, u)
        space = flux.function_space
        mesh, dim = space.mesh, space.mesh.geometry.dim
        D = as_parameter(diffusivity, "The diffusivity", [(), (dim, dim)])
        D = D if D.ufl_shape else as_positive(diffusivity, "The diffusivity")
        V = as_parameter([0] * dim if velocity is None else velocity, "The velocity", [(dim,)])
        R, f = as_parameter(reaction, "The reaction"), as_parameter(source, "The source")
        sides = [s for s in boundary_of(u, bcs) if on_any_rank(comm_of(mesh), len(s.facets))]
        closed = [side.facets for side in sides if side.kind is not Dirichlet]
        dx, n = ufl.dx(mesh), ufl.FacetNormal(mesh)

        states, held, flows = [flux, u], [], not is_zero(V)
        d = State(space.clone(), "diffusive_flux") if flows else flux
        sigma, w, tau = (ufl.TestFunction(state.function_space) for state in (flux, u, d))
        residual = (div(flux) + R * u - f) * w * dx
        residual += (u * div(tau) - dot(ufl.inv(D) * d if D.ufl_shape else d / D, tau)) * dx
        if flows:
            states.append(d)
            residual += _upwinding(flux - d, u, V, sigma)
        if flows and degree > 1:
            # The multiplier is zero. Its equation gives the interpolant's moments inside a cell.
            inside = State(fem.functionspace(mesh, ("DG", degree - 2, (dim,))), "multiplier")
            moment = ufl.TestFunction(inside.function_space)
            states.append(inside)
            residual += (dot(inside, sigma) + dot(flux - d - V * u, moment)) * dx
        if closed:
            # Flux conditions may hold u, so they need a multiplier: u on the boundary, less its
            # value from inside. Taking that off leaves a constant u as Darcy's only null vector.
            offset = State(space.clone(), "boundary_offset")
            nu = ufl.TestFunction(offset.function_space)
            states.append(offset)
            held.append(_zero_but_on(offset.function_space, np.concatenate(closed)))

        speed = dot(V, n)
        outflow = positive_part(speed) if flows else 0
        for side in sides:
            trace = side.value if side.kind is Dirichlet else u + dot(offset, n)
            terms = -trace * dot(tau, n)
            if flows:
                carried = outflow * u + (speed - outflow) * trace
                terms += (dot(flux - d, n) - carried) * dot(sigma, n)
            if side.kind is not Dirichlet:
                leaving = dot(d if side.kind is Neumann else flux, n)
                wanted = -side.value if side.kind in (Neumann, TotalFlux) else outflow * u
                if isinstance(side.condition, Robin):
                    wanted = ufl.replace(wanted, {u: trace})
                terms -= (leaving - wanted) * (w + dot(nu, n))
            if not is_zero(terms):
                residual += terms * side.ds

        model = discretise(
            residual,
            states,
            held,
            Settings.of(with_strict_pivoting(petsc_options)),
            constraints=constraints_of(zero_mean),
            checks=_definite(mesh, D, states),
        )
        Problem.__init__(self, model)


def _definite(mesh: Mesh, D: Expr, states: Sequence[State]) -> list[Requirement]:
    """Refuse a diffusivity of plain numbers that is not, or give the check for each solve."""
    minors = [D]
    if D.ufl_shape:
        S = ufl.sym(D)
        minors = [S[0, 0], S[0, 0] * S[1, 1] - S[0, 1] ** 2, ufl.det(S)]
    if not ufl.domain.extract_domains(D):
        if not all(minor(()) > 0 for minor in minors):
            raise ValueError(f"The diffusivity must be positive definite, not {D}.")
        return []
    if uses(D, states):  # a first guess proves nothing
        return []
    complaint = "the diffusivity is not positive definite. Give it a positive lower bound."
    return [Requirement(mesh, [(minor, complaint) for minor in minors])]


def _degree_of_pair(flux: State, u: State) -> int:
    """k, if the states are in RT(k) and DG(k - 1) of one mesh."""
    of_flux, of_u = element_of(flux, "The flux"), element_of(u, "u")
    mesh = flux.function_space.mesh
    if not mesh.geometry.dim == mesh.topology.dim > 1:
        raise ValueError(
            "MixedTransport needs a 2-D or 3-D mesh that fills its space. On an interval, use "
            "LocalizedAdjoint."
        )
    if of_flux.element_family != basix.ElementFamily.RT or of_flux.discontinuous:
        raise ValueError('The flux comes first, and must be in a Raviart-Thomas space, ("RT", k).')
    degree = int(of_flux.degree)
    is_lagrange = of_u.element_family == basix.ElementFamily.P and not u.ufl_shape
    if not (is_lagrange and of_u.discontinuous and of_u.degree == degree - 1):
        raise ValueError(f'With the flux in ("RT", {degree}), u must be in ("DG", {degree - 1}).')
    if not same_mesh(mesh, u.function_space.mesh):
        raise ValueError("The flux and u must be on one mesh.")
    return degree


def _upwinding(advective: Expr, u: State, V: Expr, test: Expr) -> ufl.Form:
    """On interior facets, the advective flux is V.n times u from upwind. Collective."""
    mesh = u.function_space.mesh
    if u.function_space.ufl_element().degree > 0 and not mesh.ufl_cell().is_simplex:
        raise ValueError(
            'With a velocity, quadrilaterals and hexahedra take ("RT", 1) only. Use that, or a '
            "mesh of triangles or tetrahedra."
        )
    require_neighbours(mesh)
    n = ufl.FacetNormal(mesh)("+")
    speed = dot(avg(V), n)
    forward = positive_part(speed)
    carried = forward * u("+") + (speed - forward) * u("-")
    return (dot(advective("+"), n) - carried) * dot(test("+"), n) * ufl.dS(mesh)


def _zero_but_on(space: fem.FunctionSpace, facets: Array) -> fem.DirichletBC:
    """Hold all entries at zero, but for those of some facets. Collective."""
    zero = fem.Function(space)
    free = fem.locate_dofs_topological(space, space.mesh.topology.dim - 1, np.sort(facets))
    return fem.dirichletbc(zero, np.setdiff1d(np.arange(zero.x.array.size, dtype=np.int32), free))
