"""The problems that a user declares."""

from .adaptive import AdaptiveTimes
from .callbacks import Snapshot
from .load_stepping import LoadStepping
from .problem import SteadyProblem, TransientProblem

__all__ = ["AdaptiveTimes", "LoadStepping", "Snapshot", "SteadyProblem", "TransientProblem"]
