"""Statistics of a functional under uncertain constants, and their derivatives by the design."""

from ..ensembles import Groups
from ._chaos import PolynomialChaos
from ._distributions import Beta, Discrete, Gamma, LogNormal, Normal, Uniform
from ._fields import RandomField
from ._monte_carlo import MonteCarlo

__all__ = [
    "Beta",
    "Discrete",
    "Gamma",
    "Groups",
    "LogNormal",
    "MonteCarlo",
    "Normal",
    "PolynomialChaos",
    "RandomField",
    "Uniform",
]
