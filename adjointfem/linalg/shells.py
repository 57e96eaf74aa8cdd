"""Functions of NumPy arrays as PETSc's matrices and preconditioners, and its errors as ours."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError

type Linear = Callable[[Array], Array]

_FRAME = re.compile(r"(\w+)\(\) at \S.*:\d+")


class PetscError(SolverError):
    """A call that PETSc or SLEPc refused or could not finish, as opposed to a callback's error."""


def _failure(message: str) -> Exception:
    return PetscError(f"PETSc failed: {message}")


@contextmanager
def own_errors(explain: Callable[[str], Exception] = _failure) -> Iterator[None]:
    """Let an exception from a callback out as itself, and make PETSc's own a ``PetscError``.

    ``explain`` may make another of PETSc's message.
    """
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        # petsc4py wraps a callback's exception in its own, and slepc4py that in a SystemError.
        inner: BaseException = error
        while isinstance(inner, PETSc.Error | SystemError) and inner.__cause__:
            inner = inner.__cause__
        if isinstance(inner, PETSc.Error):
            raise explain(petsc_message(inner)) from None
        raise inner from inner.__cause__


def petsc_message(error: PETSc.Error) -> str:
    """What PETSc says went wrong, and in which function, without its stack of source lines."""
    code, *lines = (re.sub(r"^\[\s*\d+\] ", "", line) for line in str(error).splitlines())
    functions = [frame[1] for line in lines if (frame := _FRAME.fullmatch(line))]
    said = [line for line in lines if line.strip() and not _FRAME.fullmatch(line)]
    # The first line describes the error's code in general. Any after it describe this case.
    text = " ".join(said[1:] or said).strip().rstrip(".") or code
    return f"{text} (in {functions[-1]})." if functions else f"{text}."


@dataclass
class Operator:
    """A symmetric operator, with an approximate inverse. Both are collective."""

    apply: Linear
    invert: Linear
    added: float = 0.0
    """The multiple of the identity that PETSc has shifted it by."""

    def matrix(self, size: int, comm: MPI.Intracomm) -> PETSc.Mat:
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), self, comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setUp()
        return matrix

    def release(self) -> None:
        """Let go of all that it holds, once a solver is done with its matrix.

        PETSc frees that matrix late, and loses the objects that are dropped meanwhile.
        """
        self.apply = self.invert = np.copy

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.apply(x.array_r)
        if self.added:
            y.axpy(self.added, x)

    def shift(self, _: PETSc.Mat, amount: float) -> None:
        self.added += amount

    def createSubMatrix(self, whole: PETSc.Mat, rows: PETSc.IS, *_: object) -> PETSc.Mat:
        """That of the entries which no bound holds."""
        first, end = whole.getOwnershipRange()
        kept = rows.getIndices() - first

        def restricted(linear: Linear) -> Linear:
            def apply(part: Array) -> Array:
                vector = np.zeros(end - first)
                vector[kept] = part
                return linear(vector)[kept]

            return apply

        return Operator(restricted(self.apply), restricted(self.invert), self.added).matrix(
            len(kept), whole.comm
        )


class _Inverse:
    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = pc.getOperators()[1].getPythonContext().invert(x.array_r)


def precondition(ksp: PETSc.KSP, only: bool = False) -> None:
    """Let a solver use its ``Operator``'s inverse, and ``only`` that if so asked."""
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(_Inverse())
    if only:
        ksp.setType("preonly")


class Rows:
    """A few dense rows, which rank 0 owns. Each rank holds its own ``columns``."""

    columns: Array

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._comm.bcast(x.array_r) @ self.columns
