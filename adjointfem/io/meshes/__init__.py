"""Meshes with their named groups: read, made, described and written.

A format's reader gives each rank a `RawMesh`, which is empty on all but rank 0 unless the format is
read in parallel. From there one path, `_building`, checks, splits and distributes the cells.
"""

from .domain import Domain
from .reading import read_mesh
from .shell_deck import ShellDeck, read_shell_deck
from .writing import write_mesh

__all__ = ["Domain", "ShellDeck", "read_mesh", "read_shell_deck", "write_mesh"]
