"""Reach a hard steady solution along a path of easier ones."""

from dataclasses import KW_ONLY, dataclass
from math import isfinite
from numbers import Real

import numpy as np
from dolfinx import fem

from .._errors import SolverError
from .._progress import counting
from ..forms.symbolic import SCALAR, Array, Timed
from ..forms.variables import Direction, Variable
from ..storage.trajectories import Taken
from ..sweeps.forward import StateStepper, first_carry
from ..sweeps.system import System
from ..sweeps.tangent import Variation
from .guards import restored

_MOST_ITERATIONS = 12
_IDEAL_ITERATIONS = 6


@dataclass(frozen=True, eq=False)
class LoadStepping:
    """Move ``parameter``, a scalar ``Constant``, from ``start`` to its present value in steps.

    It may stand anywhere in the residual and the Dirichlet data, and may be a control: a load
    factor, a lid's speed, a viscosity. Each step starts from the tangent ``u + du/dp dp``. A step
    is halved when Newton fails, and sized by its iterations when it converges. ``first_step`` and
    ``min_step`` are fractions of the whole way.

    Every solve follows the whole path, so that the solution depends on the data alone. With
    ``warm_start``, it first tries to go straight from the last solution, which is faster in an
    optimisation but may stay on another branch. Derivatives are those of the final equation.
    """

    parameter: fem.Constant
    _: KW_ONLY
    start: float = 0.0
    first_step: float = 0.25
    min_step: float = 1e-4
    warm_start: bool = False

    def __post_init__(self) -> None:
        parameter = self.parameter
        is_constant = isinstance(parameter, fem.Constant) and not isinstance(parameter, Timed)
        if not is_constant or parameter.ufl_shape:
            raise TypeError(
                "LoadStepping's parameter must be a scalar fem.Constant that multiplies the loads."
            )
        if not (isinstance(self.start, Real) and isfinite(self.start)):
            raise ValueError(f"LoadStepping's start must be a finite number, not {self.start!r}.")
        steps = (self.min_step, self.first_step)
        if not (all(isinstance(step, Real) for step in steps) and 0 < steps[0] <= steps[1] <= 1):
            raise ValueError("LoadStepping needs 0 < min_step <= first_step <= 1.")


class LoadPath:
    """The load stepping of one problem. Every method is collective."""

    def __init__(self, stepping: LoadStepping) -> None:
        self._stepping = stepping
        self._at_start: Array | None = None
        self._variation: tuple[System, Variation] | None = None

    def follow(self, system: System, guess: Array) -> tuple[Array, list[Array]]:
        """The last solve's guess and record. ``guess`` serves for a first start, or a warm one."""
        stepping, target = self._stepping, self._stepping.parameter.value.copy()
        with restored([stepping.parameter]), counting("load", 1.0) as count:
            if stepping.warm_start and self._at_start is not None:
                result = self._attempt(system, target, guess)
                if isinstance(result, Taken):
                    return guess, result.record
            first = guess if self._at_start is None else self._at_start
            taken, way = self._solve(system, stepping.start, first), target - stepping.start
            self._at_start = taken.points[0][0]
            done, step, tangent = 0.0, stepping.first_step, None
            while done < 1:
                tangent = way * self._tangent(system, taken) if tangent is None else tangent
                reach = 1.0 if done + 1.01 * step >= 1 else done + step
                value = target if reach == 1 else stepping.start + reach * way
                guess = taken.points[0][0] + (reach - done) * tangent
                result = self._attempt(system, value, guess)
                if isinstance(result, SolverError):
                    step = (reach - done) / 2
                    if step < stepping.min_step:
                        raise self._stuck(stepping.start + done * way, target) from result
                    continue
                ease = _IDEAL_ITERATIONS / max(system.solver.newton.iterations, 1)
                step = max(step * np.clip(ease, 0.5, 2), stepping.min_step)
                taken, done, tangent = result, reach, None
                count(done)
        return guess, taken.record

    def _solve(self, system: System, value: object, guess: Array) -> Taken:
        self._stepping.parameter.value = value
        system.refresh()
        return StateStepper(system).take(system.steps[0], first_carry(system, guess))

    def _attempt(self, system: System, value: object, guess: Array) -> Taken | SolverError:
        try:
            with system.solver.newton.hurried(_MOST_ITERATIONS):
                return self._solve(system, value, guess)
        except SolverError as error:
            return error

    def _tangent(self, system: System, taken: Taken) -> Array:
        """du/dp, or zero where the tangent is singular, as a slack membrane's is."""
        if self._variation is None or self._variation[0] is not system:
            unit = fem.Constant(system.layout.mesh, SCALAR(1))
            along = Direction({Variable(self._stepping.parameter): unit})
            self._variation = system, Variation(system, along)
        variation = self._variation[1]
        variation.refresh()
        try:
            tangent: Array = variation.take(taken, variation.first_carry()).points[0][0]
        except SolverError:
            return system.layout.zeros()
        return tangent

    def _stuck(self, reached: Array, target: Array) -> SolverError:
        return SolverError(
            f"Load stepping reached {reached.real:.6g} on the way to {target.real:.6g}, and Newton "
            "fails on the least step beyond. There may be no solution past it, as at a limit "
            "load: lower the load, prescribe a displacement, or solve it as a transient problem."
        )
