"""The internal variables' equations, solved and linearised at all quadrature points at once."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from .._profile import timed
from ..symbolic.history import InternalVariable, equation_of
from ..symbolic.round_off import NUDGE, ROUND_OFF, jittered
from ..variables.expressions import Expr, Timed, components, fold, from_components, lowered, rebuilt
from ..variables.spaces import cell_dofs
from .calls import Evaluable
from .kernel import compile_expression
from .layout import Layout

_RTOL = 1e-10
"""Of a step that is still taken, so that what it leaves is round-off."""
_NEGLIGIBLE_STEP = 1e-8
_MOST_ITERATIONS, _MOST_HALVINGS = 100, 20
_STALLED = 12
"""The iteration from which the round-off in the equations' own sums is measured too."""

type _Compiled = Evaluable | Array
"""An array stands for plain numbers, which DOLFINx cannot compile."""


class Driver(NamedTuple):
    """A state's k-th time derivative, or a gradient of that, as the equations hold it."""

    block: int
    k: int
    gradients: int
    variable: Expr


class _Response(fem.Function, Timed):
    """How the internal variables follow the components of the drivers."""


class PointEquations:
    """``g(q, drivers) = 0``, where q are the states of ``layout``, and ``driving`` has the others.

    ``shifts`` have a row for each time derivative, and a column for each field of the two layouts.
    Only making one, ``refresh`` and ``response_to`` are collective.
    """

    def __init__(self, layout: Layout, driving: Layout, order: int, driving_order: int) -> None:
        self.layout, self._driving, self._mesh = layout, driving, layout.mesh
        self._jets = [layout.functions(k) for k in range(order + 1)]
        self._points = layout.spaces[0].element.interpolation_points
        variables = [state for state in layout.states if isinstance(state, InternalVariable)]
        g = ufl.as_vector([x for variable in variables for x in components(equation_of(variable))])
        g, self._unknowns = _in_variables(lowered(g), layout, order)
        self._g, self.drivers = _in_variables(g, driving, driving_order)

        count = self._mesh.topology.index_map(self._mesh.topology.dim).size_local
        self._cells = np.arange(count, dtype=np.int32)
        widths = [prod(variable.ufl_shape) for variable in variables]
        self._firsts = np.cumsum([0, *widths])
        self._entries = np.concatenate(
            [
                block.start + cell_dofs(space, self._cells).reshape(count, len(self._points), width)
                for block, space, width in zip(layout.blocks, layout.spaces, widths, strict=True)
            ],
            axis=2,
        )
        """The layout's entries, by cell, point and component."""
        self.fault: str | None = None
        """Why the last solve failed on this rank, if it did."""

    def refresh(self) -> None:
        """Compile now what some ranks may need later, and others not."""
        _ = self._residual, self._by_unknowns, self._by_drivers, self._response

    @timed("assembly")
    def solve(self, jets: Array, shifts: Array) -> Array:
        """The y that makes g zero at ``jets + shifts * y``, which it loads; NaN if there is none.

        The drivers must be loaded. Each point takes its own damped Newton steps from y = 0.
        """
        spread, unknown = shifts[:, self.layout.dof_fields], self.layout.zeros()
        with np.errstate(all="ignore"):
            try:
                self.fault = self._iterate(jets, spread, shifts, unknown)
            except np.linalg.LinAlgError:
                self.fault = "its derivative by the internal variables is singular"
            if self.fault:
                unknown[:] = np.nan
            self._load(jets + spread * unknown)
        return unknown

    def restore(self, jets: Array, shifts: Array, unknown: Array, fault: str | None) -> None:
        """Go back to what an earlier ``solve`` found."""
        self._load(jets + shifts[:, self.layout.dof_fields] * unknown)
        self.fault = fault

    @timed("assembly")
    def linearise(self, shifts: Array, driving_shifts: Array) -> None:
        """Take up the loaded values, for ``divide`` and ``response_to``."""
        try:
            self._inverse = np.linalg.inv(self._matrix(self._cells, shifts))
        except np.linalg.LinAlgError:
            self._inverse = np.full((*self._entries.shape, self._entries.shape[2]), np.nan)
        if self._response is not None:
            scales = [
                np.repeat(
                    driving_shifts[driver.k, self._driving.component_fields[driver.block]],
                    self._mesh.geometry.dim**driver.gradients,
                )
                for driver in self.drivers
            ]
            by_drivers = self._evaluate(self._by_drivers, self._cells)
            response = -self._inverse @ (by_drivers * np.concatenate(scales))
            entries = cell_dofs(self._response.function_space, self._cells)
            self._response.x.array[entries] = response.reshape(entries.shape)

    def divide(self, right: Array, transpose: bool = False) -> Array:
        """Solve with dg/dy at each point."""
        inverse = self._inverse.swapaxes(2, 3) if transpose else self._inverse
        solution = np.empty_like(right)
        solution[self._entries] = _times(inverse, right[self._entries])
        return solution

    def response_to(self, changes: Sequence[Expr | None]) -> list[Expr]:
        """The change in each variable's y that keeps g zero, as the driving unknowns change."""
        scalars: list[Expr] = []
        for driver in self.drivers:
            change = changes[driver.block]
            for _ in range(0 if change is None else driver.gradients):
                change = ufl.grad(change)
            size = prod(driver.variable.ufl_shape)
            scalars += [0] * size if change is None else components(change)
        rows = [0] * self._firsts[-1]
        if self._response is not None:
            rows = components(self._response * ufl.as_vector(scalars))
        return [
            from_components(rows[start:stop], state.ufl_shape)
            for state, start, stop in zip(
                self.layout.states, self._firsts, self._firsts[1:], strict=False
            )
        ]

    def _iterate(self, jets: Array, spread: Array, shifts: Array, unknown: Array) -> str | None:
        def residual(cells: Array, values: Array) -> Array:
            unknown[self._entries[cells]] = values
            self._load(jets + spread * unknown)
            return self._evaluate(self._residual, cells)[..., 0]

        cells, noise = self._cells, np.zeros((*self._entries.shape[:2], len(self._firsts) - 1))
        g = residual(cells, unknown[self._entries])
        for iteration in range(_MOST_ITERATIONS):
            if not np.isfinite(g).all():
                return "it is NaN or infinite"
            busy = g.any(axis=(1, 2))
            cells, g = cells[busy], g[busy]
            if not cells.size:
                return None
            inverse = np.linalg.inv(self._matrix(cells, shifts))
            if iteration == 0:
                noise[cells] = self._sizes(_times(inverse, self._round_off(cells, g)))
            if iteration >= _STALLED:
                own = self._evaluate(self._jittered, cells)[..., 0] - g
                noise[cells] += self._sizes(_times(inverse, ROUND_OFF / NUDGE * own))
            step, start = -_times(inverse, g), unknown[self._entries[cells]]
            steps = self._sizes(step)
            sizes = self._sizes(np.abs(spread[0] * jets[0])[self._entries[cells]] + np.abs(start))
            settled = (steps <= _RTOL * sizes + noise[cells]).all(axis=2)

            # A step is halved until the next one, with the same matrix, would be shorter.
            length, failing = np.linalg.norm(step, axis=2), ~settled
            g = residual(cells, start + step)
            for _ in range(_MOST_HALVINGS):
                failing &= ~(np.linalg.norm(_times(inverse, g), axis=2) < length)
                stalled = failing & (steps <= _NEGLIGIBLE_STEP * sizes.max(axis=(0, 1))).all(axis=2)
                settled, failing = settled | stalled, failing & ~stalled
                if not (again := failing.any(axis=1)).any():
                    break
                step[failing] /= 2
                g[again] = residual(cells[again], (start + step)[again])

            # Where that next step is round-off, it needs no new matrix.
            last = -_times(inverse, g)
            close = (self._sizes(last) <= ROUND_OFF * sizes + noise[cells]).all(axis=2)
            unknown[self._entries[cells][close]] += last[close]
            g[settled | close] = 0
        return f"Newton's method has not solved it in {_MOST_ITERATIONS} iterations"

    def _round_off(self, cells: Array, g: Array) -> Array:
        """How much of g the last digits of the drivers account for."""
        functions = {(d.k, d.block): self._driving.functions(d.k)[d.block] for d in self.drivers}
        saved = [(function.x.array, function.x.array.copy()) for function in functions.values()]
        for values, _ in saved:
            values[:] *= 1 + np.random.default_rng(0).uniform(-NUDGE, NUDGE, values.size)
        change = self._evaluate(self._residual, cells)[..., 0] - g
        for values, original in saved:
            values[:] = original
        noise: Array = ROUND_OFF / NUDGE * np.nan_to_num(change, posinf=0, neginf=0)
        return noise

    def _sizes(self, values: Array) -> Array:
        """The largest component of each variable, at each point."""
        sizes: Array = np.maximum.reduceat(np.abs(values), self._firsts[:-1], axis=2)
        return sizes

    def _load(self, jets: Array) -> None:
        # Cell integrals read no ghosts, so this needs no other rank.
        for vector, functions in zip(jets, self._jets, strict=True):
            for function, block in zip(functions, self.layout.blocks, strict=True):
                function.x.array[: block.stop - block.start] = vector[block]

    def _matrix(self, cells: Array, shifts: Array) -> Array:
        """dg/dy at each point."""
        width, fields = self._firsts[-1], self.layout.component_fields
        rows = [np.zeros((0, width))]
        for block, k, *_ in self._unknowns:
            places = np.eye(width)[self._firsts[block] : self._firsts[block + 1]]
            rows.append(places * shifts[k, fields[block], None])
        matrix: Array = self._evaluate(self._by_unknowns, cells) @ np.vstack(rows)
        return matrix

    def _evaluate(self, compiled: _Compiled, cells: Array) -> Array:
        """A matrix with a row for each equation, at each point of some cells."""
        shape = (len(cells), *self._entries.shape[1:])
        if isinstance(compiled, np.ndarray):
            return np.tile(compiled.reshape(shape[2], -1), (*shape[:2], 1, 1))
        values: Array = compiled.eval(self._mesh, cells)
        return values.reshape(*shape, values.shape[2] // shape[2])

    @cached_property
    def _residual(self) -> _Compiled:
        return self._compile(components(self._g))

    @cached_property
    def _jittered(self) -> _Compiled:
        """Seldom needed, so each rank compiles it by itself."""
        g = jittered(self._g, ufl.as_ufl(NUDGE))
        return compile_expression(g, self._points, self._mesh, MPI.COMM_SELF)

    @cached_property
    def _by_unknowns(self) -> _Compiled:
        return self._derivative(self._unknowns)

    @cached_property
    def _by_drivers(self) -> _Compiled:
        return self._derivative(self.drivers)

    def _derivative(self, by: Sequence[Driver]) -> _Compiled:
        blocks = [lowered(ufl.diff(self._g, driver.variable)) for driver in by]
        return self._compile(
            [
                block[row, *index]
                for row in range(self._firsts[-1])
                for block in blocks
                for index in np.ndindex(block.ufl_shape[1:])
            ]
        )

    def _compile(self, scalars: Sequence[Expr]) -> _Compiled:
        if not any(map(ufl.domain.extract_domains, scalars)):
            return np.array([scalar(()) for scalar in scalars], dtype=float)
        return compile_expression(ufl.as_vector(scalars), self._points, self._mesh)

    @cached_property
    def _response(self) -> fem.Function | None:
        if not (width := sum(prod(driver.variable.ufl_shape) for driver in self.drivers)):
            return None
        points, weights = self.layout.spaces[0].ufl_element().custom_quadrature()
        element = basix.ufl.quadrature_element(
            self._mesh.basix_cell(), (int(self._firsts[-1]), width), points=points, weights=weights
        )
        return _Response(fem.functionspace(self._mesh, element), name="response")


def _times(matrices: Array, vectors: Array) -> Array:
    products: Array = np.einsum("cpij,cpj->cpi", matrices, vectors)
    return products


def _in_variables(g: Expr, layout: Layout, order: int) -> tuple[Expr, list[Driver]]:
    """g with a layout's jets, and their gradients, marked so that UFL differentiates by them."""
    places = {
        id(function): (block, k)
        for k in range(order + 1)
        for block, function in enumerate(layout.functions(k))
    }
    found: dict[tuple[int, int, int], Expr] = {}

    def mark(node: Expr) -> Expr:
        function, gradients = node, 0
        while isinstance(function, ufl.classes.Grad):
            function, gradients = function.ufl_operands[0], gradients + 1
        if id(function) not in places:
            return node
        return found.setdefault((*places[id(function)], gradients), ufl.variable(node))

    def rule(node: Expr, *operands: Expr) -> Expr:
        return node if isinstance(node, ufl.classes.Grad) else rebuilt(node, *map(mark, operands))

    marked = mark(fold(rule, g))
    return marked, [Driver(*key, found[key]) for key in sorted(found)]
