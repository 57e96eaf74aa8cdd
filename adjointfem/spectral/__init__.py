"""Linear problems that are solved by modes and harmonics, not by marching."""

from .modal import ModalProblem
from .periodic import PeriodicProblem
from .response import FrequencyResponse

__all__ = ["FrequencyResponse", "ModalProblem", "PeriodicProblem"]
