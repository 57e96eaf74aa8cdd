"""Thin and moderately thick shells, linear or at large rotations, with folds and branches.

A field holds the displacement of the mesh and the rotation of the section, both in the global axes.
Terms are integrands, signed so that a residual is their sum::

    roof = shell.Shell(u, shell.Isotropic(210e9, 0.3, thickness=0.01))
    R = (roof.internal_work(v) + roof.pressure(v, 1e3)) * dx
"""

from ._fields import (
    clamped,
    displacement,
    function_space,
    load,
    rotation,
    simply_supported,
    symmetry,
)
from ._isotropic import Isotropic
from ._shell import Shell
from ._surfaces import surface_mesh

__all__ = [
    "Isotropic",
    "Shell",
    "clamped",
    "displacement",
    "function_space",
    "load",
    "rotation",
    "simply_supported",
    "surface_mesh",
    "symmetry",
]
