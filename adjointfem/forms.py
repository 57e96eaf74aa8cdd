"""States, time and boundary conditions, under the module path that programs may import."""

from .symbolic.history import InternalVariable, Previous
from .symbolic.rates import Dt
from .terms.boundary import DirichletBC
from .variables.series import TimeSeries
from .variables.shape import Shape
from .variables.state import Frequency, State, Time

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
