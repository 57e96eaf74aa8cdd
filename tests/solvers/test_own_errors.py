"""What comes out of a call to PETSc or SLEPc that fails."""

import adjointfem as af
from adjointfem.linalg.shells import Operator, own_errors
from mpi4py import MPI
import pytest
from petsc4py import PETSc


def unknown_ksp(*_):
    PETSc.KSP().create(MPI.COMM_SELF).setType("nonesuch")


def unknown_eps():
    from slepc4py import SLEPc

    SLEPc.EPS().create(MPI.COMM_SELF).setType("nonesuch")


def multiply_through(callback):
    matrix = Operator(callback, callback).matrix(2, MPI.COMM_SELF)
    matrix.mult(*matrix.createVecs())


@pytest.mark.parametrize("call", [unknown_ksp, unknown_eps, lambda: multiply_through(unknown_ksp)])
def test_petscs_error_becomes_ours_with_its_message_and_no_source_lines(call):
    try:
        raise KeyError("an earlier error, which is not the cause")
    except KeyError:
        with (
            pytest.raises(af.SolverError, match=r"nonesuch \(in ...SetType\)") as got,
            own_errors(),
        ):
            call()
    assert ".c:" not in str(got.value)


def test_a_callbacks_exception_comes_out_as_itself():
    error, cause = ArithmeticError(), KeyError()

    def fail(_):
        raise error from cause

    with pytest.raises(ArithmeticError) as got, own_errors():
        multiply_through(fail)
    assert got.value is error
    assert error.__cause__ is cause
