"""Gmsh's MSH 2.2 and 4.1, text and binary.

meshio reads the nodes and elements. The groups are read here, because meshio keeps only one number
for each entity, drops a name that is used in two dimensions, and fails if some entities have no
group.
"""

import io
import re
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from ._raw_mesh import Block, MeshError, RawMesh

_SECTION_START = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_SAVE_AGAIN = "Save it again from Gmsh, as MSH 4.1 or 2.2."


def read_gmsh(path: Path) -> RawMesh:
    sections = _split_sections(path.read_bytes())
    try:
        return _parse(sections)
    except MeshError:
        raise
    except Exception as error:  # A damaged file can trip meshio in any way.
        raise MeshError(f"it is damaged ({error!r}). {_SAVE_AGAIN}") from error


def _split_sections(content: bytes) -> dict[str, bytes]:
    """The body of each `$Name ... $EndName`. meshio itself only warns of a missing end."""
    if not content.strip():
        raise MeshError(f"it is empty. {_SAVE_AGAIN}")
    sections, position = {}, 0
    while start := _SECTION_START.match(content, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = content.find(closing, start.end())
        if end < 0:
            raise MeshError(f"it is cut short inside ${name}. {_SAVE_AGAIN}")
        if name in sections and name in ("Nodes", "Elements"):
            raise MeshError(f"it has more than one ${name} section. {_SAVE_AGAIN}")
        sections[name] = content[start.end() : end]
        position = end + len(closing)
    if "MeshFormat" not in sections:
        raise MeshError(
            "it is not a Gmsh mesh (it has no $MeshFormat section). "
            "Open it in Gmsh and export the mesh as MSH 4.1 or 2.2."
        )
    if content[position:].strip():
        raise MeshError(f"it is cut short or damaged after ${name}. {_SAVE_AGAIN}")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise MeshError(
                f"it has no ${name} section, so it is cut short or was saved before meshing. "
                + _SAVE_AGAIN
            )
    return sections


def _parse(sections: dict[str, bytes]) -> RawMesh:
    version, encoding, size_bytes = sections["MeshFormat"].split()[:3]
    is_text = encoding == b"0"
    if version != b"4.1" and not version.startswith(b"2"):
        raise MeshError(f"MSH {version.decode()} is not supported. {_SAVE_AGAIN}")
    if "PartitionedEntities" in sections:
        raise MeshError("it is partitioned. Save it in one piece: it is distributed when read.")

    mesh = _read_nodes_and_elements(sections)
    if version == b"4.1":
        entities = sections.get("Entities")
        groups = _entity_groups(_reader(entities, is_text, int(size_bytes))) if entities else {}
        blocks = _blocks_by_entity(mesh, groups)
    else:
        blocks = _blocks_by_element_tag(mesh)
    return RawMesh(mesh.points, blocks, _group_names(sections.get("PhysicalNames", b"")))


def _read_nodes_and_elements(sections: dict[str, bytes]) -> meshio.Mesh:
    # meshio reads with numpy.fromfile, which needs a real file.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bare.msh"
        with path.open("wb") as file:
            for name in ("MeshFormat", "Nodes", "Elements"):
                file.writelines([f"${name}\n".encode(), sections[name], f"$End{name}\n".encode()])
        return meshio.gmsh.read(path)  # meshio.read would print and exit on an error.


def _blocks_by_entity(
    mesh: meshio.Mesh, groups: dict[tuple[int, int], tuple[int, ...]]
) -> list[Block]:
    """In MSH 4.1 a block is one geometric entity, which may be in any number of groups."""
    return [
        Block(cells.type, cells.dim, cells.data, groups.get((cells.dim, int(entity[0])), ()))
        for cells, entity in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)
    ]


def _blocks_by_element_tag(mesh: meshio.Mesh) -> list[Block]:
    """In MSH 2.2 an element is repeated for each of its groups, and tag 0 is no group."""
    all_tags = mesh.cell_data.get("gmsh:physical") or [np.zeros(len(c)) for c in mesh.cells]
    return [
        Block(cells.type, cells.dim, cells.data[tags == tag], (abs(int(tag)),) if tag else ())
        for cells, tags in zip(mesh.cells, all_tags, strict=True)
        for tag in np.unique(tags)
    ]


def _group_names(section: bytes) -> dict[tuple[int, int], str]:
    try:
        text = section.decode()
    except UnicodeDecodeError:
        text = section.decode("latin-1")
    rows = [line.split(maxsplit=2) for line in text.strip().splitlines()[1:]]
    return {(int(dim), int(number)): name.strip().strip('"') for dim, number, name in rows}


def _entity_groups(read: Callable[[str], int]) -> dict[tuple[int, int], tuple[int, ...]]:
    """The groups of each entity, by its dimension and number."""
    groups = {}
    for dim, count in enumerate([read("size") for _ in range(4)]):
        for _ in range(count):
            entity = read("int")
            for _ in range(6 if dim else 3):  # its bounding box or position
                read("double")
            # A minus sign means that the group holds the entity reversed.
            groups[dim, entity] = tuple(abs(read("int")) for _ in range(read("size")))
            for _ in range(read("size") if dim else 0):  # the entities that bound it
                read("int")
    return groups


def _reader(section: bytes, is_text: bool, size_bytes: int) -> Callable[[str], int]:
    """A function that takes the next "int" or "size" from the section, or skips a "double"."""
    words = iter(section.split())
    stream = io.BytesIO(section)
    codes = {"int": "=i", "size": "=Q" if size_bytes == 8 else "=I", "double": "=d"}

    def read(kind: str) -> int:
        code = codes[kind]
        value = (
            next(words) if is_text else struct.unpack(code, stream.read(struct.calcsize(code)))[0]
        )
        return 0 if kind == "double" else int(value)

    return read
