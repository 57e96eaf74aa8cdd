"""The problems that a user declares."""

from ..engine.adaptive import AdaptiveTimes
from ..engine.arc_length import ArcLength
from ..engine.callbacks import Snapshot
from ..engine.load_stepping import LoadStepping
from .problem import SteadyProblem, TransientProblem

__all__ = [
    "AdaptiveTimes",
    "ArcLength",
    "LoadStepping",
    "Snapshot",
    "SteadyProblem",
    "TransientProblem",
]
