"""States, time and boundary conditions; the analysis and compilation of UFL."""

from .boundary import DirichletBC
from .state import Dt, State, Time

__all__ = ["DirichletBC", "Dt", "State", "Time"]
