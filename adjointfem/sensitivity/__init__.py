"""Reduced functionals, their derivatives, and ways to verify them."""

from .differences import DifferenceTable, complex_step, finite_differences
from .reduced import ReducedFunctional
from .riesz import Sobolev
from .taylor import TaylorResult, taylor_test

__all__ = [
    "DifferenceTable",
    "ReducedFunctional",
    "Sobolev",
    "TaylorResult",
    "complex_step",
    "finite_differences",
    "taylor_test",
]
