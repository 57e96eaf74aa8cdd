"""Why a factorisation has failed."""

from mpi4py import MPI
from petsc4py import PETSc

from .._errors import SolverError, reason_name, singular

_Reason = PETSc.PC.FailedReason
_ZERO_PIVOTS = (_Reason.FACTOR_NUMERIC_ZEROPIVOT, _Reason.FACTOR_STRUCT_ZEROPIVOT)
_NO_MEMORY = "the factors do not fit in memory. Use more nodes, or an iterative linear_solver."
_BY_MUMPS_CODE = {
    **dict.fromkeys((-5, -7, -13), _NO_MEMORY),
    -19: "it needs more memory than mat_mumps_icntl_23 allows. Raise that option, or leave it out.",
    -38: "the parallel ordering that mat_mumps_icntl_28 asks for is not in this build.",
    -40: "the matrix was declared positive definite, and is not.",
    -51: "the matrix is too large for an ordering with 32-bit integers. Use Multigrid.",
    -90: "it cannot use its files on disk. Check that mat_mumps_ooc_tmpdir exists and has room.",
}


def failed_reason(pc: PETSc.PC, comm: MPI.Intracomm) -> int:
    """PETSc's code from a rank on which a set-up has failed, or zero. Collective."""
    return int(max(comm.allgather(pc.getFailedReason()), key=abs))


def failure(pc: PETSc.PC, reason: int, is_by_mumps: bool) -> SolverError:
    """The error for a preconditioner whose set-up has failed."""
    is_factorisation = pc.getType() in ("lu", "cholesky")
    if is_factorisation and reason in _ZERO_PIVOTS:
        if pc.getFactorSolverType() != "petsc":
            return singular()
        return SolverError(
            "PETSc's own factorisation, which does not pivot, met a zero pivot. Leave "
            "pc_factor_mat_solver_type out; if that fails too, the matrix is singular."
        )
    if is_factorisation and is_by_mumps:
        code, detail = map(pc.getFactorMatrix().getMumpsInfog, (1, 2))
        usual = _NO_MEMORY if reason == _Reason.FACTOR_OUTMEMORY else "see its manual for the code."
        cause = _BY_MUMPS_CODE.get(code, usual)
        return SolverError(f"MUMPS failed with INFOG(1) = {code}, INFOG(2) = {detail}: {cause}")
    if reason == _Reason.FACTOR_OUTMEMORY:
        return SolverError(_NO_MEMORY)
    return SolverError(
        f"the set-up of the preconditioner {pc.getType()} failed ({reason_name(_Reason, reason)}). "
        "Choose another in petsc_options, or leave that out for a direct solve."
    )
