"""Minimise a reduced functional, under bounds and constraints."""

from .constraints import Constraint
from .continuation import Continuation
from .criteria import OptimalityCriteria
from .local import LocalConstraint
from .minimize import minimize
from .mma import MMA
from .result import OptimizationResult
from .scipy_methods import SciPy
from .tao import LBFGS, AugmentedLagrangian, NewtonKrylov

__all__ = [
    "LBFGS",
    "MMA",
    "AugmentedLagrangian",
    "Constraint",
    "Continuation",
    "LocalConstraint",
    "NewtonKrylov",
    "OptimalityCriteria",
    "OptimizationResult",
    "SciPy",
    "minimize",
]
