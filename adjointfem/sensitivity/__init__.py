"""Reduced functionals, their derivatives, and ways to verify them."""

from .differences import DifferenceTable, complex_step, finite_differences
from .operators import RieszMap
from .reduced import ReducedFunctional
from .riesz import Sobolev
from .taylor import TaylorResult, taylor_test

__all__ = [
    "DifferenceTable",
    "ReducedFunctional",
    "RieszMap",
    "Sobolev",
    "TaylorResult",
    "complex_step",
    "finite_differences",
    "taylor_test",
]
