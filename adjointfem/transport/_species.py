"""One transported quantity: its unknowns, its forms and what its characteristics carry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..assembly.layout import Layout
from ..physics._parameters import Parameter, as_not_negative, as_parameter
from ..schemes.grid import step_sizes
from ..schemes.step import Step
from ..symbolic.history import is_at_points
from ..symbolic.lumping import lumped
from ..symbolic.rates import Dt
from ..terms.boundary import DirichletBC
from ..variables.expressions import Expr, among, is_zero, terminals, total, uses
from ..variables.spaces import domain_of, is_shared
from ..variables.state import State, jets_of
from ._advection import Advection, Before, Weights
from ._conditions import Dirichlet, Jump, Neumann, Side, TotalFlux
from ._fields import Fields
from ._halo import CLOSED, OPEN, sides_of
from ._interfaces import interfaces_of
from ._outflow import StepValue, fading_rate, seen_part
from ._particles import Particles
from ._releases import Release, from_cells, from_facets
from ._tracker import Tracker


@dataclass(frozen=True)
class Stepping:
    """What all species of a problem share."""

    states: Sequence[State]
    times: Array
    order: int
    particles: Particles
    pieces: int | None


class Species:
    """Every method is collective.

    Attributes:
        states: u, and those that it needs beside: its continuous part if it jumps, and for the
            second order what diffusion and kinetics gave it in the last step, as a rate.
        residuals: A form for each.
    """

    def __init__(
        self,
        u: State,
        stepping: Stepping,
        *,
        boundary: Sequence[Side],
        jumps: Sequence[Jump],
        velocity: Parameter,
        diffusivity: Parameter,
        reaction: Parameter,
        source: Parameter,
    ) -> None:
        self.u, self._stepping, self._mesh = u, stepping, (mesh := u.function_space.mesh)
        dim, dx = mesh.topology.dim, ufl.dx(mesh)
        V = as_parameter(
            [0] * dim if velocity is None else velocity,
            "velocity",
            [(dim,), ()] if dim == 1 else [(dim,)],
        )
        self._velocity = V = V if V.ufl_shape else ufl.as_vector([V])
        D = as_parameter(diffusivity, "diffusivity", [(), (dim, dim)])
        D = D if D.ufl_shape else as_not_negative(diffusivity, "diffusivity")
        (R, loss), (f, gain) = (
            _apart(as_parameter(value, name), stepping.states)
            for value, name in ((reaction, "reaction"), (source, "source"))
        )
        sides = [s for s in boundary if on_any_rank(comm_of(mesh), len(s.facets))]
        rise, self._seeps = interfaces_of(u, jumps)
        given = [side.value for side in sides if side.kind is not Neumann]
        _require_data(stepping.states, [V, R, f, rise, *given, *(flux for flux, _ in self._seeps)])

        self.states, self.sides, self._source = [u], sides, f
        if u.ufl_element().discontinuous:
            self.states.append(
                State(fem.functionspace(mesh, ("P", u.ufl_element().degree)), "continuous part")
            )
        self.tested = self.states[-1]
        v = ufl.TestFunction(space := self.tested.function_space)
        held = [side for side in sides if side.kind is Dirichlet and not is_zero(D)]
        self.held = {id(side): DirichletBC(space, side.value - rise, side.facets) for side in held}
        openings = [side for side in sides if side.kind is not TotalFlux]
        self._free = [side for side in openings if not among(side, held)]
        # What rests on a held side reaches held rows alone, so only its decay needs it to fade.
        fading = fading_rate(
            V, mesh, [s.ds for s in (self._free if is_zero(R) else openings)], stepping.particles
        )
        self._fields = Fields(mesh, V, R, fading)
        self._leaving = ufl.max_value(ufl.dot(V, ufl.FacetNormal(mesh)), 0) * seen_part(
            fading, mesh, stepping.times
        )
        self.kinetics = gain - loss * u
        self._before, self._gain = Before(u.function_space, name="before"), None
        self._releases = self._releases_of(self._before)

        outflow, influx = self.outflow(v), self.influx(v)
        diffusion = ufl.dot(D * ufl.grad(u), ufl.grad(v))
        if stepping.order == 1:
            self.residuals = [
                total([(Dt(u) * v + diffusion - self.kinetics * v) * dx, outflow, -influx])
            ]
        else:
            self._gain = State(space.clone(), "gain")
            z, sizes = ufl.TestFunction(self._gain.function_space), step_sizes(stepping.times)
            share, size = (
                StepValue(mesh, stepping.times, x) for x in (1 - _recalled(sizes), sizes)
            )
            supplied = [share * form for form in (influx,) if not form.empty()]
            self.residuals = [
                total(
                    [
                        (Dt(u) * v + share * (diffusion - self.kinetics * v)) * dx,
                        outflow,
                        -total(supplied),
                    ]
                ),
                total([(size * Dt(self._gain) - Dt(u)) * z * dx, -self.outflow(z)]),
            ]
            self.states.append(self._gain)
        if self.tested is not u:
            self.residuals.insert(
                0, lumped((u - self.tested - rise) * ufl.TestFunction(u.function_space) * dx)
            )

    def outflow(self, test: Expr, sides: Sequence[Side] | None = None) -> ufl.Form:
        """That which has not faded."""
        chosen = [side for side in self._free if sides is None or among(side, sides)]
        return total(self._leaving * self.u * test * self._ds(side) for side in chosen)

    def influx(self, test: Expr, sides: Sequence[Side] | None = None) -> ufl.Form:
        """The prescribed diffusive one."""
        chosen = self.sides if sides is None else sides
        return total(s.value * test * self._ds(s) for s in chosen if s.kind is Neumann)

    def terms(self) -> list[Callable[[Layout], Advection]]:
        return [self._advection, *([self._recollection] if self._gain is not None else [])]

    def crossings(self, side: Side, layout: Layout) -> list[tuple[float, Advection]]:
        """Terms whose signed sums are what particles take out through a side, net."""
        made = partial(self._carrying, layout, self.u, self._before, self._plainly(layout))
        releases, found = [*self._releases.values()], []
        if side.kind is not TotalFlux:
            for sign, ways in ((1.0, [side]), (-1.0, [])):
                found.append(
                    (sign, made(releases, self._tracker(self._fields, releases, ways, False)))
                )
        if id(side) in self._releases:
            still = Fields(self._mesh, 0 * self._velocity, ufl.zero(), ufl.zero())
            releases = [releases[0], self._releases[id(side)]]
            found.append((1.0, made(releases, self._tracker(still, releases, []))))
        return found

    def is_from_inside(self) -> list[bool]:
        """For each release after the stored mass, whether it is a source and no inflow."""
        return [all(key != id(side) for side in self.sides) for key in list(self._releases)[1:]]

    def _advection(self, layout: Layout) -> Advection:
        weights = self._plainly(layout)
        if self._gain is not None:
            rows = {
                _block(layout, self.tested): (1.0, 1.0),
                _block(layout, self._gain): (-1.0, -1.0),
            }
            weights = lambda _: rows  # noqa: E731
        releases = [*self._releases.values()]
        self.advection = self._carrying(
            layout, self.u, self._before, weights, releases, self._tracker(self._fields, releases)
        )
        return self.advection

    def _recollection(self, layout: Layout) -> Advection:
        """The gain of the last step, carried along: the older level of BDF2."""
        assert self._gain is not None
        parts = _recalled(step_sizes(self._stepping.times))
        rows = _block(layout, self.tested), _block(layout, self._gain)

        def weights(step: Step) -> dict[int, tuple[float, float]]:
            return {rows[0]: (0, parts[step.number - 1] * step.size), rows[1]: (step.size, 0)}

        before = Before(self._gain.function_space, name="gain before")
        releases = [self._stored(before)]
        return self._carrying(
            layout, self._gain, before, weights, releases, self._tracker(self._fields, releases)
        )

    def _plainly(self, layout: Layout) -> Weights:
        rows = {_block(layout, self.tested): (1.0, 1.0)}
        return lambda _: rows

    def _carrying(
        self,
        layout: Layout,
        state: State,
        before: Before,
        weights: Weights,
        releases: Sequence[Release],
        tracker: Tracker,
    ) -> Advection:
        return Advection(
            layout,
            _block(layout, state),
            self.tested.function_space,
            weights,
            before,
            releases,
            tracker,
        )

    def _tracker(
        self,
        fields: Fields,
        releases: Sequence[Release],
        ways_out: Sequence[Side] | None = None,
        decays_at_rest: bool = True,
    ) -> Tracker:
        ways = [s for s in self.sides if s.kind is not TotalFlux] if ways_out is None else ways_out
        kinds = [
            (OPEN if among(s, ways) else CLOSED, *sides_of(self._mesh, s.facets))
            for s in self.sides
        ]
        tests = self.u.function_space.element.space_dimension
        return Tracker(
            self._mesh, fields, releases, kinds, tests, self._stepping.pieces, decays_at_rest
        )

    def _ds(self, side: Side) -> ufl.Measure:
        return side.ds(degree=2 * self.u.ufl_element().degree + 2)

    def _degrees(self) -> tuple[int, int]:
        """That of a density in a reference cell, and that of its product with a test function."""
        own, mesh = self.u.ufl_element().degree, self._mesh
        degree = own + mesh.topology.dim * (mesh.geometry.cmaps[0].degree - 1)
        return degree, degree + own

    def _stored(self, before: Before) -> Release:
        degree, exact = self._degrees()
        rule = self._stepping.particles._rule(self._mesh.topology.dim, exact)
        return from_cells(self._mesh, before, degree, rule, 0, 2 * degree)

    def _releases_of(self, before: Before) -> dict[object, Release]:
        """The stored mass, any source, and what enters through each side and each interface."""
        mesh, particles, (degree, exact) = self._mesh, self._stepping.particles, self._degrees()
        dim = mesh.topology.dim
        releases: dict[object, Release] = {"stored": self._stored(before)}
        if not is_zero(self._source):
            coarse = particles._rule(dim, exact, 1 if dim == 1 else 1 / 2)
            releases["source"] = from_cells(mesh, self._source, degree, coarse, 1, 2 * degree + 4)
        entering = ufl.max_value(-ufl.dot(self._velocity, ufl.FacetNormal(mesh)), 0)
        fluxes: dict[object, tuple[Expr, ArrayLike]] = {
            f"jump {i}": x for i, x in enumerate(self._seeps)
        }
        for side in self.sides:
            flux = {
                Dirichlet: entering * side.value,
                Neumann: entering * before,
                TotalFlux: side.value,
            }
            if side.kind and not is_zero(flux[side.kind]):
                fluxes[id(side)] = flux[side.kind], side.facets
        for key, (density, facets) in fluxes.items():
            # A point's releases all follow one streamline, so a facet needs more points.
            fine, pieces = particles._rule(dim - 1, exact, 5 - dim), 16 if dim == 1 else 3
            releases[key] = from_facets(mesh, density, np.asarray(facets), degree, fine, pieces)
        return releases


def _recalled(sizes: Array) -> Array:
    """The part of each step's gain that BDF2 takes from the last step's. The first has none."""
    parts: Array = np.append(0, sizes[1:] / (sizes[:-1] + 2 * sizes[1:]))
    return parts


def _block(layout: Layout, state: State) -> int:
    return next(block for block, own in enumerate(layout.states) if own is state)


def _apart(expression: Expr, states: Sequence[State]) -> tuple[Expr, Expr]:
    """The terms of a sum that hold no state, and the others."""
    if not uses(expression, states):
        return expression, ufl.zero()
    if not isinstance(expression, ufl.classes.Sum):
        return ufl.zero(), expression
    (a, b), (c, d) = (_apart(term, states) for term in expression.ufl_operands)
    return a + c, b + d


def _require_data(states: Sequence[State], expressions: Sequence[Expr]) -> None:
    for expression in expressions:
        if uses(expression, [jet for state in states for jet in jets_of(state)]):
            raise ValueError(
                "ELLAM's velocity, jumps and inflow cannot hold its own state; only the "
                "diffusivity, the reaction, the source and a Neumann value can. Write a "
                "TransientProblem."
            )
        fields = [terminal for terminal in terminals(expression) if not is_shared(terminal)]
        if any(is_at_points(f) or domain_of(f) != domain_of(states[0]) for f in fields):
            raise ValueError(
                "ELLAM's data must have values all over the state's mesh. Interpolate a function "
                "of another mesh, or of a quadrature space, first."
            )
