"""The problems that a user declares."""

from .callbacks import Snapshot
from .load_stepping import LoadStepping
from .problem import SteadyProblem, TransientProblem

__all__ = ["LoadStepping", "Snapshot", "SteadyProblem", "TransientProblem"]
