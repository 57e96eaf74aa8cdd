"""Each condition and law, in each kind of problem, by each kind of control at once."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, field, side, square
from dolfinx import fem, mesh
from ufl import dx, grad, inner, sym

pytestmark = [pytest.mark.parallel, pytest.mark.thorough]

SOFTPLUS = af.Operation(
    lambda a: np.log1p(np.exp(a)),
    *[lambda a, b: b / (1 + np.exp(-a))] * 2,
    lambda a, b, w: b * w / (2 + 2 * np.cosh(a)),
)


def shifted(x):
    return x - [[1], [0], [0]]


def conditions(name, V, g):
    """``g`` is a vector of controls."""
    domain, right = V.mesh, side(V.mesh, at=1)
    match name:
        case "periodic":
            height = field(domain, ("Lagrange", 1), lambda x: x[1])
            return [af.PeriodicBC(V, right, shifted, offset=g * height)]
        case "rigid":
            return [af.RigidCoupling(V, side(domain, 1, 1), displacement=(g[0], None))]
        case "distributed":
            return [af.DistributedCoupling(V, right, rotation=g[1])]
        case "slip":
            return [af.SlipBC(V, side(domain, 1, 1), g)]
        case "bounds":
            return [af.Bounds(V.sub(1), lower=-0.3 * g[0])]
    return []


@pytest.mark.parametrize("kind", ["steady", "transient", "modal"])
@pytest.mark.parametrize(
    "name", ["periodic", "rigid", "distributed", "slip", "bounds", "tie", "laws"]
)
def test_all_derivatives_are_exact(name, kind):
    domain = square(3)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v, g = af.State(V), ufl.TestFunction(V), fem.Constant(domain, [0.1, 0.05])
    E = field(square(2) if name == "laws" else domain, ("Lagrange", 1), lambda x: 2 + x[0])
    controls, states, stiffness = [E, af.Shape(domain)], u, E
    load = fem.Constant(domain, [0.3, -1.0])
    if kind == "transient":
        load = af.TimeSeries(domain, [0, 1], [[0.3, -1.0], [0.1, -3.0]])
    forces, mass = inner(load, v) * dx, inner(af.Dt(u, 2), v) * dx
    if name == "laws":
        rows, place = fem.Constant(domain, [1.0, 2, 4]), fem.Constant(domain, [0.45, 0.7])
        table = af.Tabulated([-20, 1, 20], rows, interpolation="monotone")
        stiffness = table(SOFTPLUS(af.Transfer(E, fem.functionspace(domain, ("DG", 0)))))
        forces, mass = (
            af.PointSource(v, place, load),
            af.lumped(stiffness * mass.integrals()[0].integrand() * dx),
        )
        controls += [rows] + [place] * (kind != "modal")
    R = stiffness * inner(sym(grad(u)), grad(v)) * dx
    bcs = [af.DirichletBC(V, 0, side(domain, 1, 0)), *conditions(name, V, g)]
    if name == "tie":
        cap = mesh.create_rectangle(domain.comm, [[0, 1], [1, 1.5]], [4, 2])
        W = fem.functionspace(cap, ("Lagrange", 1, (2,)))
        w, z = af.State(W), ufl.TestFunction(W)
        R, states = R + inner(sym(grad(w)), grad(z)) * dx, [u, w]
        mass += inner(af.Dt(w, 2), z) * dx
        bcs.append(af.Tie(W, side(cap, 1, 1), side(domain, 1, 1), other_space=V, offset=g))
    if kind != "modal":
        controls += [load] + [g] * (name != "laws")
    if kind == "steady":
        problem, cost = af.SteadyProblem(R - forces, states, bcs), u[0] * u[1] ** 2 * dx
    elif kind == "transient":
        options = {"scheme": af.BDF(2), "times": np.linspace(0, 1, 5)}
        problem = af.TransientProblem(mass + R - forces, states, bcs, **options)
        cost = af.TimeIntegral(u[1] ** 3 * dx)
    else:
        problem = af.ModalProblem(mass + R, states, bcs, modes=1)
        mode = problem.modes[0][0] if name == "tie" else problem.modes[0]
        cost = problem.eigenvalues[0] ** 3 * mode[0] ** 2 * dx
    J = af.ReducedFunctional(cost, problem, controls)
    assert_exact_derivative(J, 1e-7, step=1e-4)
    assert_exact_hessian(J, step=2e-3 if kind == "modal" else 5e-4)
