"""Each error must reach every rank, though only rank 0 reads."""

from adjointfem.io import read_mesh
import pytest
from msh_files import FORMATS, LINE, QUAD, TETRAHEDRON, TRIANGLE, Entity, msh, save, strip

pytestmark = pytest.mark.parallel

POINTS = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1)]
ONE_TRIANGLE = Entity(2, TRIANGLE, [(0, 1, 2)])


def of(*entities):
    return msh(POINTS, entities)


BAD_FILES = {
    "is empty": b"",
    "not a Gmsh mesh": bytes(range(256)),
    "saved before meshing": b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n",
    "is damaged": strip("2.2 text").replace(b"$Nodes\n9", b"$Nodes\n12"),
    "MSH 4 is not supported": strip().replace(b"4.1 0 8", b"4 0 8"),
    "partitioned": strip() + b"$PartitionedEntities\n2\n$EndPartitionedEntities\n",
    "more than one": strip() + strip(),
    "no cells": of(Entity(0, 15, [(0,)])),
    "put the domain itself in a physical group": of(
        Entity(1, LINE, [(0, 1), (1, 2), (2, 0)], (1,)), Entity(2, TRIANGLE, [])
    ),
    "collapsed": of(Entity(2, TRIANGLE, [(0, 1, 2), (0, 1, 4)])),
    "tangled": of(Entity(2, QUAD, [(0, 1, 3, 2)])),
    "more than two cells": of(Entity(2, TRIANGLE, [(0, 2, 1), (0, 2, 3), (0, 2, 4)])),
    "group '3' holds elements that are no facet": of(ONE_TRIANGLE, Entity(1, LINE, [(0, 3)], (3,))),
    "group '1' holds elements that are no facet": of(
        Entity(3, TETRAHEDRON, [(0, 1, 2, 5)]), Entity(2, QUAD, [(0, 1, 2, 3)], (1,))
    ),
    "does not list": of(ONE_TRIANGLE).replace(b"1 1 3 5\n", b"1 1 3 4\n"),
    "not finite": msh([(0, 0), (1, 0), (1, float("nan"))], [ONE_TRIANGLE]),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_the_error_names_the_file_and_the_cause(shared_path, cause):
    with pytest.raises(ValueError, match=rf"mesh\.msh: .*{cause}"):
        read_mesh(save(shared_path, BAD_FILES[cause]))


def test_a_missing_file(shared_path):
    with pytest.raises(FileNotFoundError, match=r"no mesh file at .*absent\.msh"):
        read_mesh(shared_path / "absent.msh")


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_cut_short_anywhere(shared_path, form):
    content = strip(form)
    for length in range(len(content) - 2, len("$MeshFormat\n"), -37):
        with pytest.raises(ValueError, match="cut short"):
            read_mesh(save(shared_path, content[:length]))
