"""What the tests ask of a mesh, without compiling a form."""

from adjointfem.io.meshes._description import measures
from mpi4py import MPI
import numpy as np
from dolfinx.mesh import entities_to_geometry, exterior_facet_indices

comm = MPI.COMM_WORLD


def put(path, content):
    """Collective, since all ranks may read the file."""
    comm.barrier()
    if comm.rank == 0:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    comm.barrier()
    return path


def on_root(work):
    if comm.rank == 0:
        work()
    comm.barrier()


def size(mesh, dim, entities):
    owned = entities[entities < mesh.topology.index_map(dim).size_local]
    return comm.allreduce(measures(mesh, dim, owned).sum())


def volume(domain):
    dim = domain.mesh.topology.dim
    return size(domain.mesh, dim, np.arange(domain.mesh.topology.index_map(dim).size_local))


def surface(domain):
    """Cells that do not fit together add to it."""
    topology = domain.mesh.topology
    return size(domain.mesh, topology.dim - 1, exterior_facet_indices(topology))


def cell_count(domain):
    return domain.mesh.topology.index_map(domain.mesh.topology.dim).size_global


def regions(domain):
    dim = domain.mesh.topology.dim
    return {name: size(domain.mesh, dim, domain.cells(name)) for name in domain.region_names}


def facet_groups(domain):
    dim, names = domain.mesh.topology.dim - 1, domain.boundary_names + domain.interface_names
    return {name: size(domain.mesh, dim, domain.facets(name)) for name in names}


def positions(domain, entities):
    """The sorted positions of the entities' nodes, on all ranks."""
    mesh = domain.mesh
    nodes = entities_to_geometry(mesh, entities.dim, entities).ravel()
    x = np.vstack(comm.allgather(mesh.geometry.x[nodes, : mesh.geometry.dim]))
    return sorted({tuple(point) for point in x.round(9).tolist()})


def point_groups(domain):
    return {name: positions(domain, domain.vertices(name)) for name in domain.point_names}


def notices(caplog):
    """What rank 0 was told. No other rank may have been told anything."""
    first, *others = comm.allgather(caplog.messages)
    assert not any(others)
    return first


def reference_nodes(corners, further):
    """The corners, and then for each word the mean of the corners that it lists."""
    means = [np.mean([corners[int(c)] for c in word], axis=0).tolist() for word in further.split()]
    return [tuple(node) for node in (*corners, *means)]
