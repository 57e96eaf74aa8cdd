"""The shapes of the elements in mesh files, with their nodes in VTK's order.

A node is written as the corners that it is the centre of: "01" is the middle of an edge. So any
format's order is a line of text, and the permutations follow from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Shape:
    """An element of first order has only the corners; a serendipity one, the edges' nodes too."""

    name: str
    dim: int
    corners: int
    _further_nodes: str = ""
    _facets: str = ""
    _mirror: str = ""

    @cached_property
    def nodes(self) -> list[frozenset[int]]:
        """The corners around each node of the second-order element."""
        further = [frozenset(word) for word in _words(self._further_nodes)]
        return [frozenset([corner]) for corner in range(self.corners)] + further

    @cached_property
    def facets(self) -> list[list[int]]:
        """Each facet's corners, all turning the same way. Abaqus numbers faces in this order."""
        return _words(self._facets)

    @property
    def mirror_image(self) -> list[int]:
        """The order of the nodes that turns the element inside out."""
        return self.nodes_of(self, _words(self._mirror)[0])

    def nodes_of(self, part: "Shape", corners: Sequence[int]) -> list[int]:
        """The nodes of the facet, or other part, that has these corners."""
        return [self.nodes.index(frozenset(corners[c] for c in node)) for node in part.nodes]

    def nodes_among(self, count: int) -> list[int]:
        """The nodes that are the centre of so many corners."""
        return [i for i, node in enumerate(self.nodes) if len(node) == count]

    def has_node_count(self, count: int) -> bool:
        return count in (self.corners, self.corners + len(self.nodes_among(2)), len(self.nodes))

    def columns(self, further_nodes: str | None, count: int) -> list[int]:
        """Where a format that lists the nodes after the corners otherwise has each of ours."""
        if further_nodes is None:
            return list(range(count))
        listed = self.nodes[: self.corners] + [frozenset(word) for word in _words(further_nodes)]
        return [listed.index(node) for node in self.nodes[:count]]


def _words(text: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in text.split()]


POINT = Shape("point", 0, 1)
INTERVAL = Shape("interval", 1, 2, "01", "0 1", "10")
TRIANGLE = Shape("triangle", 2, 3, "01 12 20", "01 12 20", "021")
QUADRILATERAL = Shape("quadrilateral", 2, 4, "01 12 23 30 0123", "01 12 23 30", "0321")
TETRAHEDRON = Shape("tetrahedron", 3, 4, "01 12 20 03 13 23", "012 031 132 230", "0213")
PYRAMID = Shape("pyramid", 3, 5, "01 12 23 30 04 14 24 34 0123", "0123 041 142 243 340")
PRISM = Shape("prism", 3, 6, "01 12 20 34 45 53 03 14 25 0143 1254 2035", "012 354 0341 1452 2530")
HEXAHEDRON = Shape(
    "hexahedron",
    3,
    8,
    "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    "0123 4765 0451 1562 2673 3740",
    "03214765",
)
SHAPES = (POINT, INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, PYRAMID, PRISM, HEXAHEDRON)
SIMPLICES = (POINT, INTERVAL, TRIANGLE, TETRAHEDRON)


def shape_with(dim: int, node_count: int) -> Shape | None:
    """No two shapes of one dimension can have the same number of nodes."""
    return next((s for s in SHAPES if s.dim == dim and s.has_node_count(node_count)), None)


def facet_shape(corners: int) -> Shape:
    return (POINT, INTERVAL, TRIANGLE, QUADRILATERAL)[corners - 1]
