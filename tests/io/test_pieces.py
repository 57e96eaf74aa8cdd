"""Results that every rank writes."""

from xml.etree.ElementTree import parse

import adjointfem as af
from adjointfem.io.results._collection import read_collection
from mpi4py import MPI
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import mesh
from sample_fields import field, unit_mesh

pytestmark = pytest.mark.parallel


def pieces_of(path):
    index = parse(path)
    grids = [meshio.read(path.parent / piece.get("Source")) for piece in index.iter("Piece")]
    for tag, data in (("PPointData", grids[0].point_data), ("PCellData", grids[0].cell_data)):
        assert [array.get("Name") for array in index.find(f"*/{tag}")] == list(data)
    return grids


@pytest.mark.three_ranks
def test_the_pieces_hold_each_cell_once_with_its_values(shared_path):
    square = unit_mesh("triangle", 4)
    u = field(square, ("P", 2), lambda x: x[0] * x[1])
    af.write_fields(shared_path / "a.pvtu", {"u": u, "area": ufl.CellVolume(square)})
    grids = pieces_of(shared_path / "a.pvtu")
    assert len(grids) == MPI.COMM_WORLD.size
    assert sum(grid.cell_data["area"][0].sum() for grid in grids) == pytest.approx(1)
    for grid in grids:
        assert grid.point_data["u"] == pytest.approx(grid.points[:, 0] * grid.points[:, 1])


def test_a_series_in_pieces_skips_ranks_without_cells_and_can_go_on(shared_path):
    rod = mesh.create_unit_interval(MPI.COMM_WORLD, 1)
    u, path = field(rod, ("P", 1), lambda x: x[0]), shared_path / "a.pvd"
    for time in (1, 2):
        u.x.array[:] = time
        af.FieldSeries(path, {"u": u}, append=True, parallel=True).write(time)
    files = read_collection(path)
    assert list(files) == [1, 2]
    for time, file in files.items():
        [grid] = pieces_of(shared_path / file)
        assert np.array_equal(grid.point_data["u"], [time, time])
