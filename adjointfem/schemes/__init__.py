"""Time schemes as tables. This package needs NumPy alone."""

from .dirk import DIRK
from .multistep import BDF, AdamsMoulton
from .newmark import Bossak, GeneralizedAlpha, Newmark
from .scheme import Scheme
from .theta import Theta

__all__ = [
    "BDF",
    "DIRK",
    "AdamsMoulton",
    "Bossak",
    "GeneralizedAlpha",
    "Newmark",
    "Scheme",
    "Theta",
]
