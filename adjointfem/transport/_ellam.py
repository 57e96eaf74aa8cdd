"""The Eulerian-Lagrangian localized adjoint method, as a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from .._arguments import require_count
from .._arrays import Array
from .._parallel import comm_of, fail_together
from ..assembly.forms import VectorForm
from ..assembly.kernel import compile_form, share_of
from ..engine.axis import Evolution
from ..engine.callbacks import Callback
from ..engine.discretise import discretise
from ..functionals.observing import term_of
from ..functionals.sensors import Sensors
from ..linalg.options import Options
from ..linalg.presets import Preset
from ..physics._parameters import Parameter
from ..problems import AdaptiveTimes, Snapshot, TransientProblem
from ..problems.problem import Problem
from ..schemes import BDF
from ..schemes.grid import checked_times
from ..schemes.step import Step
from ..solvers.settings import Settings
from ..storage.restart import Restart
from ..storage.strategies import Folder, Storage
from ..sweeps.system import System
from ..symbolic.analytic import IS_COMPLEX
from ..symbolic.residual import prepared
from ..terms.term import Instant, Term
from ..variables.expressions import among, total
from ..variables.spaces import same_mesh
from ..variables.state import State
from ._conditions import Condition, Jump, Side, boundaries_of
from ._crossing import BoundaryFlux, WeightedTerms
from ._ledger import Ledger
from ._particles import GaussPoints, Particles
from ._species import Species, Stepping

_DEGREES = {1: (120, 120), 2: (16, 25), 3: (9, 15)}
"""Those of the default ``GaussPoints``, by the dimension, for elements of degree 1 and 2."""

type _ByState[T] = T | Mapping[State, T]


class ELLAM(TransientProblem):
    """``u_t + div(V u - D grad u) + R u = f``, for steps far past the Courant limit. Collective.

    Each test function w of a step solves ``w_t + V . grad w = R w`` and is a basis function at its
    end, which leaves

        (u, w)(end) + h (D grad u, grad w)(end) = (u, w)(start) + the integrals over the step of
        (f, w) and of (inflow, w) on the boundary.

    The right side is summed over quadrature points, which are tracked forward as particles, so mass
    is conserved to round-off. V, D, R and f are numbers, or UFL in position, time and controls.
    D may hold the states too, and so may terms of R and f. Those terms are the kinetics, which are
    solved for at the step's end.

    Args:
        u: A continuous ``State``, of degree 1 or 2, on simplices; or a list of them, for a system.
            Then ``bcs``, ``jumps``, V, D, R and f may each be a dict, by state, of those that have
            one.
        bcs: ``Dirichlet``, ``Neumann``, ``Robin`` and ``TotalFlux`` conditions. Where none is
            given, the flow takes out what it brings, and brings nothing in.
        velocity: V.
        diffusivity: D, a scalar or a tensor.
        reaction: R.
        source: f.
        times: The levels, as an array.
        initial: As in ``TransientProblem``.
        jumps: A list of ``Jump``. If one has a value, u is in DG.
        order: That in time of diffusion and kinetics: 1, or 2 by BDF2 along the characteristics.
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
        u: State | Sequence[State],
        bcs: _ByState[Sequence[Condition]] = (),
        *,
        velocity: Parameter,
        diffusivity: Parameter = 0,
        reaction: Parameter = 0,
        source: Parameter = 0,
        times: ArrayLike,
        initial: object = None,
        jumps: _ByState[Sequence[Jump]] = (),
        order: int = 1,
        particles: Particles | None = None,
        pieces: int | None = None,
        storage: Storage | None = None,
        restart: Restart | Folder | None = None,
        linear_solver: Preset | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        states = _checked_states(u)
        mesh = states[0].function_space.mesh
        if isinstance(times, AdaptiveTimes):
            raise TypeError("ELLAM takes its time levels as an array, and not AdaptiveTimes.")
        if particles is None:
            degree = max(state.ufl_element().degree for state in states)
            particles = GaussPoints(_DEGREES[mesh.topology.dim][degree - 1])
        if not isinstance(particles, Particles):
            raise TypeError(f"particles must be GaussPoints or a Lattice, not {particles!r}.")
        if pieces is not None:
            require_count(pieces, "pieces")
        if order not in (1, 2):
            raise ValueError(f"ELLAM's order is 1 or 2, not {order!r}.")
        with fail_together(comm_of(mesh)):
            self._stepping = stepping = Stepping(
                states, checked_times(times), order, particles, pieces
            )

        conditions = _by_state(bcs, states, ())
        columns = {
            "boundary": boundaries_of(states, conditions),
            "jumps": _by_state(jumps, states, ()),
            "velocity": _by_state(velocity, states, None),
            "diffusivity": _by_state(diffusivity, states, 0),
            "reaction": _by_state(reaction, states, 0),
            "source": _by_state(source, states, 0),
        }
        self._species = [
            Species(state, stepping, **{name: column[i] for name, column in columns.items()})
            for i, state in enumerate(states)
        ]
        more = [state for each in self._species for state in each.states[1:]]
        forms = [each.residuals[0] for each in self._species]
        forms += [form for each in self._species for form in each.residuals[1:]]
        is_list = isinstance(u, list | tuple)
        if more and initial is not None:
            starts: Any = initial if is_list else [initial]
            initial = [*starts, *[None] * len(more)] if isinstance(starts, list | tuple) else starts
        model = discretise(
            forms if more or is_list else forms[0],
            [*states, *more] if more else u,
            [condition for each in self._species for condition in each.held.values()],
            Settings.of(petsc_options, linear_solver),
            Evolution(BDF(1), times, initial, None, storage, restart),
            terms=[term for each in self._species for term in each.terms()],
        )
        Problem.__init__(self, replace(model, states=states, is_list=is_list))

    def flux(self, bc: Condition | None, *, of: State | None = None) -> Sensors:
        """What leaves through a condition's facets in a unit of time, less what enters. Collective.

        At each level it is the mean over the step that ends there, so its ``TimeIntegral`` is the
        mass that has passed, to round-off. ``AtTime`` and ``Misfit`` take it too, as one sensor.

        A particle leaves whole through one facet. So where two outlets meet, each one's flux jumps
        as the velocity changes, and only their sum has a derivative by the velocity that converges.

        Args:
            bc: One of the problem's conditions, or None for the facets that have none.
            of: In a system, the state whose flux it is.
        """
        species = self._accounted(of)
        if not (sides := [side for side in species.sides if side.condition is bc]):
            raise ValueError("That condition is not one of this state's, or it wins no facet.")
        return BoundaryFlux(species.u, partial(self._crossing, species, sides[0]))

    def ledger(self, *, callback: Callback | None = None, of: State | None = None) -> Ledger:
        """Solve, and account for the mass in every step; in a system, ``of`` one. Collective."""
        model, species, stored, rows = self._model, self._accounted(of), [], []
        layout, system = model.layout, model.system(model.terminals, False, None)
        dx, v = ufl.dx(layout.mesh), ufl.TestFunction(species.tested.function_space)
        mass, weight = compile_form(species.u * dx), layout.multipliers[self._rows_of(species)]
        terms = species.outflow(v), species.influx(v), -species.kinetics * v * dx
        rates = [
            VectorForm(
                form if form.empty() else prepared(ufl.replace(form, {v: weight}), layout),
                layout.multipliers,
                layout,
            )
            for form in terms
        ]

        def account(now: Snapshot) -> None:
            stored.append(share_of(mass))
            if now.step:
                found = (form.assemble() for form in rates)
                rows.append(self._flows(species, system, system.steps[now.step], *found))
            if callback:
                callback(now)

        self.solve(callback=account)
        totals = (
            layout.comm.allreduce(np.array(values)) for values in (stored, np.transpose(rows))
        )
        return Ledger(self.times, next(totals), *next(totals))

    def _accounted(self, state: State | None) -> Species:
        if self._stepping.order != 1:
            raise ValueError(
                "At order 2 a step's fluxes mix with those of the last, so ELLAM keeps no account "
                "of them. Take order 1, or integrate V u . n yourself."
            )
        found = [each for each in self._species if state is None or each.u is state]
        if len(found) != 1:
            raise ValueError("Say which of the problem's states is meant, as of=state.")
        return found[0]

    def _rows_of(self, species: Species) -> int:
        return [*map(id, self._model.layout.states)].index(id(species.tested))

    def _crossing(self, species: Species, side: Side) -> Term:
        model, layout = self._model, self._model.layout
        parts: list[tuple[Array, Term]] = [
            (np.full(layout.size, sign), term) for sign, term in species.crossings(side, layout)
        ]
        forms = [species.outflow(1, [side]), -species.influx(1, [side])]
        if held := species.held.get(id(side)):
            block, entries = model.boundary.entries_of(held)
            parts.append((weights := layout.zeros(), species.advection))
            weights[layout.blocks[block].start + entries] = -1
            forms.append(-self.reaction(held))
        if not (form := total(forms)).empty():
            parts.append((np.array(1.0), term_of(form, model, 1)))
        return WeightedTerms(parts, layout)

    def _flows(self, species: Species, system: System, step: Step, *rates: Array) -> list[float]:
        """This rank's inflow, outflow, source and reaction, given the forms' rates."""
        layout, (leaving, entering, reacting) = system.layout, rates
        jets = np.array([layout.read(layout.functions(k)) for k in (0, 1)])
        at, [solve] = Instant(jets, step=step, clocks=system.clocks), system.solves(step)
        (_, *masses), losses = zip(*species.advection.flows(at), strict=True)
        supplied = sum(s.term.value(at) for s in solve.summands) * system.boundary.is_held
        through = step.size * (entering + supplied)[layout.blocks[self._rows_of(species)]]
        kinds = [*zip(masses, species.is_from_inside(), strict=True)]
        crossing = np.concatenate([through, *(mass for mass, is_inside in kinds if not is_inside)])
        gone, decayed = np.sum(
            [*losses, (step.size * leaving.sum(), step.size * reacting.sum())], axis=0
        )
        inflow, outflow = crossing.clip(min=0).sum(), gone - crossing.clip(max=0).sum()
        return [inflow, outflow, sum(mass.sum() for mass, is_inside in kinds if is_inside), decayed]


def _checked_states(u: State | Sequence[State]) -> list[State]:
    states: list[Any] = list(u) if isinstance(u, list | tuple) and u else [u]
    for state in states:
        if not isinstance(state, State):
            raise TypeError(
                f"ELLAM's unknown must be an adjointfem.State, not a {type(state).__name__}."
            )
        mesh, element = state.function_space.mesh, state.ufl_element()
        if not (element.family_name == "P" and not state.ufl_shape and element.degree in (1, 2)):
            raise ValueError('ELLAM needs a scalar state in ("Lagrange", 1) or ("Lagrange", 2).')
        if not same_mesh(mesh, states[0].function_space.mesh):
            raise ValueError("ELLAM's states must all be on one mesh.")
    if not mesh.ufl_cell().is_simplex or mesh.topology.dim != mesh.geometry.dim:
        raise ValueError("ELLAM needs intervals in 1-D, triangles in 2-D or tetrahedra in 3-D.")
    if IS_COMPLEX:
        raise ValueError("ELLAM runs on the real build of DOLFINx alone.")
    return states


def _by_state(given: Any, states: Sequence[State], default: object) -> list[Any]:
    if not isinstance(given, Mapping):
        return [given] * len(states)
    if not all(among(key, states) for key in given):
        raise ValueError("The keys of ELLAM's dicts must be its own states.")
    return [given.get(state, default) for state in states]
