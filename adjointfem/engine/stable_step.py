"""The stable step of a transient problem, from the fastest modes of its linearisation."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from .._arrays import SCALAR, Array
from .._errors import SolverError, located
from ..linalg.inverse import LinearSettings
from ..linalg.linear import LinearSolver
from ..linalg.shells import own_errors
from ..schemes.stability import longest_step
from ..sweeps.forward import first_carry
from ..terms.equation import Equation
from .model import Model

_TOLERANCE = 1e-5
"""Of a mode's residual. The fastest lie close together, and their rate is far more exact."""
_MODES, _BASIS, _MOST_RESTARTS = 4, 40, 500


def stable_step(model: Model) -> float:
    """About the initial data, which it leaves loaded. Collective."""
    _require_suited(model)
    assert model.timeline is not None
    layout, order, system = model.layout, model.order, model.system(model.terminals, False, None)
    equation = system.solves(system.steps[-1])[-1].equation
    system.refresh()
    jets = system.recurrence.level(first_carry(system))
    jets[0, model.boundary.is_held] = model.boundary.values(0)[model.boundary.is_held]
    layout.load(jets)
    matrices = [_slope(equation, k) for k in range(order + 1)]
    with located("The stable step needs the inverse of the mass matrix"):
        mass = LinearSolver(matrices[-1].copy(), model.subspace, LinearSettings(), 10 * _BASIS)
        mass.update()
    steps = [np.inf]
    for matrix in matrices[:-1]:  # the stiffness decides, or else the damping
        for mode in _fastest(_Quotient(mass, matrix), model):
            sums = [np.vdot(mode, _applied(A, mode, model)) for A in matrices]
            if (coefficients := layout.comm.allreduce(np.array(sums)))[-1]:
                steps.append(longest_step(model.timeline.steady_table, coefficients))
    return float(layout.comm.bcast(min(steps)))


def _require_suited(model: Model) -> None:
    scheme = model.statement.scheme
    is_plain = not (model.layout.has_history or model.extras or (scheme and scheme.labels))
    if not (is_plain and len({*model.structure.orders}) == 1 and model.order):
        raise ValueError(
            "The stable step is known for fields of one order in time, with no constraint, no "
            "history and no terms that the scheme takes apart. Ask it of a problem with the "
            "explicit terms alone, under a scheme such as RungeKutta."
        )


def _slope(equation: Equation, k: int) -> PETSc.Mat:
    """By the k-th jet."""
    matrix, shifts = equation.create_matrix(), equation.zero_shifts()
    shifts[:, k] = 1
    equation.assemble_matrix(matrix, shifts)
    return matrix


def _applied(matrix: PETSc.Mat, mode: Array, model: Model) -> Array:
    real, imaginary = (model.layout.multiply(matrix, part) for part in (mode.real, mode.imag))
    return real + 1j * imaginary


class _Quotient(NamedTuple):
    """``M^-1 A``, which SLEPc takes for a matrix."""

    mass: LinearSolver
    matrix: PETSc.Mat

    def apply(self, x: Array) -> Array:
        return self.mass.solve(self.mass.layout.multiply(self.matrix, x))

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.apply(x.array_r)


def _fastest(quotient: _Quotient, model: Model) -> list[Array]:
    """The eigenvectors of its largest eigenvalues."""
    layout = model.layout
    start = quotient.apply(
        np.random.default_rng(layout.first).uniform(-1, 1, layout.size).astype(SCALAR)
    )
    if not layout.comm.allreduce(np.count_nonzero(start)):
        return []
    sizes = ((layout.size, None),) * 2
    operator = PETSc.Mat().createPython(sizes, quotient, comm=layout.comm)
    solver, (real, imaginary) = SLEPc.EPS().create(layout.comm), operator.createVecs()
    try:
        with own_errors():
            solver.setOperators(operator)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
            solver.setDimensions(1, min(_BASIS, layout.global_size))
            solver.setTolerances(_TOLERANCE, _MOST_RESTARTS)
            real.array_w[:] = start
            solver.setInitialSpace([real])
            solver.solve()
        if not solver.getConverged():
            raise SolverError("The search for the fastest mode, for the stable step, has stalled.")
        modes = []
        for i in range(min(solver.getConverged(), _MODES)):
            solver.getEigenvector(i, real, imaginary)
            modes.append(model.subspace.expand(real.array_r + 1j * imaginary.array_r))
        return modes
    finally:
        solver.destroy()
        operator.destroy()
