"""Design fields: functions that follow from the controls, each a link in a chain."""

from ._bases import Bezier, BSpline, Fourier
from ._cone import ConeFilter, MemberSize
from ._densities import RAMP, SIMP, Heaviside, densities
from ._filters import CellMeans, HelmholtzFilter
from ._level_sets import LevelSet, ball, bar, box, difference, half_space, intersection, union
from ._links import Field
from ._manufacturing import DrawDirection, Extrusion, Overhang
from ._motion import MeshMotion, displacement_space
from ._regions import FixedRegions
from ._symmetry import CyclicSymmetry, MirrorSymmetry

__all__ = [
    "RAMP",
    "SIMP",
    "BSpline",
    "Bezier",
    "CellMeans",
    "ConeFilter",
    "CyclicSymmetry",
    "DrawDirection",
    "Extrusion",
    "Field",
    "FixedRegions",
    "Fourier",
    "Heaviside",
    "HelmholtzFilter",
    "LevelSet",
    "MemberSize",
    "MeshMotion",
    "MirrorSymmetry",
    "Overhang",
    "ball",
    "bar",
    "box",
    "densities",
    "difference",
    "displacement_space",
    "half_space",
    "intersection",
    "union",
]
