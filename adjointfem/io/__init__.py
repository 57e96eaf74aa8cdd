"""Meshes in; results and pictures out."""

from .domain import Domain
from .history import plot_history
from .paraview import FieldSeries, write_fields
from .plotting import plot_fields
from .reading import read_mesh

__all__ = ["Domain", "FieldSeries", "plot_fields", "plot_history", "read_mesh", "write_fields"]
