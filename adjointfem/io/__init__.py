"""Meshes in; results and pictures out."""

from adjointfem.io.domain import Domain
from adjointfem.io.paraview import FieldSeries, write_fields
from adjointfem.io.plotting import plot_fields
from adjointfem.io.reading import read_mesh

__all__ = ["Domain", "FieldSeries", "plot_fields", "read_mesh", "write_fields"]
