"""Solids: elastic, viscoelastic and plastic materials, loads, and quantities of interest.

Terms are integrands, signed so that a residual is their sum::

    steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRESS)
    R = (solid.inertia(u, v, 7850) + steel.internal_work(u, v)) * dx + solid.traction(v, t) * ds

The displacement u has as many components as the mesh has dimensions; in 1-D it may be a scalar.
Stresses and strains are always 3 x 3. Integrals are per unit thickness in 2-D, and per unit area
in 1-D; on a domain from ``axisymmetric.revolve``, they are over the whole body. Terms with a time
derivative are collective, as ``Dt`` is.
"""

from ._anisotropic import Anisotropic, orthotropic
from ._finite_plasticity import FiniteJ2Plasticity
from ._hardening import LinearHardening, VoceHardening
from ._hyperelastic import Hyperelastic, NeoHookean, StVenantKirchhoff
from ._kinematics import AXISYMMETRIC, PLANE_STRAIN, PLANE_STRESS
from ._linear import Isotropic, ThermalExpansion
from ._loads import body_force, follower_pressure, inertia, pressure, traction
from ._plasticity import J2Plasticity, UniaxialPlasticity
from ._quantities import (
    displacement_magnitude,
    drucker_prager,
    external_compliance,
    internal_compliance,
    mass,
    von_mises,
)
from ._rubber import MooneyRivlin, Ogden, mixed, mixed_space
from ._viscoelastic import Prony, Viscoelastic

__all__ = [
    "AXISYMMETRIC",
    "PLANE_STRAIN",
    "PLANE_STRESS",
    "Anisotropic",
    "FiniteJ2Plasticity",
    "Hyperelastic",
    "Isotropic",
    "J2Plasticity",
    "LinearHardening",
    "MooneyRivlin",
    "NeoHookean",
    "Ogden",
    "Prony",
    "StVenantKirchhoff",
    "ThermalExpansion",
    "UniaxialPlasticity",
    "Viscoelastic",
    "VoceHardening",
    "body_force",
    "displacement_magnitude",
    "drucker_prager",
    "external_compliance",
    "follower_pressure",
    "inertia",
    "internal_compliance",
    "mass",
    "mixed",
    "mixed_space",
    "orthotropic",
    "pressure",
    "traction",
    "von_mises",
]
