"""The numbers that everything is computed in."""

from typing import Any

import numpy as np
from dolfinx import default_scalar_type
from numpy.typing import NDArray

SCALAR = default_scalar_type

type Array = NDArray[Any]


def selection(entries: Array, size: int) -> Array:
    """An index for ascending entries: a mask if they are nearly all, as NumPy then copies runs."""
    if len(entries) < 0.9 * size:
        return entries
    mask = np.zeros(size, dtype=bool)
    mask[entries] = True
    return mask
