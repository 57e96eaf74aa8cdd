"""The numbers that everything is computed in."""

from typing import Any

from dolfinx import default_scalar_type
from numpy.typing import NDArray

SCALAR = default_scalar_type

type Array = NDArray[Any]
