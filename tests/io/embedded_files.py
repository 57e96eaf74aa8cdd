"""A tube and a helix with exact measures, and files of them in every format."""

from typing import NamedTuple

import meshio
import numpy as np
from mesh_facts import on_root, put
from msh_files import Entity, msh

AROUND = 12  # cells in one turn
# meshio's name, Gmsh's number, and each node's place on a lattice of half cells
KINDS = {
    "line": (1, "00 20"),
    "line3": (8, "00 20 10"),
    "triangle": (2, "00 20 22"),
    "triangle6": (9, "00 20 22 10 21 11"),
    "quad": (3, "00 20 22 02"),
    "quad8": (16, "00 20 22 02 10 21 12 01"),
    "quad9": (10, "00 20 22 02 10 21 12 01 11"),
}


class Model(NamedTuple):
    """Its first half of cells is group 1 and the rest group 2; `rim` is 3, and point 0 is 4."""

    kind: str
    points: np.ndarray
    cells: np.ndarray
    rim: np.ndarray
    size: float
    rim_size: float

    @property
    def dim(self):
        return 1 if "line" in self.kind else 2

    @property
    def parts(self):
        """The dimension, the kind and the elements of each group."""
        rim_kind = ("vertex", "line", "line3")[self.rim.shape[1] - 1]
        halves = [(self.dim, self.kind, half) for half in np.split(self.cells, 2)]
        return [*halves, (self.dim - 1, rim_kind, self.rim), (0, "vertex", np.array([[0]]))]


def _offsets(kind):
    return np.array([[int(digit) for digit in word] for word in KINDS[kind][1].split()])


def _cell_length(is_curved, rise=0.0):
    """Of a chord of the unit circle that rises so far, or of the parabola through its middle."""
    chord, sag = np.hypot(2 * np.sin(np.pi / AROUND), rise), 1 - np.cos(np.pi / AROUND)
    slope = 4 * sag / chord
    return chord / 2 * (np.hypot(1, slope) + np.arcsinh(slope) / slope) if is_curved else chord


def tube(kind, layers=2):
    """Of radius 1, from z = 0 to 2, facing outward. Its rim is at z = 0."""
    z, angle = np.mgrid[0 : 2 : (2 * layers + 1) * 1j, 0 : 2 * np.pi : np.pi / AROUND]
    points = np.column_stack([np.cos(angle).ravel(), np.sin(angle).ravel(), z.ravel()])

    def elements(offsets, layers):
        return [
            (2 * k + some[:, 1]) * 2 * AROUND + (2 * i + some[:, 0]) % (2 * AROUND)
            for k in range(layers)
            for i in range(AROUND)
            for some in offsets
        ]

    offsets, is_curved = _offsets(kind), kind[-1].isdigit()
    cells = elements([offsets, 2 - offsets] if "triangle" in kind else [offsets], layers)
    rim = elements([_offsets("line3" if is_curved else "line")], 1)
    girth = AROUND * _cell_length(is_curved)
    return Model(kind, points, np.array(cells), np.array(rim), 2 * girth, girth)


def helix(kind, pitch=3.0):
    """One turn of radius 1, or with no pitch an open ring. Its rim is the last point."""
    turn = np.linspace(0, 1, 2 * AROUND + 1)
    points = np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn), pitch * turn])
    cells = 2 * np.arange(AROUND)[:, None] + _offsets(kind)[:, 0]
    length = AROUND * _cell_length(kind == "line3", pitch / AROUND)
    return Model(kind, points, cells, np.array([[2 * AROUND]]), length, 1)


def write(folder, model, form):
    """`form` is one of Gmsh's, a suffix, or a deck's suffix with the type of its elements."""
    suffix, _, detail = form.partition(" ")
    if suffix in ("2.2", "4.1"):
        entities = [
            Entity(dim, KINDS.get(kind, [15])[0], rows.tolist(), (number,))
            for number, (dim, kind, rows) in enumerate(model.parts, 1)
        ]
        return put(folder / "mesh.msh", msh(model.points.tolist(), entities, form=form))
    path = folder / f"mesh.{suffix}"
    if suffix in ("inp", "bdf"):
        return put(path, {"inp": _abaqus, "bdf": _nastran}[suffix](model, detail))
    if suffix in ("xml", "xdmf"):
        return put(path, {"xml": _dolfin, "xdmf": _xdmf}[suffix](model))
    blocks = [(kind, rows) for _, kind, rows in model.parts]
    tags = [np.full(len(rows), number) for number, (_, rows) in enumerate(blocks, 1)]
    mesh = meshio.Mesh(model.points, blocks, cell_data={"tags": tags})
    on_root(lambda: mesh.write(path))
    return path


def _line(*fields):
    return ",".join(map(str, fields)) + "\n"


def _abaqus(model, element):
    text = "*Node\n" + "".join(_line(i, *x) for i, x in enumerate(model.points, 1))
    cells = model.cells[:, [0, 2, 1]] if model.kind == "line3" else model.cells
    rows = [_line(i, *nodes + 1) for i, nodes in enumerate(cells, 1)]
    for name, half in enumerate(np.split(np.array(rows), 2), 1):
        text += f"*Element, type={element}, elset={name}\n{''.join(half)}"
    return text + "*Nset, nset=3\n" + _line(*np.unique(model.rim) + 1) + "*Nset, nset=4\n1\n"


def _nastran(model, element):
    text = "".join(_line("GRID", i, "", *x) for i, x in enumerate(model.points.round(15), 1))
    for i, nodes in enumerate(model.cells + 1):
        fields = [element, i + 1, 1 + 2 * i // len(model.cells), *nodes]
        text += _line(*fields[:9]) + _line("", *fields[9:]) * (len(fields) > 9)
    for number, nodes in ((3, np.unique(model.rim)), (4, [0])):
        text += f"$ Femap Constraint Set {number} : {number}\n"
        text += "".join(_line("SPC1", number, 123, node + 1) for node in nodes)
    return f"BEGIN BULK\n{text}ENDDATA\n"


def _xdmf(model):
    """A grid for each dimension, so that every rank reads a share."""

    def item(array):
        shape, text = (" ".join(map(str, some)) for some in (array.shape, array.ravel()))
        return f'<DataItem Format="XML" Dimensions="{shape}">{text}</DataItem>'

    names = {"vertex": "Polyvertex", "line": "Edge", "triangle": "Triangle", "quad": "Quad"}
    grids, numbered = "", list(enumerate(model.parts, 1))
    for dim in range(model.dim, -1, -1):
        some = [(number, kind, rows) for number, (d, kind, rows) in numbered if d == dim]
        rows = np.vstack([rows for _, _, rows in some])
        tags = np.concatenate([np.full(len(rows), number) for number, _, rows in some])
        name = names[some[0][1].rstrip("3689")]
        grids += (
            f'<Grid Name="{dim}"><Geometry>{item(model.points)}</Geometry>'
            f'<Topology Type="{name}" NodesPerElement="{rows.shape[1]}">{item(rows)}</Topology>'
            f'<Attribute Name="tags" Center="Cell">{item(tags)}</Attribute></Grid>'
        )
    return f"<Xdmf><Domain>{grids}</Domain></Xdmf>"


def _dolfin(model):
    """A facet is known by the corner opposite it, once the cell's vertices are sorted."""
    name, rim = ("interval", "triangle")[model.dim - 1], set(model.rim.ravel())
    vertices, cells, marks = [], [], [[], [], []]
    for i, (x, y, z) in enumerate(model.points):
        vertices.append(f'<vertex index="{i}" x="{x}" y="{y}" z="{z}"/>')
    for i, nodes in enumerate(model.cells):
        corners = " ".join(f'v{k}="{node}"' for k, node in enumerate(nodes))
        cells.append(f'<{name} index="{i}" {corners}/>')
        marks[model.dim].append((i, 0, 1 + 2 * i // len(model.cells)))
        for k, node in enumerate(sorted(nodes)):
            marks[0] += [(i, k, 4)] * (node == 0).item()
            if model.dim == 1:
                marks[0] += [(i, k, 3)] * (node in rim)
            else:
                marks[1] += [(i, k, 3)] * (set(nodes) - {node} <= rim)
    row = '<value cell_index="{}" local_entity="{}" value="{}"/>'
    domains = "".join(
        f'<mesh_value_collection type="uint" dim="{dim}">'
        f"{''.join(row.format(*mark) for mark in some)}</mesh_value_collection>"
        for dim, some in enumerate(marks)
    )
    return (
        f'<dolfin><mesh celltype="{name}" dim="3"><vertices>{"".join(vertices)}</vertices>'
        f"<cells>{''.join(cells)}</cells><domains>{domains}</domains></mesh></dolfin>"
    )
