"""The quantities that a user wants derivatives of."""

from .algebra import Functional, compose
from .bare_forms import extend_forms
from .integrals import AtEnd, AtFrequency, AtTime, BandIntegral, TimeIntegral
from .maxima import KS, CVaR, InducedExponential, PNorm, smooth_maximum, smooth_minimum
from .misfit import Misfit
from .present import integrate
from .sensors import Sensors

extend_forms()

__all__ = [
    "KS",
    "AtEnd",
    "AtFrequency",
    "AtTime",
    "BandIntegral",
    "CVaR",
    "Functional",
    "InducedExponential",
    "Misfit",
    "PNorm",
    "Sensors",
    "TimeIntegral",
    "compose",
    "integrate",
    "smooth_maximum",
    "smooth_minimum",
]
