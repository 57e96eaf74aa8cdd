"""Time schemes as tables. This package needs NumPy alone."""

from .imex import IMEX
from .multistep import BDF, AdamsMoulton
from .newmark import Bossak, GeneralizedAlpha, Newmark
from .runge_kutta import DIRK, SSPRK, Gauss, Radau, RungeKutta
from .scheme import Scheme
from .split_part import SplitPart
from .splitting import Splitting
from .theta import Theta

__all__ = [
    "BDF",
    "DIRK",
    "IMEX",
    "SSPRK",
    "AdamsMoulton",
    "Bossak",
    "Gauss",
    "GeneralizedAlpha",
    "Newmark",
    "Radau",
    "RungeKutta",
    "Scheme",
    "SplitPart",
    "Splitting",
    "Theta",
]
