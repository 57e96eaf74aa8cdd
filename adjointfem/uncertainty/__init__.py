"""Statistics of a functional under uncertain constants, and their derivatives by the design."""

from ..ensembles import Groups
from ._chaos import PolynomialChaos
from ._distributions import Beta, LogNormal, Normal, Uniform

__all__ = ["Beta", "Groups", "LogNormal", "Normal", "PolynomialChaos", "Uniform"]
