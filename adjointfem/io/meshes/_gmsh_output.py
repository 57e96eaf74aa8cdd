"""Write binary MSH 4.1. Each part of the groups is a geometric entity, so overlaps are kept."""

import struct
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._gathering import Tagged, WholeMesh
from ._gmsh import NODE_ORDERS, TYPES
from ._raw_mesh import Block, places_by_value

_TYPE_NUMBERS = {layout: number for number, layout in TYPES.items()}


class _Entity(NamedTuple):
    block: Block
    groups: list[int]


def write_gmsh(path: Path, mesh: WholeMesh) -> None:
    names: dict[tuple[int, int], str] = {}
    entities: list[_Entity] = []
    for tagged in (mesh.vertices, mesh.edges, mesh.facets, mesh.cells):
        entities += _entities(tagged, names)
    if bad := [name for name in names.values() if len(name.splitlines()) > 1 or "$End" in name]:
        raise ValueError(f"A Gmsh file cannot hold the name {bad[0]!r}. Write .xdmf instead.")
    lines = [f'{dim} {number} "{name}"\n' for (dim, number), name in names.items()]
    sections = {
        "MeshFormat": [b"4.1 1 8\n", struct.pack("=i", 1), b"\n"],
        "PhysicalNames": [f"{len(lines)}\n{''.join(lines)}".encode()],
        "Entities": _described(entities, mesh),
        "Nodes": _nodes(mesh, len(entities)),
        "Elements": _elements(entities),
    }
    with path.open("wb") as file:
        for name, body in sections.items():
            file.writelines([f"${name}\n".encode(), *body, f"$End{name}\n".encode()])


def _entities(tagged: Tagged, names: dict[tuple[int, int], str]) -> Iterator[_Entity]:
    """A group keeps its number if Gmsh allows that. Its name is added to `names`."""
    dim, groups_of = tagged.block.shape.dim, defaultdict(list)
    kept = {group.number for group in tagged.groups}
    spare = (number for number in count(1) if number not in kept)
    for name, given, tags in tagged.groups:
        number = given
        if number is None or not 0 < number < 2**31 or (dim, number) in names:
            number = next(spare)
        names[dim, number] = name
        for tag in tags:
            groups_of[tag].append(number)
    for tag, places in places_by_value(tagged.tags):
        for some in [places] if dim else places[:, None]:  # An entity of dimension 0 is one point.
            yield _Entity(tagged.block.rows(some), groups_of[tag])


def _described(entities: list[_Entity], mesh: WholeMesh) -> Iterator[bytes]:
    yield struct.pack("=4Q", *np.bincount([e.block.shape.dim for e in entities], minlength=4))
    for number, (block, groups) in enumerate(entities, 1):
        x = mesh.points[block.nodes.ravel()]
        box = [*x.min(axis=0), *x.max(axis=0)] if block.shape.dim else x[0]
        yield struct.pack(f"=i{len(box)}dQ{len(groups)}i", number, *box, len(groups), *groups)
        yield struct.pack("=Q", 0) if block.shape.dim else b""  # No entities bound it.
    yield b"\n"


def _nodes(mesh: WholeMesh, entity: int) -> Iterator[bytes]:
    total, dim = len(mesh.points), mesh.cells.block.shape.dim
    yield struct.pack("=4Q3iQ", 1, total, 1, total, dim, entity, 0, total)
    yield np.arange(1, total + 1, dtype=np.uint64).tobytes()
    yield mesh.points.tobytes() + b"\n"


def _elements(entities: list[_Entity]) -> Iterator[bytes]:
    total, start = sum(len(entity.block.nodes) for entity in entities), 0
    yield struct.pack("=4Q", len(entities), total, 1, total)
    for number, ((shape, nodes), _) in enumerate(entities, 1):
        size, width = nodes.shape
        yield struct.pack("=3iQ", shape.dim, number, _TYPE_NUMBERS[shape, width], size)
        order = np.argsort(shape.columns(NODE_ORDERS.get(shape), width))
        rows = 1 + np.column_stack([start + np.arange(size), nodes[:, order]])
        yield rows.astype(np.uint64).tobytes()
        start += size
    yield b"\n"
