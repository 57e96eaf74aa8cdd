"""What a run keeps of its steps for the backward sweep, and for a restart."""

from .restart import Restart
from .strategies import Binomial, InMemory, OnDisk, TwoLevel

__all__ = ["Binomial", "InMemory", "OnDisk", "Restart", "TwoLevel"]
