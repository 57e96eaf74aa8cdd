"""Results out: files for ParaView, pictures, histories, and fields that can be loaded again."""

from . import _notebook  # noqa: F401
from .history import plot_history, write_history
from .paraview import FieldSeries, write_fields
from .plotting import plot_fields
from .saving import load_fields, save_fields

__all__ = [
    "FieldSeries",
    "load_fields",
    "plot_fields",
    "plot_history",
    "save_fields",
    "write_fields",
    "write_history",
]
