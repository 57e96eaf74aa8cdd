"""Meshes and measurements in; results and pictures out."""

from .domain import Domain
from .history import plot_history
from .measurements import Measurements, SensorPositions, read_measurements, read_sensor_positions
from .paraview import FieldSeries, write_fields
from .plotting import plot_fields
from .reading import read_mesh

__all__ = [
    "Domain",
    "FieldSeries",
    "Measurements",
    "SensorPositions",
    "plot_fields",
    "plot_history",
    "read_measurements",
    "read_mesh",
    "read_sensor_positions",
    "write_fields",
]
