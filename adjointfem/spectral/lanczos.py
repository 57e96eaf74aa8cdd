"""SLEPc's shift-and-invert Lanczos method, on functions of NumPy arrays."""

from contextlib import suppress

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from ..linalg.shells import Linear, Operator, PetscError, own_errors, precondition

_TOLERANCE, _MOST_RESTARTS = 1e-13, 300


def nearest_vectors(
    stiffness: Operator,
    mass: Linear,
    *,
    shift: float,
    count: int,
    room: int,
    start: Array,
    known: Array,
    comm: MPI.Intracomm,
) -> Array:
    """Up to ``count`` eigenvectors nearest the shift, of the ``room`` that are not ``known``.

    ``stiffness`` inverts ``K - shift M``. Collective.
    """
    from slepc4py import SLEPc  # which only modes need

    def vector(entries: Array) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(entries, comm=comm)

    held = _HeldErrors()
    invert, eps = held.guarded(stiffness.invert), SLEPc.EPS().create(comm)
    operators = [Operator(held.guarded(apply), invert) for apply in (stiffness.apply, mass)]
    try:
        with own_errors():
            matrices = [operator.matrix(len(start), comm) for operator in operators]
            eps.setOperators(*matrices)
            eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
            eps.setTarget(shift)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            eps.setDimensions(count, min(max(2 * count, count + 15), max(room, count + 1)))
            eps.setTolerances(_TOLERANCE, _MOST_RESTARTS)
            transform = eps.getST()
            transform.setType(SLEPc.ST.Type.SINVERT)
            transform.setMatMode(SLEPc.ST.MatMode.SHELL)
            transform.setPreconditionerMat(matrices[0])
            precondition(transform.getKSP(), only=True)
            eps.setInitialSpace(vector(start.copy()))
            if len(known):
                eps.setDeflationSpace(list(map(vector, known.copy())))
            eps.solve()
            vectors = np.zeros((min(count, eps.getConverged()), len(start)))
            for i, row in enumerate(vectors):
                eps.getEigenvector(i, vector(row))
    finally:
        with suppress(PetscError), own_errors():
            eps.destroy()
        for operator in operators:
            operator.release()
        if held.error:
            raise held.error
    return vectors


class _HeldErrors:
    """SLEPc cannot free a solver that an error has stopped, so let it finish on the identity."""

    error: BaseException | None = None

    def guarded(self, linear: Linear) -> Linear:
        def apply(vector: Array) -> Array:
            if self.error is None:
                try:
                    return linear(vector)
                except BaseException as error:
                    self.error = error
            return vector

        return apply
