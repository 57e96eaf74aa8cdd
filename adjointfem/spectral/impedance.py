"""Solve with ``Z = sum_k z_k K_k``, for complex z, in real arithmetic."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError
from ..assembly.layout import Layout
from ..linalg.cache import KeptSolvers
from ..linalg.shells import own_errors
from ..linalg.subspace import Subspace
from ..solvers.settings import Settings
from ..terms.equation import Equation
from ..variables.state import State
from .linearisation import shifts_of
from .resolution import REMEDY

RESONANT = 1e-8
"""How near an undamped mode's eigenvalue may be to omega^2, as a part of it."""


class Impedance:
    """One matrix for each row of ``weights``. Every method is collective.

    An amplitude is two rows, its real and its imaginary part. To those, Z's transpose is ``Z^H``.
    """

    def __init__(
        self, equation: Equation, subspace: Subspace, weights: Array, settings: Settings
    ) -> None:
        self.equation, self.subspace, self._settings = equation, subspace, settings
        self.weights = weights * np.isin(np.arange(weights.shape[1]), list(equation.matrices))
        self.is_keeping = False
        """Whether factors are kept for an adjoint."""
        self._is_real = ~self.weights.imag.any(axis=1)

    def multiply(self, amplitudes: Array, transpose: bool = False) -> Array:
        """Each amplitude's product with its own matrix."""
        layout, products = self.equation.layout, np.zeros_like(amplitudes)
        for weights, parts, result in zip(self.weights, amplitudes, products, strict=True):
            for k, matrix in self.equation.matrices.items():
                z = weights[k].conjugate() if transpose else weights[k]
                result[:] += as_real(z) @ [
                    layout.multiply(matrix.value, x, transpose) for x in parts
                ]
        return products

    def solve(self, number: int, rights: Sequence[Array], transpose: bool = False) -> list[Array]:
        """One matrix's solution for each of some amplitudes."""
        z = self.weights[number]
        if self._is_real[number]:
            kept, shifts, columns = self._real, shifts_of(z.real), [*np.concatenate(rights)]
        else:
            kept, shifts = self._complex, np.array([z.real, z.imag])
            columns = [(right if transpose else _conjugate(right)).ravel() for right in rights]
        kept.is_keeping = self.is_keeping
        solver = kept.solver(shifts)
        solved = solver.solve_transposed(columns) if transpose else [*map(solver.solve, columns)]
        solutions = list(np.reshape(solved, (len(rights), *rights[0].shape)))
        return (
            [*map(_conjugate, solutions)] if transpose and not self._is_real[number] else solutions
        )

    def is_resonant(self, number: int) -> bool:
        """Whether a mode that nothing damps all but matches a frequency, by inverse iteration."""
        layout, z = self.equation.layout, self.weights[number]
        if len(z) < 3 or not z[2] or z[0].imag > RESONANT:
            return False
        x = np.random.default_rng(layout.comm.rank).uniform(-1, 1, (2, layout.size))
        mass, sizes = self.equation.matrices[2].value, []
        for _ in range(2):
            [x] = self.solve(number, [np.array([layout.multiply(mass, part) for part in x])])
            sizes.append(np.sqrt(layout.comm.allreduce(np.sum(x**2))))
        return bool(0 < sizes[0] <= RESONANT * abs(z[2]) * sizes[1])

    @cached_property
    def _real(self) -> KeptSolvers:
        expected = map(shifts_of, np.repeat(self.weights[self._is_real].real, 3, axis=0))
        return KeptSolvers(self.equation, self.subspace, self._settings, expected)

    @cached_property
    def _complex(self) -> KeptSolvers:
        layout = self.equation.layout
        is_held = np.isin(np.arange(layout.size), self.subspace.held)
        doubled = Layout([State(space) for space in 2 * layout.spaces])
        subspace = Subspace(doubled, np.tile(is_held, 2))
        return KeptSolvers(_RealForm(self.equation), subspace, self._settings, [])


class _RealForm:
    """``[[Re Z, -Im Z], [-Im Z, -Re Z]]``, which is symmetric if the K_k are."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._parts = [equation.create_matrix() for _ in range(3)]

    def versions(self, shifts: Array) -> Hashable:
        return self._equation.versions(shifts)

    @own_errors()
    def create_matrix(self) -> PETSc.Mat:
        real, coupling, negative = self._parts
        blocks = PETSc.Mat().createNest([[real, coupling], [coupling, negative]], comm=real.comm)
        matrix = blocks.convert("aij", PETSc.Mat())
        blocks.destroy()
        return matrix

    @own_errors()
    def assemble_matrix(self, matrix: PETSc.Mat, shifts: Array) -> None:
        for part, weights in zip(self._parts, (shifts[0], -shifts[1], -shifts[0]), strict=True):
            self._equation.assemble_matrix(part, shifts_of(weights))
        joined = self.create_matrix()
        joined.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        joined.destroy()


def as_real(z: complex) -> Array:
    """The matrix that multiplies an amplitude by a number."""
    return np.array([[z.real, -z.imag], [z.imag, z.real]])


def resonance(frequency: float) -> SolverError:
    """The error for a matrix that determines no amplitude."""
    if frequency == 0:
        return SolverError(
            "Nothing determines the response at frequency zero, which is the mean of a periodic "
            "one: the body is free, or insulated all round. Hold it, or leave that frequency out."
        )
    return SolverError(
        f"The frequency {frequency:.10g} is a resonance that nothing damps, so the response has "
        "no bound. Add damping, or move that frequency."
    )


def undetermined(frequency: float) -> SolverError:
    """The error for a matrix that is singular to working precision, which has two causes."""
    return SolverError(
        f"The matrix is singular to working precision, for one of two reasons. (1) "
        f"{resonance(frequency)} (2) The response is lost in round-off, as it is too for a free "
        f"body at a very low frequency. {REMEDY} A FrequencyResponse with modes= resolves more."
    )


def _conjugate(amplitude: Array) -> Array:
    conjugate: Array = amplitude * [[1], [-1]]
    return conjugate
