"""Meshes and measurements in; results and pictures out."""

from .measurements import Measurements, SensorPositions, read_measurements, read_sensor_positions
from .meshes import Domain, ShellDeck, read_mesh, read_shell_deck, write_mesh
from .results import (
    FieldSeries,
    load_fields,
    plot_fields,
    plot_history,
    save_fields,
    write_fields,
    write_history,
)

__all__ = [
    "Domain",
    "FieldSeries",
    "Measurements",
    "SensorPositions",
    "ShellDeck",
    "load_fields",
    "plot_fields",
    "plot_history",
    "read_measurements",
    "read_mesh",
    "read_sensor_positions",
    "read_shell_deck",
    "save_fields",
    "write_fields",
    "write_history",
    "write_mesh",
]
