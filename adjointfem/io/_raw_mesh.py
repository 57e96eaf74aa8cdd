"""What a mesh file holds, whatever its format."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


class MeshError(ValueError):
    """A file's content cannot be read as a mesh. The message gives the cause and the way out."""


@dataclass(frozen=True)
class Block:
    """Elements of one type that belong to the same groups."""

    type: str  # meshio's name, such as "triangle6"
    dim: int
    nodes: NDArray[np.int64]  # a row of point indices for each element, in VTK's order
    groups: tuple[int, ...]


@dataclass(frozen=True)
class RawMesh:
    """Unchecked elements of every dimension. An element may appear in several blocks."""

    points: NDArray[np.float64]
    blocks: list[Block]
    names: dict[tuple[int, int], str]  # by the group's dimension and number
