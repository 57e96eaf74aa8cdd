"""Reach a hard steady solution along a path of easier ones."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from math import isfinite
from numbers import Real
from typing import NamedTuple, Protocol

import numpy as np
from dolfinx import fem

from .._arrays import SCALAR, Array
from .._errors import SolverError
from .._machine import notify
from .._progress import counting
from ..linalg.checks import field_norms
from ..solvers.newton import Newton
from ..storage.trajectories import StepResult
from ..sweeps.forward import StateStepper, first_carry
from ..sweeps.system import System
from ..sweeps.tangent import ChangeStepper
from ..variables.expressions import Terminal, Timed, among
from ..variables.gradient import Direction, Variable
from .callbacks import Snapshot
from .guards import restored

type Show = Callable[[int, float], Snapshot]
"""What a callback sees of the loaded states, from a step's number and its load."""

_MOST_ITERATIONS = 12
_IDEAL_ITERATIONS = 6
_STRAYING = 0.5
"""How far a tangent may miss the step's other end, as a part of the step."""
_HALVINGS, _LEAST_GAP, _NEGLIGIBLE = 8, 0.05, 1e-6
_PERSISTING = 0.93
"""A halving leaves more of a jump than this; of the steepest smooth path, a ninth root, less."""


@dataclass(frozen=True, eq=False)
class LoadStepping:
    """Move a parameter p from ``start`` to its present value in steps, and solve at each.

    Each step starts from the tangent ``u + du/dp dp``. A step is halved when Newton fails, and
    sized by its iterations when it converges. A step that jumps to another branch, as in a
    snap-through, gets a notice. Derivatives are those of the final equation.

    Args:
        parameter: A scalar ``Constant``: a load factor, a lid's speed, a viscosity. It may stand
            anywhere in the residual and the Dirichlet data, and may be a control.
        start: Its value where the path begins.
        first_step: As a fraction of the whole way.
        min_step: The shortest step, likewise.
        warm_start: Whether to try first to go straight from the last solution, which is faster in
            an optimisation but may stay on another branch. Without it every solve follows the whole
            path, so that the solution depends on the data alone.

    Example:
        >>> cubic = (u + u**3 - 10 * k) * v * dx
        >>> af.SteadyProblem(cubic, u, load_stepping=af.LoadStepping(k)).solve()
        >>> af.integrate(u * dx)
        2.0
    """

    parameter: fem.Constant
    _: KW_ONLY
    start: float = 0.0
    first_step: float = 0.25
    min_step: float = 1e-4
    warm_start: bool = False

    def __post_init__(self) -> None:
        require_way(self)


class Stepping(Protocol):
    """What a user says of a path."""

    @property
    def parameter(self) -> fem.Constant: ...
    @property
    def start(self) -> float: ...
    @property
    def first_step(self) -> float: ...
    @property
    def min_step(self) -> float: ...


class Path(Protocol):
    """A way to a steady solution."""

    def follow(self, system: System, guess: Array, show: Show) -> tuple[Array, list[Array]]:
        """The last solve's guess and record. ``guess`` serves for a first start, or a warm one."""


def require_way(stepping: Stepping) -> None:
    parameter, name = stepping.parameter, type(stepping).__name__
    is_constant = isinstance(parameter, fem.Constant) and not isinstance(parameter, Timed)
    if not is_constant or parameter.ufl_shape:
        raise TypeError(
            f"{name}'s parameter must be a scalar fem.Constant that multiplies the loads."
        )
    if not (isinstance(stepping.start, Real) and isfinite(stepping.start)):
        raise ValueError(f"{name}'s start must be a finite number, not {stepping.start!r}.")
    steps = (stepping.min_step, stepping.first_step)
    if not (all(isinstance(step, Real) for step in steps) and 0 < steps[0] <= steps[1] <= 1):
        raise ValueError(f"{name} needs 0 < min_step <= first_step <= 1.")


def require_used(stepping: Stepping, used: Sequence[Terminal]) -> None:
    if not among(stepping.parameter, used):
        raise ValueError(
            f"{type(stepping).__name__}'s parameter is in neither the residual nor an "
            "adjointfem.DirichletBC of this problem. Multiply the loads by it."
        )


class _Way(NamedTuple):
    start: float
    end: Array

    def at(self, part: float) -> Array:
        return self.end if part == 1 else self.start + part * (self.end - self.start)


class _Station(NamedTuple):
    """A solution at a part of the way, with its derivative by that part."""

    part: float
    state: Array
    tangent: Array
    record: list[Array]

    def predicted(self, part: float) -> Array:
        return self.state + (part - self.part) * self.tangent


class LoadPath:
    """The load stepping of one problem. Every method is collective."""

    def __init__(
        self, stepping: LoadStepping, used: Sequence[Terminal], newton: Callable[[], Newton]
    ) -> None:
        if not isinstance(stepping, LoadStepping):
            raise TypeError(
                f"load_stepping must be an adjointfem.LoadStepping(parameter) or an ArcLength, "
                f"not {stepping!r}."
            )
        require_used(stepping, used)
        self._stepping, self._newton = stepping, newton
        self._at_start: Array | None = None
        unit = fem.Constant(stepping.parameter.ufl_domain(), SCALAR(1))
        self._direction = Direction({Variable(stepping.parameter): unit})

    def follow(self, system: System, guess: Array, show: Show) -> tuple[Array, list[Array]]:
        stepping, target = self._stepping, self._stepping.parameter.value.copy()
        with restored([stepping.parameter]), counting("load", 1.0) as count:
            if stepping.warm_start and self._at_start is not None:
                result = self._attempt(system, target, guess)
                if isinstance(result, StepResult):
                    return guess, result.record
            first = guess if self._at_start is None else self._at_start
            way = _Way(stepping.start, target)
            here = self._station(system, way, 0.0, self._solve(system, stepping.start, first))
            self._at_start, step, jumps = here.state, stepping.first_step, []
            while here.part < 1:
                reach = 1.0 if here.part + 1.01 * step >= 1 else here.part + step
                guess = here.predicted(reach)
                result = self._attempt(system, way.at(reach), guess)
                if isinstance(result, SolverError):
                    step = (reach - here.part) / 2
                    if step < stepping.min_step:
                        raise self._stuck(way.at(here.part), target) from result
                    continue
                ease = _IDEAL_ITERATIONS / max(self._newton().iterations, 1)
                step = max(step * np.clip(ease, 0.5, 2), stepping.min_step)
                last, here = here, self._station(system, way, reach, result)
                jumps += self._jumps(system, way, last, here)
                count(reach)
        if jumps:
            notify(
                system.layout.comm,
                f"load stepping has jumped to another branch near {way.at(jumps[0]).real:.4g}, as "
                "in a snap-through. The solution is an equilibrium, but no static path leads to "
                "it. To follow the path, use ArcLength, or solve a transient problem.",
            )
        return guess, here.record

    def _jumps(self, system: System, way: _Way, low: _Station, high: _Station) -> list[float]:
        """Where the solution jumps within a step, if it does.

        Along one branch, a step that is short enough follows the tangents at both of its ends. One
        that does not is halved, until it does or until a gap is left that no longer shrinks.
        """

        def size(vector: Array) -> float:
            return float(np.linalg.norm(field_norms(system.layout, vector)))

        def strays(a: _Station, b: _Station) -> float:
            misses = [size(y.state - x.predicted(y.part)) for x, y in ((a, b), (b, a))]
            gap = size(b.state - a.state)
            return gap if max(misses) > _STRAYING * gap else 0.0

        whole = gap = strays(low, high)
        if whole <= _NEGLIGIBLE * size(high.state):
            return []
        for _ in range(_HALVINGS):
            part = (low.part + high.part) / 2
            attempts = (self._attempt(system, way.at(part), s.predicted(part)) for s in (low, high))
            solved = next((result for result in attempts if isinstance(result, StepResult)), None)
            if solved is None:
                return []
            middle, last = self._station(system, way, part, solved), gap
            below, above = strays(low, middle), strays(middle, high)
            low, high, gap = (low, middle, below) if below > above else (middle, high, above)
            if gap < _LEAST_GAP * whole:
                return []
        return [part] if gap > _PERSISTING * last else []

    def _station(self, system: System, way: _Way, part: float, solved: StepResult) -> _Station:
        """The parameter must still have the value that was solved for."""
        tangent = (way.end - way.start) * self._tangent(system, solved)
        return _Station(part, solved.points[0][0], tangent, solved.record)

    def _solve(self, system: System, value: object, guess: Array) -> StepResult:
        self._stepping.parameter.value = value
        system.refresh()
        return StateStepper(system).step(system.steps[0], first_carry(system, guess))

    def _attempt(self, system: System, value: object, guess: Array) -> StepResult | SolverError:
        try:
            with self._newton().hurried(_MOST_ITERATIONS):
                return self._solve(system, value, guess)
        except SolverError as error:
            return error

    def _tangent(self, system: System, solved: StepResult) -> Array:
        """du/dp, or zero where the tangent is singular, as a slack membrane's is."""
        changed = system.tangent(self._direction)
        changed.refresh()
        try:
            change = ChangeStepper(changed, solved).step(solved.step, first_carry(changed))
        except SolverError:
            return system.layout.zeros()
        tangent: Array = change.points[0][0]
        return tangent

    def _stuck(self, reached: Array, target: Array) -> SolverError:
        return SolverError(
            f"Load stepping reached {reached.real:.6g} on the way to {target.real:.6g}, and Newton "
            "fails on the least step beyond. There may be no solution past it, as at a limit "
            "load: lower the load, use ArcLength, prescribe a displacement, or solve it as a "
            "transient problem."
        )
