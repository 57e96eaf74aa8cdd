"""The problems that a user declares."""

from .callbacks import Snapshot
from .problem import SteadyProblem, TransientProblem

__all__ = ["Snapshot", "SteadyProblem", "TransientProblem"]
