"""Conditions that tie a problem's unknowns to each other."""

from .couplings import DistributedCoupling, RigidCoupling
from .slip import SlipBC
from .ties import PeriodicBC, Tie

__all__ = ["DistributedCoupling", "PeriodicBC", "RigidCoupling", "SlipBC", "Tie"]
