"""Reduced functionals, their derivatives, and ways to verify them."""

from .reduced import ReducedFunctional
from .taylor import TaylorResult, taylor_test

__all__ = ["ReducedFunctional", "TaylorResult", "taylor_test"]
