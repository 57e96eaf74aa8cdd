"""Evaluate a reduced functional along a line, and leave it as it was."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import Any

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from .._arrays import Array
from .._parallel import on_any_rank
from ..engine.guards import restored
from ..variables.expressions import Terminal, describe, present_values, values_of
from ..variables.shape import Shape
from ..variables.watch import fingerprint
from .reduced import ReducedFunctional
from .visibility import reaches, read_by

_CUT = (
    "Values that are copied by hand, in a callback or between problems, cut the chain: write the "
    "control or State itself in the forms, and list all problems."
)


class Line:
    """The controls ``m + h d``. Results have an entry for each functional. Collective."""

    def __init__(self, J: ReducedFunctional, direction: object) -> None:
        self._J, self._controls = J, J._controls
        controls = self._controls
        if direction is None:
            direction = controls.shaped(
                [
                    _random_change(control, i, controls.comm)
                    for i, control in enumerate(controls.terminals)
                ]
            )
        self._along = controls.arrays(direction)
        if controls.pair(controls.shaped(self._along), self._along) == 0:
            raise ValueError("A test along a direction of zero would show nothing.")
        self._start = [values_of(control).copy() for control in controls.terminals]
        self._is_varied = np.array([on_any_rank(controls.comm, d.any()) for d in self._along])
        self._read = [read_by(J._evaluation, i) for i in range(len(J._evaluation))]

    def value(self, h: complex) -> Array:
        self._controls.assign([m + h * d for m, d in zip(self._start, self._along, strict=True)])
        return self._J._values()

    def slope(self) -> Array:
        """``dJ[d]`` at the start, by the adjoint."""
        self.value(0)
        self._derivatives = self._J.derivative()
        return self._paired(self._derivatives, self._along)

    def curvature(self) -> Array:
        """``d . H[d]`` at the start, by the Hessian product."""
        self.value(0)
        return self._paired(self._J.hessian(self._controls.shaped(self._along)), self._along)

    def cuts(self, slope: Array) -> list[str]:
        """For each functional, why no test of it could fail, or nothing. After ``slope``."""
        for i in np.flatnonzero(self._is_varied & ~self._paths.any(axis=1)):
            alone = [d * (j == i) for j, d in enumerate(self._along)]
            if any(self._read) and not self._paired(self._derivatives, alone).any():
                name = describe(self._controls.terminals[i])
                cut = f"J does not depend on control {i + 1}, {name}. {_CUT}"
                return [f"{cut} Or leave it out of the direction."] * len(slope)
        return [
            "" if is_sound else f"Functional {i + 1} depends on no control. {_CUT}"
            for i, is_sound in enumerate(self._paths.any(axis=0) | (slope != 0) | self.at_rest)
        ]

    @cached_property
    def at_rest(self) -> Array:
        """The functionals that rightly stand still: plain numbers, and those of other controls."""
        elsewhere = self._paths.any(axis=0) & ~self._paths[self._is_varied].any(axis=0)
        found: Array = elsewhere | np.array([not read for read in self._read])
        return found

    @cached_property
    def _paths(self) -> Array:
        """Whether each control reaches each functional."""
        chain, controls = self._J._evaluation.chain, self._controls.terminals
        return np.array([[reaches(m, read, chain) for read in self._read] for m in controls])

    def stirs(self, h: float) -> bool:
        """Whether a step is a real change of the controls, and changes any result or sample."""
        comm, evaluation = self._controls.comm, self._J._evaluation
        pairs = zip(self._start, self._along, strict=True)
        if not on_any_rank(comm, any((abs(h * d) > 1e-6 * abs(m)).any() for m, d in pairs)):
            return False
        seen = set()
        for step in (0, h):
            self.value(step)
            results = map(present_values, evaluation.chain.outputs)
            seen.add(fingerprint([*results, *evaluation.samples.values()]))
        return on_any_rank(comm, len(seen) > 1)

    def _paired(self, derivatives: Any, direction: Sequence[Array]) -> Array:
        listed = derivatives if self._J._many else [derivatives]
        return np.array([self._controls.pair(derivative, direction) for derivative in listed])


@contextmanager
def along(J: ReducedFunctional, direction: object) -> Iterator[Line]:
    """A line through the present controls. On exit, controls, states and mesh are as before."""
    J._controls.prepare()
    with restored([*J._controls.terminals, *J._evaluation.chain.outputs]):
        yield Line(J, direction)


def checked_steps(steps: Sequence[float], least: int) -> list[float]:
    """Refuse steps that are too few, or not positive and falling."""
    sizes = [float(h) for h in steps]
    if len(sizes) < least or not all(h0 > h1 for h0, h1 in pairwise([inf, *sizes, 0])):
        raise ValueError(f"This test needs {least} or more positive steps, largest first.")
    return sizes


def _random_change(control: Terminal, number: int, comm: MPI.Intracomm) -> Array:
    """Positive, so that the entries' effects add up and a positive control stays so."""
    values = np.nan_to_num(values_of(control).real)
    scale: Array | float = values
    if isinstance(control, Shape):
        mesh = control.function_space.mesh
        cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
        scale = comm.allreduce(mesh.h(mesh.topology.dim, cells).min(initial=inf), op=MPI.MIN)
    elif comm.allreduce(values.min(initial=1), op=MPI.MIN) <= 0:
        scale = comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX) or 1
    seed = [number, comm.rank if isinstance(control, fem.Function) else 0]
    change: Array = scale * np.random.default_rng(seed).uniform(0.25, 1, values.shape)
    return change
