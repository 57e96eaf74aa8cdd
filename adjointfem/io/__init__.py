"""Meshes in; results and pictures out."""

from .domain import Domain
from .paraview import FieldSeries, write_fields
from .plotting import plot_fields
from .reading import read_mesh

__all__ = ["Domain", "FieldSeries", "plot_fields", "read_mesh", "write_fields"]
