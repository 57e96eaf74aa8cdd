"""Solve an equation that has internal variables, or previous values, for its global states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from ..linalg.inverse import Inverse
from ..linalg.subspace import Subspace
from ..terms.condensed import CondensedEquation
from .system import Solver, StageSystem


class Condensing(NamedTuple):
    """Takes the whole equation's systems, and hands ``inner`` the condensed ones. Collective."""

    equation: CondensedEquation
    subspace: Subspace
    inner: Solver

    def refresh(self) -> None:
        self.equation.refresh()
        self.inner.refresh()

    def root(self, system: StageSystem) -> Array:
        equation, (condensed, entries) = self.equation, self._condensed(system)
        unknown = np.zeros_like(system.jets[0])
        equation.begin(system.jets[:, : system.equation.layout.size], system.own_shifts)
        try:
            unknown[entries] = y = self.inner.root(condensed)
            condensed.require_solvable()
            if equation.points:
                unknown[equation.internal.entries] = equation.internal_unknown(condensed.moved(y))
        except SolverError as error:
            self._require_solved_points()
            if equation.points is None:
                raise
            raise SolverError(
                f"{error} If the material is plastic, the load may be past what the body can "
                "carry: prescribe a displacement, or let the material harden."
            ) from error
        self._require_solved_points()
        return unknown

    def linearise(self, system: StageSystem) -> Inverse:
        condensed, entries = self._condensed(system)
        self.equation.begin(None, system.own_shifts)
        if self.equation.is_linear(condensed.shifts):  # or else its matrix is assembled, with this
            self.equation.linearise()
        return _Eliminated(self.equation, self.inner.linearise(condensed), entries)

    def _condensed(self, system: StageSystem) -> tuple[StageSystem, Array]:
        """The system of the global states, and their entries in the whole one."""
        firsts = system.equation.layout.size * np.arange(system.count)[:, None]
        rows, entries = (
            slice(self.equation.order + 1),
            (firsts + self.equation.layout.entries).ravel(),
        )
        known, before = system.known, system.before
        condensed = replace(
            system,
            equation=self.equation,
            subspace=self.subspace,
            jets=system.jets[rows, entries],
            shifts=system.shifts[..., rows, rows],
            known=None if known is None else known[entries],
            before=(lambda: before()[rows, entries]) if before else None,
        )
        return condensed, entries

    def _require_solved_points(self) -> None:
        points, layout = self.equation.points, self.equation.internal
        if points and (faults := list(filter(None, layout.comm.allgather(points.fault)))):
            names = " and ".join(repr(state.name) for state in layout.states)
            raise SolverError(
                f"the equation of {names} has no solution at some point: {faults[0]}. Check that "
                "equation, or take shorter steps; the load may be past what the body can carry."
            )


class _Eliminated(NamedTuple):
    """Block elimination around the inverse of the consistent tangent."""

    equation: CondensedEquation
    tangent: Inverse
    entries: Array

    def solve(self, right: Array, transpose: bool = False) -> Array:
        equation, internal, rights = (
            self.equation,
            self.equation.internal.entries,
            np.atleast_2d(right),
        )
        reduced, solutions = rights[:, self.entries], np.zeros_like(rights)
        for row, whole in zip(reduced, rights, strict=True) if equation.points else ():
            row[:] += equation.reduce(whole[internal], transpose)
        solutions[:, self.entries] = self.tangent.solve(reduced, transpose)
        for row, whole in zip(solutions, rights, strict=True) if equation.points else ():
            row[internal] = equation.recover(whole[internal], row[self.entries], transpose)
        return solutions.reshape(right.shape)
