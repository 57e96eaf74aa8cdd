"""Linear and nonlinear solves on PETSc, and the reuse of factors."""

from .._errors import SolverError
from ..linalg.presets import FieldSplit, Multigrid
from .picard import Picard

__all__ = ["FieldSplit", "Multigrid", "Picard", "SolverError"]
