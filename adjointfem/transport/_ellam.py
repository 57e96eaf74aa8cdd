"""The Eulerian-Lagrangian localized adjoint method, as a problem."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from .._arguments import require_count
from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..assembly.forms import VectorForm
from ..assembly.kernel import compile_form, share_of
from ..assembly.layout import Layout
from ..engine.axis import Evolution
from ..engine.callbacks import Callback
from ..engine.discretise import discretise
from ..linalg.options import Options
from ..linalg.presets import Preset
from ..physics._parameters import Parameter, as_not_negative, as_parameter
from ..problems import AdaptiveTimes, Snapshot, TransientProblem
from ..problems.problem import Problem
from ..schemes import BDF
from ..schemes.step import Step
from ..solvers.settings import Settings
from ..storage.restart import Restart
from ..storage.strategies import Folder, Storage
from ..sweeps.system import System
from ..symbolic.analytic import IS_COMPLEX
from ..symbolic.history import is_at_points
from ..symbolic.rates import Dt
from ..symbolic.residual import weighted_residual
from ..terms.boundary import DirichletBC
from ..terms.term import Instant
from ..variables.expressions import Expr, among, is_zero, terminals, total, uses
from ..variables.spaces import domain_of, is_shared
from ..variables.state import State, jets_of
from ._advection import Advection, Before
from ._conditions import Condition, Dirichlet, Neumann, Side, TotalFlux, boundary_of
from ._fields import Fields
from ._halo import CLOSED, OPEN, sides_of
from ._ledger import Ledger
from ._outflow import fading_rate, seen_part
from ._particles import GaussPoints, Particles
from ._releases import Release, from_cells, from_facets
from ._tracker import Tracker

_DEGREES = {1: (120, 120), 2: (16, 25), 3: (9, 15)}
"""Those of the default ``GaussPoints``, by the dimension, for elements of degree 1 and 2."""


class ELLAM(TransientProblem):
    """``u_t + div(V u - D grad u) + R u = f``, for steps far past the Courant limit. Collective.

    Each test function w of a step solves ``w_t + V . grad w = R w`` and is a basis function at its
    end, which leaves

        (u, w)(end) + h (D grad u, grad w)(end) = (u, w)(start) + the integrals over the step of
        (f, w) and of (inflow, w) on the boundary.

    The right side is summed over quadrature points, which are tracked forward as particles, so mass
    is conserved to round-off. V, D, R and f are numbers, or UFL in position, time and controls.

    Args:
        u: A continuous ``State``, of degree 1 or 2, on simplices.
        bcs: ``Dirichlet``, ``Neumann`` and ``TotalFlux`` conditions. Where none is given, the flow
            takes out what it brings, and brings nothing in.
        velocity: V.
        diffusivity: D, a scalar or a tensor.
        reaction: R.
        source: f.
        times: The levels, as an array.
        initial: As in ``TransientProblem``.
        particles: Places the particles, as ``GaussPoints`` or a ``Lattice``.
        pieces: Sources and inflow set out in so many pieces of a step: by default the Courant
            number, raised to a power of two. Test functions are averaged over a piece to either
            side, so far fewer pieces would smear a front.
        storage: As in ``TransientProblem``.
        restart: As in ``TransientProblem``.
        linear_solver: As in ``TransientProblem``.
        petsc_options: As in ``TransientProblem``.

    Example:
        >>> inlet, wall = transport.TotalFlux(1, left), transport.TotalFlux(0, right)
        >>> transport.ELLAM(u, [inlet, wall], velocity=(1, 0), times=[0, 0.25]).solve()
        >>> af.integrate(u * dx)  # all that has entered
        0.25
    """

    def __init__(
        self,
        u: State,
        bcs: Sequence[Condition] = (),
        *,
        velocity: Parameter,
        diffusivity: Parameter = 0,
        reaction: Parameter = 0,
        source: Parameter = 0,
        times: ArrayLike,
        initial: object = None,
        particles: Particles | None = None,
        pieces: int | None = None,
        storage: Storage | None = None,
        restart: Restart | Folder | None = None,
        linear_solver: Preset | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        mesh = _checked_mesh(u)
        dim, space, v = mesh.topology.dim, u.function_space, ufl.TestFunction(u.function_space)
        if isinstance(times, AdaptiveTimes):
            raise TypeError("ELLAM takes its time levels as an array, and not AdaptiveTimes.")
        if particles is None:
            particles = GaussPoints(_DEGREES[dim][u.ufl_element().degree - 1])
        if not isinstance(particles, Particles):
            raise TypeError(f"particles must be GaussPoints or a Lattice, not {particles!r}.")
        if pieces is not None:
            require_count(pieces, "pieces")
        V = as_parameter(velocity, "velocity", [(dim,), ()] if dim == 1 else [(dim,)])
        V = V if V.ufl_shape else ufl.as_vector([V])
        D = as_parameter(diffusivity, "diffusivity", [(), (dim, dim)])
        D = D if D.ufl_shape else as_not_negative(diffusivity, "diffusivity")
        R, f = as_parameter(reaction, "reaction"), as_parameter(source, "source")
        sides = boundary_of(mesh, bcs)
        _require_data(u, [V, D, R, f, *(side.value for side in sides)])

        sides = [side for side in sides if on_any_rank(comm_of(mesh), len(side.facets))]
        held = [side for side in sides if side.kind is Dirichlet and not is_zero(D)]
        openings = [side for side in sides if side.kind is not TotalFlux]
        free = [side for side in openings if not among(side, held)]
        # What rests on a held side reaches held rows alone, so only its decay needs it to fade.
        fading = fading_rate(V, mesh, [s.ds for s in (free if is_zero(R) else openings)], particles)
        self._boundary_terms = outflow, influx = _boundary_terms(u, V, free, fading, times)
        residual = (Dt(u) * v + ufl.dot(D * ufl.grad(u), ufl.grad(v))) * ufl.dx(mesh)
        self._has_source = not is_zero(f)
        kinds = [
            (CLOSED if s.kind is TotalFlux else OPEN, *sides_of(mesh, s.facets)) for s in sides
        ]

        def advection(layout: Layout) -> Advection:
            before = Before(space, name="before")
            releases, tests = (
                _releases(before, V, f, sides, particles),
                space.element.space_dimension,
            )
            tracker = Tracker(mesh, Fields(mesh, V, R, fading), releases, kinds, tests, pieces)
            self._advection = Advection(layout, before, releases, tracker)
            return self._advection

        model = discretise(
            total([residual, outflow, -influx]),
            u,
            [DirichletBC(space, side.value, side.facets) for side in held],
            Settings.of(petsc_options, linear_solver),
            Evolution(BDF(1), times, initial, None, storage, restart),
            terms=[advection],
        )
        Problem.__init__(self, model)

    def ledger(self, *, callback: Callback | None = None) -> Ledger:
        """Solve, and account for the mass in every step. Collective."""
        model, stored, rows = self._model, [], []
        layout, system = model.layout, model.system(model.terminals, False, None)
        mass = compile_form(layout.states[0] * ufl.dx(layout.mesh))
        boundary = [
            VectorForm(
                form if form.empty() else weighted_residual(form, layout),
                layout.multipliers,
                layout,
            )
            for form in self._boundary_terms
        ]

        def account(now: Snapshot) -> None:
            stored.append(share_of(mass))
            if now.step:
                rates = (form.assemble() for form in boundary)
                rows.append(self._flows(system, system.steps[now.step], *rates))
            if callback:
                callback(now)

        self.solve(callback=account)
        totals = (
            layout.comm.allreduce(np.array(values)) for values in (stored, np.transpose(rows))
        )
        return Ledger(self.times, next(totals), *next(totals))

    def _flows(self, system: System, step: Step, leaving: Array, entering: Array) -> list[float]:
        """This rank's inflow, outflow, source and reaction, given the boundary terms' rates."""
        layout = system.layout
        jets = np.array([layout.read(layout.functions(k)) for k in (0, 1)])
        at, [solve] = Instant(jets, step=step, clocks=system.clocks), system.solves(step)
        masses, losses = zip(*self._advection.flows(at), strict=True)
        supplied = sum(s.term.value(at) for s in solve.summands) * system.boundary.is_held
        first = 1 + self._has_source
        crossing = np.concatenate([step.size * (entering + supplied), *masses[first:]])
        gone, decayed = np.sum([*losses, (step.size * leaving.sum(), 0)], axis=0)
        inflow, outflow = crossing.clip(min=0).sum(), gone - crossing.clip(max=0).sum()
        return [inflow, outflow, sum(mass.sum() for mass in masses[1:first]), decayed]


def _boundary_terms(
    u: State, V: Expr, sides: Sequence[Side], fading: Expr, times: ArrayLike
) -> tuple[ufl.Form, ufl.Form]:
    """The outflow that has not faded, and the prescribed diffusive influx."""
    mesh, v = u.function_space.mesh, ufl.TestFunction(u.function_space)
    degree = 2 * u.ufl_element().degree + 2
    speed = ufl.max_value(ufl.dot(V, ufl.FacetNormal(mesh)), 0)
    leaving = speed * seen_part(fading, mesh, times)
    outflow = total(leaving * u * v * side.ds(degree=degree) for side in sides)
    influx = total(s.value * v * s.ds(degree=degree) for s in sides if s.kind is Neumann)
    return outflow, influx


def _releases(
    before: Before, V: Expr, f: Expr, sides: Sequence[Side], particles: Particles
) -> list[Release]:
    """The stored mass, any source, and what enters through each side."""
    mesh = before.function_space.mesh
    dim, bending = mesh.topology.dim, mesh.geometry.cmaps[0].degree - 1
    degree = before.ufl_element().degree + dim * bending
    exact = degree + before.ufl_element().degree
    releases = [from_cells(mesh, before, degree, particles._rule(dim, exact), 0, 2 * degree)]
    if not is_zero(f):
        coarse = particles._rule(dim, exact, 1 if dim == 1 else 1 / 2)
        releases.append(from_cells(mesh, f, degree, coarse, 1, sampling=2 * degree + 4))
    entering = ufl.max_value(-ufl.dot(V, ufl.FacetNormal(mesh)), 0)
    for side in sides:
        flux = {Dirichlet: entering * side.value, Neumann: entering * before, TotalFlux: side.value}
        if side.kind and not is_zero(flux[side.kind]):
            # A point's releases all follow one streamline, so a facet needs more points.
            fine, pieces = particles._rule(dim - 1, exact, 5 - dim), 16 if dim == 1 else 3
            releases.append(from_facets(mesh, flux[side.kind], side.facets, degree, fine, pieces))
    return releases


def _checked_mesh(u: State) -> Mesh:
    if not isinstance(u, State):
        raise TypeError(f"ELLAM's unknown must be an adjointfem.State, not a {type(u).__name__}.")
    mesh, element = u.function_space.mesh, u.ufl_element()
    is_lagrange = element.family_name == "P" and not element.discontinuous and not u.ufl_shape
    if not (is_lagrange and element.degree in (1, 2)):
        raise ValueError('ELLAM needs a scalar state in ("Lagrange", 1) or ("Lagrange", 2).')
    if not mesh.ufl_cell().is_simplex or mesh.topology.dim != mesh.geometry.dim:
        raise ValueError("ELLAM needs intervals in 1-D, triangles in 2-D or tetrahedra in 3-D.")
    if IS_COMPLEX:
        raise ValueError("ELLAM runs on the real build of DOLFINx alone.")
    return mesh


def _require_data(u: State, expressions: Sequence[Expr]) -> None:
    for expression in expressions:
        if uses(expression, list(jets_of(u))):
            raise ValueError(
                "ELLAM is for a linear equation, so its data cannot hold its own state. Write a "
                "nonlinear one as a TransientProblem."
            )
        fields = [terminal for terminal in terminals(expression) if not is_shared(terminal)]
        if any(is_at_points(f) or domain_of(f) != domain_of(u) for f in fields):
            raise ValueError(
                "ELLAM's data must have values all over the state's mesh. Interpolate a function "
                "of another mesh, or of a quadrature space, first."
            )
