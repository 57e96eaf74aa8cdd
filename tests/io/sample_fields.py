from xml.etree import ElementTree

from mpi4py import MPI
import meshio
from dolfinx import fem, mesh


def unit_mesh(shape, n=2, comm=MPI.COMM_WORLD):
    cell_type = mesh.to_type(shape)
    if shape == "interval":
        return mesh.create_unit_interval(comm, n)
    if shape in ("triangle", "quadrilateral"):
        return mesh.create_unit_square(comm, n, n, cell_type)
    return mesh.create_unit_cube(comm, n, n, n, cell_type)


def field(on, element, values):
    function = fem.Function(fem.functionspace(on, element))
    function.interpolate(values)
    return function


def steps(path):
    entries = ElementTree.parse(path).iter("DataSet")
    return {float(e.get("timestep")): meshio.read(path.parent / e.get("file")) for e in entries}
