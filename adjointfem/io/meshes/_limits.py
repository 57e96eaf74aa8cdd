"""The sizes past which a file is refused. docs/meshes.md states them."""

from mpi4py import MPI

from ..._machine import total_memory
from ._raw_mesh import MeshError

MAX_BYTES = 2**36  # that one rank reads
MAX_GROUPS = 100_000
MAX_INCLUDE_DEPTH = 32
MAX_INCLUDES = 10_000
MAX_GROWTH = 250  # meshes compress about 10-fold, and a bomb 1000-fold or more
FREE_GROWTH_BYTES = 2**26


def check_size(size: float) -> None:
    """Refuse more bytes than one rank may read."""
    if size > FREE_GROWTH_BYTES and size > (limit := min(MAX_BYTES, total_memory(MPI.COMM_SELF))):
        raise MeshError(
            f"one rank would have to read {size / 2**30:.3g} GiB, and the limit here is "
            f"{limit / 2**30:.3g} GiB. Read a mesh that large from XDMF, on more machines."
        )


def check_growth(stored: int, unpacked: int) -> None:
    """Refuse data that unpacks to far more than any mesh would."""
    if unpacked > max(FREE_GROWTH_BYTES, MAX_GROWTH * stored):
        raise MeshError(
            f"{stored:,} of its bytes would unpack to {unpacked:,}, and the limit is "
            f"{MAX_GROWTH}-fold. If it is a sound mesh, save it without compression or includes."
        )


def check_includes(count: int, depth: int) -> None:
    if count > MAX_INCLUDES or depth > MAX_INCLUDE_DEPTH:
        raise MeshError(
            f"it is past the limit of {MAX_INCLUDES:,} includes, {MAX_INCLUDE_DEPTH} deep. "
            "Save it as one file."
        )


def check_group_count(count: int) -> None:
    if count > MAX_GROUPS:
        raise MeshError(f"it has {count:,} groups, and the limit is {MAX_GROUPS:,}. Merge some.")
