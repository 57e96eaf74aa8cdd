"""Edges that are held by their vertices, and derivatives of line loads."""

import pickle

import adjointfem as af
import mesh_facts as facts
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian
from dolfinx import fem
from edge_cases import LINES, arched, cube, deck, held, hinge, nodes, rim
from msh_files import LINE, POINT, TETRAHEDRON, Entity, msh, save

pytestmark = pytest.mark.parallel


@pytest.mark.three_ranks
@pytest.mark.parametrize("suffix", [".inp", ".msh", ".xdmf", ".vtu"])
def test_the_vertices_of_a_group_of_edges_hold_it_whole(shared_path, suffix, caplog):
    path = shared_path / ("cube" + suffix)
    if suffix == ".inp":
        facts.put(path, deck(1, LINES))
    else:
        af.write_mesh(path, af.Domain(cube(), edges=LINES))
    domain = af.read_mesh(path)
    V = fem.functionspace(domain.mesh, ("Lagrange", 3))
    a, b = domain.vertices("hinge"), domain.vertices("rim")
    owned = b[b < domain.mesh.topology.index_map(0).size_local]
    for vertices in (b, owned, b[::-1].copy(), pickle.loads(pickle.dumps(b))):
        assert held(V, vertices, dim=0) == nodes(V, rim)
    for vertices in (domain.vertices(("hinge", "rim")), np.concatenate([a, b]), np.union1d(a, b)):
        assert held(V, vertices) == nodes(V, hinge) | nodes(V, rim)
    assert held(V, np.setdiff1d(np.union1d(a, b), b)) == nodes(V, hinge)
    assert not facts.notices(caplog)

    assert len(held(V, np.array(a), dim=0)) == 3
    assert "the nodes between them stay free" in facts.notices(caplog)[0]


def test_points_stay_points_beside_edges_of_the_same_number(shared_path):
    entities = [
        Entity(3, TETRAHEDRON, [range(4)]),
        Entity(1, LINE, [(0, 1)], (1,)),
        *(Entity(0, POINT, [(end,)], (1,)) for end in (0, 1)),
    ]
    domain = af.read_mesh(save(shared_path, msh(np.eye(4, 3, -1).tolist(), entities)))
    V = fem.functionspace(domain.mesh, ("Lagrange", 2))
    assert len(held(V, domain.vertices(1))) == 2
    assert held(V, domain.vertices("edges_1")) == nodes(V, hinge)


@pytest.mark.parametrize(
    "shape", ["tetrahedron", pytest.param("hexahedron", marks=pytest.mark.thorough)]
)
def test_derivatives_by_a_line_load_and_by_the_shape(shape):
    domain = arched(shape)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, f = af.State(V), ufl.TestFunction(V), fem.Function(V)
    f.interpolate(lambda x: 1 + x[0] + x[1])
    dx, dr = domain.dx(degree=2), domain.dr("rim", degree=3)
    R = ufl.inner(ufl.grad(u), ufl.grad(v)) * dx + (u - f) * v * dr
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, domain.edges("hinge"))])
    J = af.ReducedFunctional(u**2 * dr, problem, [f, af.Shape(domain.mesh)])
    assert_exact_derivative(J)
    if shape == "hexahedron":
        assert_exact_hessian(J)
