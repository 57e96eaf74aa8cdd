"""Solve with ``Z = sum_k z_k K_k``, for complex z, in real arithmetic."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem

from .._arrays import Array
from .._errors import SolverError
from ..linalg.cache import Inverses
from ..linalg.inverse import LinearSettings
from ..linalg.subspace import Subspace
from ..terms.equation import Equation
from .linearisation import shifts_of
from .resolution import REMEDY

RESONANT = 1e-8
"""How near an undamped mode's eigenvalue may be to omega^2, as a part of it."""


class Impedance:
    """One matrix for each row of ``weights``. Every method is collective.

    An amplitude is two rows, its real and its imaginary part. To those, Z's transpose is ``Z^H``.
    """

    def __init__(
        self,
        equation: Equation,
        subspace: Subspace,
        weights: Array,
        settings: LinearSettings,
        dial: tuple[fem.Constant, Array] | None = None,
    ) -> None:
        """The matrices may hold a constant, which a ``dial`` gives a value for each row."""
        self.equation, self.dial = equation, dial
        self.weights = weights * np.isin(np.arange(weights.shape[1]), list(equation.matrices))
        direct = replace(settings, may_iterate=False)
        self.inverses = Inverses(equation, subspace, direct, lambda z: 2 if z.imag.any() else 6)
        self.inverses.is_keeping = False  # until an adjoint is expected

    def tune(self, number: int) -> None:
        """Let the matrices be those of one row."""
        if self.dial:
            constant, values = self.dial
            constant.value = values[number]
            self.equation.refresh()

    def multiply(self, amplitudes: Array, transpose: bool = False) -> Array:
        """Each amplitude's product with its own matrix."""
        layout, products = self.equation.layout, np.zeros_like(amplitudes)
        for number, (parts, result) in enumerate(zip(amplitudes, products, strict=True)):
            self.tune(number)
            for k, matrix in self.equation.matrices.items():
                z = self.weights[number, k].conjugate() if transpose else self.weights[number, k]
                result[:] += as_real(z) @ [
                    layout.multiply(matrix.value, x, transpose) for x in parts
                ]
        return products

    def solve(self, number: int, rights: Sequence[Array], transpose: bool = False) -> list[Array]:
        """One matrix's solution for each of some amplitudes."""
        self.tune(number)
        z, size = self.weights[number], self.equation.layout.size
        shape = (len(rights), 2 * size) if z.imag.any() else (2 * len(rights), size)
        inverse = self.inverses.of(shifts_of(z if z.imag.any() else z.real))
        return list(
            inverse.solve(np.reshape(rights, shape), transpose).reshape(len(rights), 2, size)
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
