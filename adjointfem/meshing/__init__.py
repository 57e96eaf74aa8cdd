"""A mesh's quality, new meshes for a design, and its surface as a file.

Making a mesh needs the extra ``adjointfem[mmg]``.
"""

from ._fitting import fit
from ._optimization import RemeshedResult, Setup, minimize
from ._quality import cell_quality, least_angle, least_quality
from ._refining import refine
from ._remeshing import remesh
from ._stl import write_stl

__all__ = [
    "RemeshedResult",
    "Setup",
    "cell_quality",
    "fit",
    "least_angle",
    "least_quality",
    "minimize",
    "refine",
    "remesh",
    "write_stl",
]
