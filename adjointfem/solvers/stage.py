"""Solve an equation's stages, and keep the factors that will serve again."""

import os
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cached_property
from pathlib import Path

from mpi4py import MPI
import numpy as np

from ..forms.equation import Equation
from ..forms.symbolic import Array
from .linear import LinearSolver
from .newton import Newton
from .nonlinear import NonlinearStage
from .settings import Settings
from .subspace import Subspace

_SHARE_OF_MEMORY = 0.25
# Each MUMPS factorisation takes several of the few thousand communicators that MPI has.
_MOST_FACTORS_IN_PARALLEL = 128
_MOST_FACTORS = 512


class StageSolver:
    """The forward and transposed solves of one equation. Every method is collective.

    A stage whose matrix is constant costs one solve, with factors that all such stages and the
    adjoint share. ``stages`` are the slopes of all stages to come.
    """

    def __init__(
        self, equation: Equation, subspace: Subspace, settings: Settings, stages: Iterable[Array]
    ) -> None:
        self.equation, self.subspace, self._settings = equation, subspace, settings
        self._uses = Counter(map(_key, stages))
        self._kept: dict[Hashable, tuple[Hashable, LinearSolver]] = {}
        """By slopes, the least recently used first."""
        self._capacity: int | None = None
        self.columns = 1
        """How many adjoints the run at hand takes back together."""

    def solve(self, jets: Array, slopes: Array, before: Array) -> Array:
        """The unknown that makes R zero at ``jets + slopes * unknown``, at the present time.

        ``before`` are the jets at the point before.
        """
        if self.equation.is_linear(slopes):
            linear = self.linearised(slopes)
            self.subspace.require_balance(self.equation.at, jets)
            return linear.solve(-self.equation.at(jets))
        stage = NonlinearStage(self.equation, self._changing, jets, slopes)
        unknown = self.newton.solve(stage, before)
        self.subspace.require_balance(self.equation.at, jets)
        return unknown

    def linearised(self, slopes: Array) -> LinearSolver:
        """A solver for the stage matrix at the loaded jets."""
        if not self.equation.is_linear(slopes):
            return self._updated(self._changing, slopes)
        key = _key(slopes)
        seen, solver = self._kept.pop(key) if key in self._kept else (None, self._spare(key))
        if seen != (versions := self.equation.versions(slopes)):
            self._updated(solver, slopes)
        self._kept[key] = (versions, solver)
        if self._capacity is None:
            self._capacity = self._room_for(solver)
        return solver

    def _updated(self, solver: LinearSolver, slopes: Array) -> LinearSolver:
        self.equation.assemble_matrix(solver.matrix, slopes)
        solver.columns = self.columns
        solver.update()
        return solver

    def _spare(self, key: Hashable) -> LinearSolver:
        if self._capacity is None or len(self._kept) < self._capacity:
            return self._create(2 * max(self._uses[key], 1))
        return self._kept.pop(next(iter(self._kept)))[1]

    def _create(self, solves: int | None) -> LinearSolver:
        matrix = self.equation.create_matrix()
        options, preset = self._settings.linear_options, self._settings.preset
        return LinearSolver(matrix, self.subspace, options, preset, solves)

    def _room_for(self, solver: LinearSolver) -> int:
        """How many solvers like this one may be kept."""
        comm = self.equation.layout.comm
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        memory = comm.allreduce(_node_memory() / node.size)
        node.Free()
        most = _MOST_FACTORS if comm.size == 1 else _MOST_FACTORS_IN_PARALLEL
        return int(np.clip(_SHARE_OF_MEMORY * memory / max(solver.memory(), 1), 2, most))

    @cached_property
    def _changing(self) -> LinearSolver:
        return self._create(solves=None)

    @cached_property
    def newton(self) -> Newton:
        """The solver of the nonlinear stages."""
        return Newton(self._changing, self._settings.newton_options, self._settings.picard)


def _key(slopes: Array) -> Hashable:
    """The same for slopes that differ by round-off."""
    return tuple(f"{slope:.13e}" for slope in slopes.flat)


def _node_memory() -> int:
    """The bytes of this machine, or of its container."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory
