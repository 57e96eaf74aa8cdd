"""Transport, ``u_t + div(V u - D grad u) + R u = f``, by localized adjoint methods.

Their test functions solve the adjoint equation locally, so they keep sharp fronts and conserve
mass at any Courant or Péclet number.
"""

from ._conditions import Dirichlet, Jump, Neumann, Robin, TotalFlux
from ._ellam import ELLAM
from ._ledger import Ledger
from ._mixed import MixedTransport
from ._nodal import LocalizedAdjoint
from ._particles import GaussPoints, Lattice

__all__ = [
    "ELLAM",
    "Dirichlet",
    "GaussPoints",
    "Jump",
    "Lattice",
    "Ledger",
    "LocalizedAdjoint",
    "MixedTransport",
    "Neumann",
    "Robin",
    "TotalFlux",
]
