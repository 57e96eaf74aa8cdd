"""Nastran decks. Properties are regions, pressures boundaries, and constraints and sets node sets.

meshio's reader ignores coordinate systems, includes and sets.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import _shapes as shapes
from ._nastran_cards import Card, cards, read_bulk_data
from ._nastran_frames import Grids
from ._raw_mesh import (
    Block,
    Integers,
    Label,
    MeshError,
    Numbering,
    RawMesh,
    joined,
    places_by_value,
)

# Each card has its number, its property and then at most so many nodes.
_TYPES = {
    name: (shape, count)
    for shape, counts in {
        shapes.INTERVAL: {2: "CROD CBAR CBEAM CTUBE CONROD", 3: "CBEAM3"},
        shapes.TRIANGLE: {
            3: "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3",
            6: "CTRIA6 CTRIAX CTRAX6 CPLSTN6 CPLSTS6 CTRIAX6",
        },
        shapes.QUADRILATERAL: {
            4: "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4",
            8: "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8",
            9: "CQUAD CQUADX CQUAD9",
        },
        shapes.TETRAHEDRON: {10: "CTETRA"},
        shapes.PYRAMID: {13: "CPYRAM CPYRA"},
        shapes.PRISM: {15: "CPENTA"},
        shapes.HEXAHEDRON: {20: "CHEXA"},
    }.items()
    for count, names in counts.items()
    for name in names.split()
}
_NODE_ORDERS = {
    shapes.PRISM: "01 12 20 03 14 25 34 45 53",
    shapes.HEXAHEDRON: "01 12 23 30 04 15 26 37 45 56 67 74",
}
_ONLY_CELLS = ("CONROD", "CBEAM3")  # On shells and solids they make no groups.
_LIKE_CELLS = re.compile(r"C(TRI|QUAD|TET|PYR|PENT|HEX)")
_OTHER_ELEMENTS = re.compile(r"C(BUSH|ELAS|DAMP|MASS|ONM|GAP|WELD|FAST|BEND|VISC)|RB[AE]")

_FIRST_FIELD = r"\*?[ \t,]+(?P<number>\d{1,8})"
# The comments in which Femap, HyperMesh, ANSA and Patran keep names.
_NAMES = {
    "property": (
        r"\$ Femap.* Property (?P<number>\d+) : (?P<name>.*)",
        r'\$HMNAME PROP\w* +(?P<number>\d+) *"(?P<name>[^"\n]*)"',
        r"\$ANSA_NAME_COMMENT;(?P<number>\d+);P\w+;(?P<name>[^;\n]*)",
        r"\$ Elements and Element Properties for region : (?P<name>.*)\nP[A-Z]+" + _FIRST_FIELD,
    ),
    "spc": (
        r"\$ Femap.* Constraint Set (?P<number>\d+) : (?P<name>.*)",
        r'\$HMNAME LOADCOLS? +(?P<number>\d+) *"(?P<name>[^"\n]*)"',
        r"\$ Displacement Constraints of Load Set : (?P<name>.*)\nSPC1?" + _FIRST_FIELD,
    ),
    "pload": (
        r"\$ Femap.* Load Set (?P<number>\d+) : (?P<name>.*)",
        r'\$HMNAME LOADCOLS? +(?P<number>\d+) *"(?P<name>[^"\n]*)"',
    ),
    "set": (
        r'\$HMSET +(?P<number>\d+) +\d+ *"(?P<name>[^"\n]*)"',
        r"\$ANSA_NAME_COMMENT;(?P<number>\d+);SET\w*;(?P<name>[^;\n]*)",
    ),
}


def read_nastran(path: Path) -> RawMesh:
    bulk, by_name = read_bulk_data(path), defaultdict(list)
    for card in cards(bulk):
        by_name[card[0]].append(card)
    names = {
        (kind, int(match["number"])): match["name"].strip()
        for kind, patterns in _NAMES.items()
        for pattern in patterns
        for match in re.finditer(pattern, bulk)
    }
    located = Grids(by_name)
    grids, raw = located.numbering, RawMesh(located.points, may_have_shells=True)
    dim = max((_TYPES[name][0].dim for name in by_name if name in _TYPES), default=0)
    for name, some in by_name.items():
        if name in _TYPES and (dim == 1 or name not in _ONLY_CELLS):
            block, properties = _elements(some, grids)
            raw.elements.append(block)
            for number, places in places_by_value(properties):
                if number:
                    label = Label(block.shape.dim, names.get(("property", number)), number)
                    raw.groups[label].append(block.rows(places))
        elif _LIKE_CELLS.match(name):
            raise MeshError(f"{name} cards are not supported. Save it with the usual elements.")
    for kind, number, nodes in _node_sets(by_name, grids):
        label = Label(0, names.get((kind, number)) or f"{kind}_{number}", is_node_set=True)
        raw.groups[label].append(Block.of_points(nodes))
    for number, face in _loaded_faces(by_name, grids):
        raw.groups[Label(2, names.get(("pload", number)) or f"pload_{number}")].append(face)

    if others := [
        f"{len(some):,} {name}"
        for name, some in by_name.items()
        if (_TYPES[name][0].dim < dim if name in _TYPES else _OTHER_ELEMENTS.match(name))
    ]:
        raw.notices.append(f"these elements are no cells of the mesh: {', '.join(others)}.")
    return raw


def _elements(some: list[Card], grids: Numbering) -> tuple[Block, Integers]:
    """The elements of one card's name, and their properties, or 0 where that is left blank."""
    shape, count = _TYPES[some[0][0]]
    start = 1 if some[0][0] == "CONROD" else 2  # It has no property.
    rows = np.array([[c.integer(start + i) for i in range(1 + count)] for c in some], np.int64)
    rows[:, 0] *= start == 2
    order = shape.columns(_NODE_ORDERS.get(shape), count)
    nodes = rows[:, 1:][:, [0, 2, 4, 1, 3, 5] if some[0][0] == "CTRIAX6" else order]
    if not nodes[:, shape.corners :].any():
        nodes = nodes[:, : shape.corners]
    return grids.block(shape, nodes), rows[:, 0]


def _loaded_faces(by_name: dict[str, list[Card]], grids: Numbering) -> Iterator[tuple[int, Block]]:
    """PLOAD4 gives a face by two corners across it, or a tetrahedron's by the corner off it."""
    solids = {
        card.integer(1): card
        for name, (shape, _) in _TYPES.items()
        for card in by_name.get(name, [])
        if shape.dim == 3 and "PLOAD4" in by_name
    }
    faces: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
    for load in by_name.get("PLOAD4", []):
        if not (solid := solids.get(load.integer(2))):
            continue
        shape, first, second = _TYPES[solid[0]][0], load.integer(7), load.integer(8)
        sides = [[solid.integer(3 + corner) for corner in facet] for facet in shape.facets]
        if shape == shapes.TETRAHEDRON:
            sides = [side for side in sides if second not in side]
        elif across := [
            s for s in sides if len(s) == 4 and {first, second} in ({*s[::2]}, {*s[1::2]})
        ]:
            sides = across
        else:  # a triangle, by one corner of a prism or by an edge of a pyramid's base
            sides = [side for side in sides if len(side) == 3 and {first, second} - {0} <= {*side}]
        if len(sides) != 1:
            raise MeshError(f"a PLOAD4 names no face of the element {solid[1]}. Save it again.")
        faces[load.integer(1), len(sides[0])] += sides
    for (number, corners), rows in faces.items():
        yield number, grids.block(shapes.facet_shape(corners), np.array(rows))


def _node_sets(
    by_name: dict[str, list[Card]], grids: Numbering
) -> Iterator[tuple[str, int, Integers]]:
    numbers: dict[tuple[str, int], list[str]] = defaultdict(list)
    for card in by_name.get("SPC", []):
        numbers["spc", card.integer(1)] += [
            field for field in (card.text(2), card.text(5)) if field
        ]
    for card in by_name.get("SPC1", []):
        numbers["spc", card.integer(1)] += card[3:]
    for card in by_name.get("SET1", []):
        numbers["set", card.integer(1)] += card[2:]
    for card in by_name.get("SET3", []):
        if card.text(2) == "GRID":
            numbers["set", card.integer(1)] += card[3:]
    scalar_points = {field for card in by_name.get("SPOINT", []) for field in card[1:]}
    no_grids = scalar_points - {"THRU"} | {"", "SKIN"}
    for (kind, number), fields in numbers.items():
        singles, ranges = _listed([field for field in fields if field not in no_grids])
        if kind == "spc" or grids.has(singles):  # A SET1 may list elements instead.
            spans = [grids.between(first, last) for first, last in ranges]
            yield kind, number, joined([grids.places(singles), *spans])


def _listed(fields: list[str]) -> tuple[list[int], list[tuple[int, int]]]:
    """The single numbers, and the ranges "first THRU last", in which numbers may be missing."""
    singles: list[int] = []
    ranges, remaining = [], iter(fields)
    for field in remaining:
        if field == "THRU":
            ranges.append((singles.pop(), int(next(remaining, ""))))
        else:
            singles.append(int(field))
    return singles, ranges
