"""Frictionless contact, against a rigid shape or between two bodies, by Nitsche's method.

With the gap g and the pressure P that the body's own stress gives, the contact pressure is
``max(P - stiffness g, 0)``. That is exact whatever the stiffness, unlike a penalty, and needs no
multiplier, so it serves in steady and transient problems under any scheme::

    ball = contact.Rigid(u, contact.sphere(centre, radius), steel)
    R = steel.internal_work(u, v) * dx + ball.work(v) * ds("top")
"""

from ._pair import Pair
from ._rigid import Rigid, plane, sphere

__all__ = ["Pair", "Rigid", "plane", "sphere"]
