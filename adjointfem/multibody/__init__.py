"""Flexible multibody systems: rigid bodies, beams, shells and solids, with joints and loads.

A part joins its system as it is made, and the system makes an ordinary problem::

    system = multibody.System(gravity=(0, 0, -9.81))
    bob = multibody.RigidBody(system, mass=1.0, inertia=0.01, centre=(1, 0, 0))
    hinge = multibody.Revolute(system.ground, bob, (0, 0, 0), axis=(0, 1, 0))
    problem = system.transient(scheme=adjointfem.GeneralizedAlpha(0.8), times=times)

Points, axes and inertias are given as the system stands at the start, in global coordinates.
Rotations are unit quaternions, measured from there. Making a part is collective.
"""

from ._beams import Beam
from ._frames import Frame, MovingFrame
from ._joints import Fixed, Prismatic, Revolute, Spherical
from ._lines import line_mesh
from ._rigid import RigidBody, RigidMotion
from ._sections import Section, circular_section, rectangular_section
from ._shells import Shell
from ._solids import Solid
from ._springs import Damper, Spring
from ._system import System

__all__ = [
    "Beam",
    "Damper",
    "Fixed",
    "Frame",
    "MovingFrame",
    "Prismatic",
    "Revolute",
    "RigidBody",
    "RigidMotion",
    "Section",
    "Shell",
    "Solid",
    "Spherical",
    "Spring",
    "System",
    "circular_section",
    "line_mesh",
    "rectangular_section",
]
