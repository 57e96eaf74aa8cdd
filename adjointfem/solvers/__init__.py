"""Linear and nonlinear solves on PETSc, and the reuse of factors."""

from .._errors import SolverError
from .picard import Picard
from .presets import FieldSplit, Multigrid

__all__ = ["FieldSplit", "Multigrid", "Picard", "SolverError"]
