"""Problems that are solved by modes and harmonics, not by marching."""

from .buckling import BucklingProblem
from .limit import LimitProblem
from .modal import ModalProblem
from .periodic import PeriodicProblem
from .response import FrequencyResponse

__all__ = [
    "BucklingProblem",
    "FrequencyResponse",
    "LimitProblem",
    "ModalProblem",
    "PeriodicProblem",
]
