import ctypes
import sys
import zlib
from contextlib import nullcontext

import adjointfem as af
from adjointfem.io.meshes import _hdf5
from mpi4py import MPI
import mesh_facts as facts
import meshio
import numpy as np
import pytest
from dolfinx import fem, io, mesh
from mesh_facts import comm, on_root, put

pytestmark = pytest.mark.parallel

POINTS = np.array([(9.0, 9, 9), *((x, y, 2) for x in (0, 1, 3) for y in (0, 1))])
CELLS = np.array([(1, 3, 4), (1, 2, 4), (3, 5, 6), (3, 6, 4)])
ENDS = np.array([(2, 1), (5, 6)])


def tags_of(grid, dim, name, locators):
    grid.topology.create_connectivity(dim, grid.topology.dim)
    found = {tag: mesh.locate_entities(grid, dim, locator) for tag, locator in locators.items()}
    indices = np.concatenate(list(found.values()))
    values = np.repeat(list(found), [len(some) for some in found.values()]).astype(np.int32)
    tags = mesh.meshtags(grid, dim, np.sort(indices), values[np.argsort(indices)])
    tags.name = name
    return tags


def write_square(path, count=4):
    square = mesh.create_unit_square(comm, count, count)
    square.name = "a square"
    with io.XDMFFile(comm, path, "w") as file:
        file.write_mesh(square)
        for tags in (
            tags_of(square, 2, "parts", {0: lambda x: x[0] < 0.26, 7: lambda x: x[0] > 0.24}),
            tags_of(square, 1, "sides", {1: lambda x: x[0] < 1e-9, 2: lambda x: x[0] == 0.5}),
            tags_of(square, 0, "pins", {5: lambda x: x[0] + x[1] > 1.99}),
        ):
            file.write_meshtags(tags, square.geometry)
        file.write_function(fem.Function(fem.functionspace(square, ("DG", 0))), 0.0)
    return path


def write_meshio(path, points, cells, data_format="XML", **arrays):
    content = meshio.Mesh(points, cells, cell_data=arrays)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "h5py", sys)  # meshio imports it even where it has no use for it
        on_root(lambda: meshio.xdmf.write(path, content, data_format=data_format))
    return path


def test_dolfinx_mesh_and_tags_in_one_file(shared_path):
    domain = af.read_mesh(write_square(shared_path / "square.xdmf"))
    assert facts.regions(domain) == pytest.approx({"0": 0.25, "7": 0.75})
    assert (domain.boundary_names, domain.interface_names) == (("1",), ("2",))
    assert facts.positions(domain, domain.facets(2)) == [(0.5, y / 4) for y in range(5)]
    assert facts.point_groups(domain) == {"5": [(1, 1)]}


def test_each_rank_reads_only_its_share(shared_path, monkeypatch):
    path, rows, shares = write_square(shared_path / "square.xdmf", 8), _hdf5.Dataset.rows, []

    def counted(self, start, stop):
        shares.append(stop - start - self.shape[0] / comm.size)
        return rows(self, start, stop)

    monkeypatch.setattr(_hdf5.Dataset, "rows", counted)
    af.read_mesh(path)
    assert len(shares) == 8
    assert max(map(abs, shares)) < 1


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_grid_picks_a_mesh_with_its_tags(shared_path, encoding):
    path = shared_path / "two.xdmf"
    with io.XDMFFile(comm, path, "w") if encoding == "HDF5" else open_ascii(path) as file:
        for name, length in (("short", 1.0), ("long", 5.0)) if file else ():
            bar = mesh.create_interval(file.comm, 4, [0, length])
            bar.name = name
            file.write_mesh(bar)
            end = tags_of(bar, 0, f"{name} end", {int(length): lambda x, a=length: x[0] == a})
            file.write_meshtags(end, bar.geometry, f"/Xdmf/Domain/Grid[@Name='{name}']/Geometry")
    comm.barrier()
    assert facts.point_groups(af.read_mesh(path, grid="long")) == {"5": [(5,)]}
    assert af.read_mesh(path, grid="short").boundary_names == ("1",)
    with pytest.raises(ValueError, match=r"several meshes: 'short', 'long'.*grid="):
        af.read_mesh(path)
    with pytest.raises(ValueError, match=r"no mesh named 'Grid'.*'short', 'long'"):
        af.read_mesh(path, grid="Grid")


def open_ascii(path):
    """DOLFINx writes numbers into the XML only in serial."""
    if comm.rank:
        return nullcontext()
    return io.XDMFFile(MPI.COMM_SELF, path, "w", io.XDMFFile.Encoding.ASCII)


@pytest.mark.parametrize("data_format", ["XML", "Binary"])
def test_meshio_with_tags_in_a_second_file(shared_path, data_format):
    arrays = {"material": [[3, 3, 4, 4]], "density": [[1.0, 1.0, 2.0, 2.0]]}
    path = write_meshio(
        shared_path / "m.xdmf", POINTS, [("triangle", CELLS)], data_format, **arrays
    )
    tags = write_meshio(shared_path / "f.xdmf", POINTS, [("line", ENDS)], data_format, f=[[1, 2]])
    with pytest.raises(ValueError, match="tags="):
        af.read_mesh(path).ds(1)
    domain = af.read_mesh(path, tags=str(tags))
    assert facts.regions(domain) == pytest.approx({"3": 1, "4": 2})
    assert facts.positions(domain, domain.facets(2)) == [(3, 0), (3, 1)]


def test_tags_on_points_in_another_order(shared_path):
    path = write_meshio(shared_path / "m.xdmf", POINTS, [("triangle", CELLS)])
    turned = [("line", len(POINTS) - 1 - ENDS)]
    tags = write_meshio(shared_path / "f.xdmf", POINTS[::-1], turned, f=[[1, 2]])
    domain = af.read_mesh(path, tags=tags)
    assert facts.positions(domain, domain.facets(2)) == [(3, 0), (3, 1)]
    write_meshio(tags, 2 * POINTS, [("line", ENDS)], f=[[1, 2]])
    with pytest.raises(ValueError, match=r"f\.xdmf.*points that the mesh does not have"):
        af.read_mesh(path, tags=tags)


def test_two_arrays_of_tags_are_kept_apart(shared_path):
    path = write_meshio(shared_path / "m.xdmf", POINTS, [("triangle", CELLS)])
    files = [
        write_meshio(shared_path / f"{name}.xdmf", POINTS, [("line", ENDS)], f=[values])
        for name, values in (("heat", [1, 2]), ("load", [3, 1]))
    ]
    domain = af.read_mesh(path, tags=files)
    assert set(domain.boundary_names) == {"heat:1", "heat:2", "load:3", "load:1"}
    assert facts.positions(domain, domain.facets("load:1")) == [(3, 0), (3, 1)]
    with pytest.raises(ValueError, match="no boundary 1"):
        domain.ds(1)


def test_mixed_topology(shared_path):
    cells = [("line", ENDS), ("triangle", CELLS[:2]), ("quad", [(3, 5, 6, 4)]), ("vertex", [[6]])]
    arrays = {
        "gmsh:physical": [[1, 2], [1, 1], [2], [9]],
        "gmsh:geometrical": [[5, 6], [7, 7], [8], [1]],
    }
    domain = af.read_mesh(write_meshio(shared_path / "m.xdmf", POINTS, cells, **arrays))
    assert facts.regions(domain) == pytest.approx({"1": 1, "2": 2})
    assert facts.facet_groups(domain) == pytest.approx({"1": 1, "2": 1})
    assert facts.point_groups(domain) == {"9": [(3, 1)]}


LEGACY = """<?xml version="1.0"?>
<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh" GridType="Uniform">
  <Topology NumberOfElements="4" TopologyType="Triangle" NodesPerElement="3">
    <DataItem Dimensions="4 3" NumberType="UInt" Format="HDF">data.h5:/cells</DataItem></Topology>
  <Geometry GeometryType="XYZ">
    <DataItem Dimensions="7 3" Format="HDF">data.h5:/points</DataItem></Geometry>
</Grid>
<Grid Name="mesh" GridType="Uniform">
  <Topology NumberOfElements="2" TopologyType="PolyLine" NodesPerElement="2">
    <DataItem Dimensions="2 2" NumberType="UInt" Format="XML">2 1 5 6</DataItem></Topology>
  <Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
  <Attribute Name="f" AttributeType="Scalar" Center="Cell">
    <DataItem Dimensions="2 1" NumberType="UInt" Format="XML">18446744073709551615 4</DataItem>
  </Attribute>
</Grid></Domain></Xdmf>
"""


def legacy(folder, cells=CELLS, points=POINTS, text=LEGACY):
    on_root(lambda: _hdf5.write_datasets(folder / "data.h5", {"cells": cells, "points": points}))
    return put(folder / "legacy.XDMF", text)


def test_legacy_dolfin(shared_path):
    domain = af.read_mesh(legacy(shared_path))
    assert domain.mesh.geometry.dim == 2
    assert domain.mesh.geometry.index_map().size_global == 6
    assert domain.boundary_names == ("4",)
    assert facts.positions(domain, domain.facets(4)) == [(3, 0), (3, 1)]


def write_packed(path, arrays, chunk=(3, 2)):
    """As meshio does by default. The chunks are packed here, since HDF5 may lack gzip."""
    sizes, default = _hdf5._sizes, _hdf5._DEFAULT
    with _hdf5._Calls() as calls:
        calls.failure = OSError()
        file = calls.open("H5Fcreate", "H5Fclose", bytes(path), 2, default, default)
        creation = ctypes.c_int64.in_dll(_hdf5._library(), "H5P_CLS_DATASET_CREATE_ID_g")
        layout = calls.open("H5Pcreate", "H5Pclose", creation)
        calls.call("H5Pset_chunk", layout, 2, sizes(*chunk))
        calls.call("H5Pset_shuffle", layout)
        calls.call("H5Pset_deflate", layout, 4)
        for name, (shape, values) in arrays.items():
            kind = (_hdf5._type(values), calls.space(shape), default, layout, default)
            dataset = calls.open("H5Dcreate2", "H5Dclose", file, name.encode(), *kind)
            padded = np.pad(values, [(0, n) for n in chunk])
            for i in range(0, values.shape[0], chunk[0]):
                for j in range(0, values.shape[1], chunk[1]):
                    part = padded[i : i + chunk[0], j : j + chunk[1]].flatten()
                    data = zlib.compress(part.view(np.uint8).reshape(-1, 8).T.tobytes())
                    length = ctypes.c_size_t(len(data))
                    calls.call("H5Dwrite_chunk", dataset, default, 0, sizes(i, j), length, data)


def test_compressed_chunks(shared_path):
    path, arrays = legacy(shared_path), {"cells": ((4, 3), CELLS), "points": ((7, 3), POINTS)}
    on_root(lambda: write_packed(shared_path / "data.h5", arrays))
    domain = af.read_mesh(path)
    assert (facts.volume(domain), facts.surface(domain)) == pytest.approx((3, 8))

    arrays["cells"] = (10**12, 3), CELLS
    on_root(lambda: write_packed(shared_path / "data.h5", arrays))
    with pytest.raises(ValueError, match="would unpack to 24,000,000,000,000"):
        af.read_mesh(put(path, LEGACY.replace('"4 3"', f'"{10**12} 3"')))


FAULTS = {
    "point that the file does not list": {"cells": np.vstack([CELLS[:3], (3, 6, 7)])},
    "collapsed": {"cells": np.vstack([CELLS[:3], (2, 4, 6)])},
    "folded over": {"cells": np.vstack([CELLS[:3], (3, 5, 4)])},
    "does not hold the 4 x 3 numbers": {"cells": CELLS[:3]},
    "does not hold the 4000000000000 x 3": {"text": LEGACY.replace('"4 3"', '"4000000000000 3"')},
    "no sound dataset /other": {"text": LEGACY.replace("/cells", "/other")},
    "gone.h5, which is missing": {"text": LEGACY.replace("data.h5", "gone.h5")},
    "no facet of any cell": {"text": LEGACY.replace("2 1 5 6", "2 1 1 6")},
    "'Triangle_10' are not supported": {"text": LEGACY.replace('"Triangle"', '"Triangle_10"')},
    "cut short": {"text": LEGACY[:-9]},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_in_one_share_raises_on_all_ranks(shared_path, capfd, cause):
    with pytest.raises(ValueError, match=cause):
        af.read_mesh(legacy(shared_path, **FAULTS[cause]))
    assert not capfd.readouterr().err


def test_a_data_file_cut_short(shared_path, capfd):
    path, content = legacy(shared_path), (shared_path / "data.h5").read_bytes()
    for length in (0, 50, len(content) // 2, len(content) - 1):
        put(shared_path / "data.h5", content[:length])
        with pytest.raises(ValueError, match=r"data\.h5 is cut short"):
            af.read_mesh(path)
    assert not capfd.readouterr().err
