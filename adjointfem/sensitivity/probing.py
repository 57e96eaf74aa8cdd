"""Evaluate a reduced functional along a line, and leave it as it was."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from math import inf
from typing import Any

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from ..forms.shape import Shape
from ..forms.symbolic import Array, Terminal, values_of
from ..problems.guards import restored
from .reduced import ReducedFunctional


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

    def value(self, h: complex) -> Array:
        self._controls.assign([m + h * d for m, d in zip(self._start, self._along, strict=True)])
        return self._J._values()

    def slope(self) -> Array:
        """``dJ[d]`` at the start, by the adjoint."""
        self.value(0)
        return self._paired(self._J.derivative())

    def bend(self) -> Array:
        """``d . H[d]`` at the start, by the Hessian product."""
        self.value(0)
        return self._paired(self._J.hessian(self._controls.shaped(self._along)))

    def _paired(self, derivatives: Any) -> Array:
        listed = derivatives if self._J._many else [derivatives]
        return np.array([self._controls.pair(derivative, self._along) for derivative in listed])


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
