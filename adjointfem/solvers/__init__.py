"""Linear and nonlinear solves on PETSc, and the reuse of factors."""

from .errors import SolverError

__all__ = ["SolverError"]
