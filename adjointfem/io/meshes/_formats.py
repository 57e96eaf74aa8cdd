"""Tell a file's format from its name, and check that against its content."""

import re
from enum import Enum
from pathlib import Path

from ._files import SAVE_AGAIN, read_bytes
from ._raw_mesh import MeshError


class Format(Enum):
    """A name, the suffixes, and what a line near the start of such a file begins with."""

    GMSH = "Gmsh", (".msh", ".msh2", ".msh4"), rb"\$MeshFormat"
    XDMF = "XDMF", (".xdmf", ".xmf"), rb"(<\?xml[^>]*>)?<Xdmf"
    VTU = "VTU", (".vtu",), rb"(<\?xml[^>]*>)?<VTKFile"
    DOLFIN = "DOLFIN XML", (".xml",), rb"(<\?xml[^>]*>)?<dolfin"
    ABAQUS = "Abaqus", (".inp",), rb"\*(heading|node|part|include)\b"
    NASTRAN = "Nastran", (".bdf", ".nas", ".dat", ".fem", ".blk"), rb"BEGIN +BULK|CEND|GRID\b"

    def __init__(self, title: str, suffixes: tuple[str, ...], start: bytes) -> None:
        self.title, self.suffixes = title, suffixes
        self.start = re.compile(rb"(?:^|\r)[ \t]*(?:" + start + b")", re.IGNORECASE | re.MULTILINE)


_OTHERS = {
    b"\x89HDF": "it is an HDF5 file. Give the .xdmf file that describes it.",
    b"# vtk DataFile": "it is a legacy VTK file. Save it as .vtu, in ParaView or with meshio.",
    b"(": "it seems to be a Fluent mesh. Export it for Nastran or Abaqus instead.",
    b"version https://git-lfs": "it is only a Git LFS pointer. Fetch it with git lfs pull.",
}


def format_of(path: Path) -> Format:
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file at {path.absolute()}. Check the path.")
    start = read_bytes(path, 2**16)
    if not start.strip() and len(start) < 2**16:
        raise MeshError(f"it is empty. {SAVE_AGAIN}")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    named = next((kind for kind in Format if suffix in kind.suffixes), None)
    seen = [kind for kind in Format if kind.start.search(start)]
    if named in seen:
        return named
    if seen:
        raise MeshError(
            f"its content is {seen[0].title}, which its suffix does not say. "
            f"Rename it to {path.stem}{seen[0].suffixes[0]}."
        )
    for signature, message in _OTHERS.items():
        if start.startswith(signature):
            raise MeshError(message)
    if named is None:
        known = ", ".join(f"{kind.title} ({kind.suffixes[0]})" for kind in Format)
        raise MeshError(f"it is in none of the formats that can be read: {known}.")
    return named
