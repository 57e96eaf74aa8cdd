"""States, time and boundary conditions; the analysis and compilation of UFL."""

from .boundary import DirichletBC
from .history import InternalVariable, Previous
from .series import TimeSeries
from .shape import Shape
from .state import Dt, Frequency, State, Time

__all__ = [
    "DirichletBC",
    "Dt",
    "Frequency",
    "InternalVariable",
    "Previous",
    "Shape",
    "State",
    "Time",
    "TimeSeries",
]
