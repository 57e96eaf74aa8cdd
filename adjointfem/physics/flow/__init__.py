"""Incompressible flow: the Stokes, Navier-Stokes and Brinkman equations, steady or transient.

``u`` and ``p`` are the velocity and the pressure, as two ``State``s or the parts of a mixed one
from ``ufl.split``. ``v`` and ``q`` are their test functions. The terms of a transient flow are
collective, as ``Dt`` is.
"""

from ._boundary import pressure, reaction_force, traction
from ._buoyancy import buoyancy
from ._equations import NavierStokes, Stokes
from ._spaces import equal_order_space, taylor_hood_space

__all__ = [
    "NavierStokes",
    "Stokes",
    "buoyancy",
    "equal_order_space",
    "pressure",
    "reaction_force",
    "taylor_hood_space",
    "traction",
]
