"""The quantities that a user wants derivatives of."""

from .algebra import Functional, compose
from .integrals import AtEnd, AtTime, TimeIntegral
from .maxima import KS, CVaR, InducedExponential, PNorm
from .sensors import Misfit, Sensors

__all__ = [
    "KS",
    "AtEnd",
    "AtTime",
    "CVaR",
    "Functional",
    "InducedExponential",
    "Misfit",
    "PNorm",
    "Sensors",
    "TimeIntegral",
    "compose",
]
