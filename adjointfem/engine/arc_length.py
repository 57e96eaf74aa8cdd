"""Follow a path of steady solutions by its length, through the points where the load turns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from .._arguments import require_count
from .._arrays import Array
from .._errors import SolverError
from .._parallel import fail_together
from .._progress import counting
from ..solvers.system import StageSystem
from ..storage.trajectories import StepResult
from ..sweeps.forward import StateStepper, first_carry
from ..sweeps.system import System
from ..symbolic.analytic import IS_COMPLEX
from ..variables.expressions import Terminal
from .callbacks import Callback
from .guards import restored
from .load_stepping import Show, require_used, require_way

_MOST_ITERATIONS, _IDEAL_ITERATIONS = 12, 5
_IDEAL_TURN, _MOST_TURN = 0.2, 0.45
"""The angle between the tangents at a step's two ends. A larger one may be a change of branch."""
_CLOSE, _NUDGE = 1e-6, 1e-6
_LEVEL = 1e-3
"""The slope of the load from which a limit point's own equations take over."""


@dataclass(frozen=True, eq=False)
class ArcLength:
    """Follow the solutions from ``start`` until a parameter first reaches its present value.

    The parameter is an unknown, and each step has a length along the path (Riks). So it passes
    limit points, where the load turns back, and those where a displacement does. It goes straight
    on at a bifurcation. Derivatives are those of the final equation.

    Args:
        parameter: A scalar ``Constant``, as in ``LoadStepping``.
        start: Its value where the path begins.
        first_step: The first and the longest step. A length of 1 is about the whole way, if the
            path were straight.
        min_step: The shortest step, likewise.
        max_steps: After so many, the solve fails.
        warm_start: As in ``LoadStepping``.
        callback: It gets a ``Snapshot`` of each step, whose time is the parameter's value.

    Example:
        >>> folded = (u**3 - 3 * u**2 + 2.5 * u - 3 * k) * v * dx + inner(grad(u), grad(v)) * dx
        >>> af.SteadyProblem(folded, u, load_stepping=af.ArcLength(k)).solve()
        >>> af.integrate(u * dx)
        2.4797
    """

    parameter: fem.Constant
    _: KW_ONLY
    start: float = 0.0
    first_step: float = 0.1
    min_step: float = 1e-6
    max_steps: int = 1000
    warm_start: bool = False
    callback: Callback | None = None

    def __post_init__(self) -> None:
        require_way(self)
        require_count(self.max_steps, "max_steps")
        if IS_COMPLEX:
            raise ValueError("ArcLength needs the real build of DOLFINx.")


class Station(NamedTuple):
    """A solution, with the path's tangent there. Each has the parameter as its last entry."""

    point: Array
    tangent: Array

    @property
    def load(self) -> float:
        return float(self.point[-1])


class ArcPath:
    """The path of one problem. Every method is collective."""

    def __init__(self, stepping: ArcLength, used: Sequence[Terminal]) -> None:
        require_used(stepping, used)
        self.stepping = stepping
        self._at_start: Array | None = None

    def follow(self, system: System, guess: Array, show: Show) -> tuple[Array, list[Array]]:
        target = float(self.stepping.parameter.value)
        if self.stepping.warm_start and self._at_start is not None:
            with suppress(SolverError):
                return guess, solved(system, guess).record
        if target != self.stepping.start:
            with restored([self.stepping.parameter]):
                guess = self._crossing(self._arc(system, guess), target, show)
        return guess, solved(system, guess).record

    def limit(self, system: System, guess: Array, index: int, show: Show) -> Station:
        """A station close to the place where the load turns for the time that has an index."""
        with restored([self.stepping.parameter]):
            arc, sought = self._arc(system, guess), f"its limit point {index}"
            for before, after in pairwise(self._stations(arc, sought, show)):
                if before.tangent[-1] * after.tangent[-1] < 0 and (index := index - 1) < 0:
                    return arc.turning_point(before, after)
        raise AssertionError

    def _arc(self, system: System, guess: Array) -> "_Arc":
        parameter, start = self.stepping.parameter, self.stepping.start
        if not (way := float(parameter.value) - start):
            raise ValueError(
                "ArcLength's parameter is at its start, so the path has no direction and no scale. "
                "Give it a value of the size of the loads that you expect."
            )
        parameter.value = start
        self._at_start = solved(system, guess if self._at_start is None else self._at_start).points[
            0
        ][0]
        return _Arc(system, parameter, np.append(self._at_start, start), way)

    def _crossing(self, arc: "_Arc", target: float, show: Show) -> Array:
        """A guess for the first solution at the target."""

        def is_past(station: Station) -> bool:
            return (station.load - target) * arc.way >= 0

        stations = self._stations(arc, f"{target:.6g}", show)
        for before, after in pairwise(stations):
            beyond = after
            if (
                not is_past(after)
                and before.tangent[-1] * arc.way > 0 > after.tangent[-1] * arc.way
            ):
                beyond = arc.turning_point(before, after)
            if is_past(beyond):
                return arc.root(before, beyond, lambda x: (x.load - target) / arc.way).point[:-1]
        raise AssertionError

    def _stations(self, arc: "_Arc", sought: str, show: Show) -> Iterator[Station]:
        stepping, here, step = self.stepping, arc.first, self.stepping.first_step
        with counting("arc step", stepping.max_steps) as count:
            for number in range(stepping.max_steps):
                if stepping.callback:
                    arc.load(here.point)
                    with fail_together(arc.comm):
                        stepping.callback(show(number, here.load))
                yield here
                here, step = self._next(arc, here, step)
                count(number + 1)
        raise SolverError(
            f"ArcLength took {stepping.max_steps} steps and is at {here.load:.6g}, but has not "
            f"found {sought}. The path may never reach that; or give it more max_steps."
        )

    def _next(self, arc: "_Arc", here: Station, step: float) -> tuple[Station, float]:
        arc.rescale(here)
        cause = None
        while step >= self.stepping.min_step:
            try:
                there, iterations = arc.advance(here, step)
            except SolverError as error:
                cause = error
            else:
                if (turn := arc.turn(here, there)) < _MOST_TURN:
                    ease = min(_IDEAL_ITERATIONS / iterations, _IDEAL_TURN / max(turn, 1e-3))
                    return there, min(step * np.clip(ease, 0.5, 2), self.stepping.first_step)
            step /= 2
        raise SolverError(
            f"ArcLength reached {here.load:.6g}, and fails on the least step beyond. The path may "
            "have a corner or a branch there. Add a small imperfection, or solve it as a transient "
            "problem."
        ) from cause


class _Arc:
    """The equations on a path, and its metric, in which the state and the load count alike."""

    def __init__(self, system: System, parameter: fem.Constant, origin: Array, way: float) -> None:
        self._system, self._parameter, self._origin, self.way = system, parameter, origin, way
        self.comm, [self._solve] = system.layout.comm, system.solves(system.steps[0])
        _, slope = self._newton(origin)
        self._scales = np.array([self._norm(slope[:-1] * way) or 1.0, abs(way)])
        self.first = Station(origin, slope * way)

    def rescale(self, here: Station) -> None:
        """A path that outgrows its first estimate takes longer steps."""
        gone = here.point - self._origin
        self._scales = np.maximum(self._scales, [self._norm(gone[:-1]), abs(gone[-1])])

    def advance(self, here: Station, length: float) -> tuple[Station, int]:
        """The solution on the plane across the tangent at a distance, and the iterations taken."""
        tangent = self._unit(here.tangent)
        point = here.point + length * tangent
        for iteration in range(1, _MOST_ITERATIONS + 1):
            correction, slope = self._newton(point)
            along = self._dot(slope, tangent)
            step = correction - self._dot(correction, tangent) / along * slope
            point, size = point + step, self._dot(step, step) ** 0.5
            if size <= _CLOSE:
                return Station(point, np.sign(along) * slope), iteration
            if not size <= 10 * length + 1e3 * _CLOSE:
                break
        raise SolverError("Newton's method does not return to the path.")

    def turn(self, a: Station, b: Station) -> float:
        """The larger angle that the chord and the second tangent make with the first."""
        first, others = self._unit(a.tangent), map(self._unit, (b.tangent, b.point - a.point))
        return float(np.arccos(np.clip(min(self._dot(first, x) for x in others), -1, 1)))

    def turning_point(self, before: Station, after: Station) -> Station:
        return self.root(
            before, after, lambda x: self._unit(x.tangent)[-1] / self._scales[1], _LEVEL
        )

    def root(
        self,
        before: Station,
        after: Station,
        f: Callable[[Station], float],
        tolerance: float = _CLOSE,
    ) -> Station:
        """Where a function changes its sign between two stations, by the Illinois method."""
        reach = self._dot(after.point - before.point, self._unit(before.tangent))
        (a, at_a), (b, at_b), found = (0.0, f(before)), (reach, f(after)), after
        for _ in range(4 * _MOST_ITERATIONS):
            if abs(at_b) <= tolerance:
                break
            length = b - at_b * (b - a) / (at_b - at_a)
            found, _ = self.advance(before, length)
            a, at_a = (b, at_b) if f(found) * at_b < 0 else (a, at_a / 2)
            b, at_b = length, f(found)
        return found

    def load(self, point: Array) -> tuple[StageSystem, Array]:
        """Put a point in the states, with its Dirichlet data; give equations and residual."""
        system, held = self._system, self._solve.subspace.held
        self._parameter.value = point[-1]
        system.refresh()
        point[held] = system.boundary.values(0)[held]
        equations = system.equations(StepResult(system.steps[0], [point[None, :-1]]), self._solve)
        equations.equation.move_to(equations.jets)
        return equations, equations.residual(equations.jets)

    def _newton(self, point: Array) -> tuple[Array, Array]:
        """The step to a solution at a fixed load, and the solution's derivative by the load."""
        nudged = point.copy()
        nudged[-1] += _NUDGE * self.way
        # A difference serves, as it only steers the iteration.
        _, beside = self.load(nudged)
        equations, residual = self.load(point)
        rights = np.array([residual, beside - residual])
        correction, slope = np.pad(
            self._solve.solver.linearise(equations).solve(-rights), ((0, 0), (0, 1))
        )
        return correction, (slope + nudged - point) / (nudged[-1] - point[-1])

    def _norm(self, entries: Array) -> float:
        return float(np.sqrt(self.comm.allreduce(entries @ entries)))

    def _dot(self, a: Array, b: Array) -> float:
        parts = np.array([self.comm.allreduce(a[:-1] @ b[:-1]), a[-1] * b[-1]])
        return float(parts @ self._scales**-2)

    def _unit(self, vector: Array) -> Array:
        unit: Array = vector / self._dot(vector, vector) ** 0.5
        return unit


def solved(system: System, guess: Array) -> StepResult:
    system.refresh()
    return StateStepper(system).step(system.steps[0], first_carry(system, guess))
