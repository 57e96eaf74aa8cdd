"""What Python computes within a form: tables, sources at points, and the user's own code."""

from .operation import Operation
from .sources import PointSource
from .tabulated import Tabulated

__all__ = ["Operation", "PointSource", "Tabulated"]
