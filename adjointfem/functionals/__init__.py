"""The quantities that a user wants derivatives of."""

from .integrals import AtEnd, AtTime, TimeIntegral

__all__ = ["AtEnd", "AtTime", "TimeIntegral"]
