"""Small Gmsh files, written from the format's description without meshio or Gmsh."""

import struct
from collections import Counter
from typing import NamedTuple

from mpi4py import MPI
from dolfinx import fem

FORMATS = ["2.2 text", "2.2 binary", "4.1 text", "4.1 binary"]
POINT, LINE, TRIANGLE, QUAD, TETRAHEDRON, HEXAHEDRON, PRISM = 15, 1, 2, 3, 4, 5, 6


class Entity(NamedTuple):
    dim: int
    type: int  # Gmsh's number
    elements: list  # nodes count from 0
    groups: tuple = ()


def msh(points, entities, names=None, form="4.1 text"):
    version, encoding = form.split()
    binary = encoding == "binary"

    def row(codes, *values):
        if binary:
            return struct.pack("=" + codes, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    points = [(*point, 0, 0)[:3] for point in points]
    sections = {
        "MeshFormat": f"{version} {binary:d} 8\n".encode() + (row("i", 1) if binary else b"")
    }
    if names:
        lines = [f'{dim} {number} "{name}"\n' for (dim, number), name in names.items()]
        sections["PhysicalNames"] = f"{len(names)}\n{''.join(lines)}".encode()
    if version == "2.2":
        sections |= _version_2(points, entities, row, binary)
    else:
        sections |= _version_4(points, entities, row)
    return b"".join(
        f"${name}\n".encode()
        + body
        + (b"\n" if binary and name != "PhysicalNames" else b"")
        + f"$End{name}\n".encode()
        for name, body in sections.items()
    )


def _version_2(points, entities, row, binary):
    elements = []
    for tag, entity in enumerate(entities, 1):
        for group in entity.groups or [0]:
            for nodes in entity.elements:
                number = len(elements) + 1
                head = (entity.type, 1, 2, number) if binary else (number, entity.type, 2)
                values = (*head, abs(group), tag, *(node + 1 for node in nodes))
                elements.append(row("i" * len(values), *values))
    nodes = [row("iddd", number, *point) for number, point in enumerate(points, 1)]
    return {
        name: f"{len(rows)}\n".encode() + b"".join(rows)
        for name, rows in (("Nodes", nodes), ("Elements", elements))
    }


def _version_4(points, entities, row):
    entities = sorted(entities, key=lambda entity: entity.dim)
    counts = Counter(entity.dim for entity in entities)
    total = sum(len(entity.elements) for entity in entities)
    described = row("4Q", *(counts[dim] for dim in range(4)))
    elements, number = row("4Q", len(entities), total, 1, total), 0
    for tag, (dim, element_type, rows, groups) in enumerate(entities, 1):
        box = [0.5] * (6 if dim else 3)
        described += row(f"i{len(box)}dQ{len(groups)}i", tag, *box, len(groups), *groups)
        described += row("Qi", 1, -1) if dim else b""
        elements += row("iiiQ", dim, tag, element_type, len(rows))
        for nodes in rows:
            number += 1
            elements += row(f"{len(nodes) + 1}Q", number, *(2 * node + 1 for node in nodes))
    # The nodes get odd numbers only: the format allows gaps.
    count = len(points)
    nodes = row("4Q", 1, count, 1, 2 * count - 1) + row("iiiQ", entities[-1].dim, 1, 0, count)
    nodes += b"".join(row("Q", 2 * node + 1) for node in range(count))
    nodes += b"".join(row("ddd", *point) for point in points)
    return {"Entities": described, "Nodes": nodes, "Elements": elements}


def strip(form="4.1 text"):
    """[0, 3] x [0, 1] in three columns of two triangles, one of them clockwise; a stray point."""
    points = [(9, 9, 9), *((x, y) for x in range(4) for y in range(2))]

    def column(x):
        return [(2 * x + 1, 2 * x + 3, 2 * x + 4), (2 * x + 1, 2 * x + 2, 2 * x + 4)]

    entities = [
        Entity(0, POINT, [(0,)], (1,)),
        Entity(1, LINE, [(1, 2)], (1, 3)),
        Entity(1, LINE, [(7, 8)], (3, -2)),
        Entity(1, LINE, [(1, 3), (3, 5), (5, 7)], (7, 8)),
        Entity(1, LINE, [(3, 4)], (4,)),
        Entity(1, LINE, [(5, 6)], (4, 7)),
        Entity(1, LINE, [(0, 1)]),
        Entity(2, TRIANGLE, column(0), (1,)),
        Entity(2, TRIANGLE, column(1), (1, 2)),
        Entity(2, TRIANGLE, column(2), (2, 5)),
    ]
    names = {(1, 1): "left", (1, 2): "right", (1, 3): "both ends", (1, 4): "seams", (1, 6): "empty"}
    names |= {(0, 1): "probe", (2, 1): "left", (2, 2): "stål"}
    return msh(points, entities, names, form)


def save(folder, content):
    """Only rank 0 opens a mesh file, so the others need not wait for it."""
    path = folder / "mesh.msh"
    if MPI.COMM_WORLD.rank == 0:
        path.write_bytes(content)
    return path


def integrate(form):
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(form)))
