"""A value and a derivative through each package, against closed forms.

There is one test for each package, by its name, and test_on_ranks.py sees that each passes on two
ranks too. They share two problems on a rod, so that few forms are compiled.
"""

from types import SimpleNamespace

import adjointfem as af
from adjointfem import design, inference, meshing, multibody, transport, uncertainty
from adjointfem.physics import heat
import numpy as np
import pytest
import ufl
from cases import by_position, interval, side, square
from dolfinx import fem
from ufl import dx

pytestmark = pytest.mark.parallel

CELLS, STEPS = 8, 5
TIMES = np.linspace(0, 1, STEPS + 1)
HEAT = 1 / 3 - 1 / (12 * CELLS**2)
"""The integral of the interpolant of x - x²/2, which solves -u'' = 1 with u(0) = u'(1) = 0."""


def rod(mesh=None):
    mesh = mesh or interval(CELLS)
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, v, k = af.State(V), ufl.TestFunction(V), fem.Constant(mesh, 1.0)
    return SimpleNamespace(mesh=mesh, u=u, v=v, k=k, held=[af.DirichletBC(V, 0, side(mesh))])


def heated(r, conductivity, **options):
    R = (conductivity * r.u.dx(0) * r.v.dx(0) - r.v) * dx
    return af.SteadyProblem(R, r.u, r.held, **options)


def decaying(r, **options):
    R, options = (af.Dt(r.u) + r.k * r.u) * r.v * dx, {"scheme": af.BDF(1)} | options
    return af.TransientProblem(R, r.u, times=TIMES, initial=1, **options)


def decayed(k):
    return (1 + k / STEPS) ** -STEPS


def slope(formula, k):
    return formula(k + 1e-30j).imag / 1e-30


def assert_follows(functional, problem, control, formula):
    """At two values of a control. For a field they are uniform, and its derivative is summed."""
    J = af.ReducedFunctional(functional, problem, control)
    for k in (0.5, 0.8):
        assert J(k) == pytest.approx(formula(k), rel=1e-9)
        derivative = J.derivative()
        found = by_position(derivative) if isinstance(derivative, fem.Function) else derivative
        assert np.sum(found) == pytest.approx(slope(formula, k), rel=1e-8)
    return J


def test_schemes():
    r = rod()
    problem = decaying(r, scheme=af.Theta(0.5))
    assert_follows(
        af.AtEnd(r.u * dx), problem, r.k, lambda k: ((2 * STEPS - k) / (2 * STEPS + k)) ** STEPS
    )


def test_variables():
    r = rod()
    series = af.TimeSeries(r.mesh, [0, 1], [0.0, 0.0])
    R = (af.Dt(r.u) - r.k**2 - series) * r.v * dx
    problem = af.TransientProblem(R, r.u, scheme=af.BDF(1), times=TIMES)
    J = af.ReducedFunctional(af.AtEnd(r.u * dx), problem, series)
    assert J([1.0, 3.0]) == pytest.approx(1 + np.mean(1 + 2 * TIMES[1:]), rel=1e-12)
    assert J.derivative().values == pytest.approx([0.4, 0.6], rel=1e-12)


def test_symbolic():
    r = rod()
    R = af.Dt(r.u) * r.v * dx + af.explicit(r.k * r.u * r.v * dx)
    problem = af.TransientProblem(R, r.u, scheme=af.IMEX(1), times=TIMES, initial=1)
    assert_follows(af.AtEnd(r.u * dx), problem, r.k, lambda k: (1 - k / STEPS) ** STEPS)


def test_assembly():
    r = rod()
    assert_follows(af.AtEnd(af.Sensors(r.u, [0.5])), heated(r, r.k), r.k, lambda k: 3 / 8 / k)


def test_linalg():
    r = rod()
    assert_follows(r.u * dx, heated(r, r.k, linear_solver=af.Multigrid()), r.k, lambda k: HEAT / k)

    def pade(z):
        return (1 - z / 3) / (1 + 2 * z / 3 + z**2 / 6)

    problem = decaying(r, scheme=af.Radau(3))
    assert_follows(af.AtEnd(r.u * dx), problem, r.k, lambda k: pade(k / STEPS) ** STEPS)


def test_engine():
    r = rod()
    problem = heated(r, 1 + r.k, load_stepping=af.LoadStepping(r.k))
    assert_follows(r.u * dx, problem, r.k, lambda k: HEAT / (1 + k))


def test_terms():
    r = rod()
    r.held = [af.DirichletBC(r.u.function_space, r.k**2, side(r.mesh))]
    assert_follows(r.u * dx, heated(r, r.k), r.k, lambda k: HEAT / k + k**2)


def test_conditions():
    r = rod()
    ends = af.PeriodicBC(r.u.function_space, side(r.mesh, at=1), lambda x: x - [[1], [0], [0]])
    problem = af.SteadyProblem((r.k * r.u.dx(0) * r.v.dx(0) - r.v) * dx, r.u, [*r.held, ends])
    assert_follows(r.u * dx, problem, r.k, lambda k: (HEAT - 1 / 4) / k)


def test_laws():
    r = rod()
    conductivity = af.Tabulated([0, 1], [1, 3])(r.k)
    assert_follows(r.u * dx, heated(r, conductivity), r.k, lambda k: HEAT / (1 + 2 * k))


def test_solvers():
    r = rod()
    r.u.x.array[:] = 1
    problem = af.SteadyProblem((r.u**3 - r.k) * r.v * dx, r.u)
    assert_follows(r.u * dx, problem, r.k, lambda k: k ** (1 / 3))


def test_storage():
    for storage in (af.Binomial(snapshots=1), af.OnDisk()):
        r = rod()
        assert_follows(af.AtEnd(r.u * dx), decaying(r, storage=storage), r.k, decayed)


def test_sweeps():
    r = rod()
    J = assert_follows(af.AtEnd(r.u * dx), decaying(r), r.k, decayed)
    assert J.tlm(1.0) == pytest.approx(slope(decayed, 0.8), rel=1e-10)
    curvature = (1 + 1 / STEPS) * decayed(0.8) / (1 + 0.8 / STEPS) ** 2
    assert J.hessian(1.0) == pytest.approx(curvature, rel=1e-10)


def test_problems():
    r = rod()
    problem = af.SteadyProblem((r.u.dx(0) * r.v.dx(0) - r.k**2 * r.v) * dx, r.u, r.held)
    assert_follows(problem.reaction(r.held[0]), problem, r.k, lambda k: -(k**2))


def test_functionals():
    r = rod()
    functional = af.AtEnd(af.Sensors(r.u, [0.9])) ** 2 / af.AtTime(r.u * dx, TIMES[1])
    assert_follows(functional, decaying(r), r.k, lambda k: decayed(k) ** 2 * (1 + k / STEPS))


def test_spectral():
    r, cosine = rod(), np.cos(np.pi / (2 * CELLS))
    R = (af.Dt(r.u, 2) * r.v + r.k * r.u.dx(0) * r.v.dx(0)) * dx
    modal = af.ModalProblem(R, r.u, r.held, modes=1)
    lowest = 6 * CELLS**2 * (1 - cosine) / (2 + cosine)
    assert_follows(modal.frequencies[0], modal, r.k, lambda k: np.sqrt(lowest * k) / (2 * np.pi))


def test_sensitivity():
    first = rod()
    second = rod(first.mesh)
    R = (af.Dt(second.u) + first.k * second.u) * second.v * dx
    cooling = af.TransientProblem(R, second.u, scheme=af.BDF(1), times=TIMES, initial=first.u)
    chain = [heated(first, first.k), cooling]
    J = assert_follows(af.AtEnd(second.u * dx), chain, first.k, lambda k: HEAT / k * decayed(k))
    assert af.taylor_test(J) == pytest.approx(2, abs=0.1)


def test_physics():
    r = rod()
    R = (heat.conduction(r.u, r.v, r.k) + heat.source(r.v, 1)) * dx
    assert_follows(r.u * dx, af.SteadyProblem(R, r.u, r.held), r.k, lambda k: HEAT / k)


def test_multibody():
    system = multibody.System()
    mass = fem.Constant(system.mesh, 1.0)
    body = multibody.RigidBody(system, mass=mass, inertia=1)
    body.apply_force((3, 0, 0))
    problem = system.transient(scheme=af.GeneralizedAlpha(0.7), times=TIMES)
    assert_follows(af.AtEnd(body.position[0] * system.dx), problem, mass, lambda m: 1.5 / m)


def test_design():
    r = rod()
    x = design.densities(r.mesh, 1.0)
    k = design.SIMP(design.CellMeans(design.HelmholtzFilter(x, 0.2)), penalty=3, void=0.1)
    assert_follows(r.u * dx, heated(r, k), x, lambda x: HEAT / (0.1 + 0.9 * x**3))


def test_transport():
    r = rod()
    ends = [transport.TotalFlux(r.k**2, side(r.mesh)), transport.TotalFlux(0, side(r.mesh, at=1))]
    problem = transport.ELLAM(r.u, ends, velocity=0.7, diffusivity=0.1, times=TIMES)
    assert_follows(af.AtEnd(r.u * dx), problem, r.k, lambda k: k**2)


def test_optimize():
    r = rod()
    miss = (af.AtEnd(r.u * dx) - decayed(2)) ** 2
    J = assert_follows(miss, decaying(r), r.k, lambda k: (decayed(k) - decayed(2)) ** 2)
    af.minimize(J, bounds=(0, 5), rtol=1e-9, progress=False)
    assert r.k.value == pytest.approx(2, rel=1e-6)


def test_uncertainty():
    r = rod()
    source = fem.Constant(r.mesh, 1.0)
    problem = af.SteadyProblem((r.k * r.u.dx(0) * r.v.dx(0) - source * r.v) * dx, r.u, r.held)
    inputs = {source: uncertainty.Normal(2, 0.25)}
    chaos = uncertainty.PolynomialChaos(r.u * dx, problem, inputs, order=1)
    assert_follows(chaos.mean + 4 * chaos.deviation, chaos, r.k, lambda k: 3 * HEAT / k)


def test_pyadjoint():
    bridge, r = pytest.importorskip("adjointfem.pyadjoint"), rod()
    J = bridge.as_pyadjoint(af.ReducedFunctional(r.u * dx, heated(r, r.k), r.k))
    assert J(J.wrap(0.8)) == pytest.approx(HEAT / 0.8, rel=1e-10)
    assert J.unwrap(J.derivative()) == pytest.approx(-HEAT / 0.8**2, rel=1e-10)


def test_io(shared_path):
    af.write_mesh(shared_path / "rod.xdmf", af.Domain(interval(CELLS)))
    r = rod(af.read_mesh(shared_path / "rod.xdmf").mesh)
    if r.mesh.comm.rank == 0:
        (shared_path / "log.csv").write_text("time,tip\n0,1\n1,2\n")
    r.mesh.comm.barrier()
    last = af.read_measurements(shared_path / "log.csv").values[-1, 0]
    problem = heated(r, r.k)
    miss = (af.AtEnd(r.u * dx) - last) ** 2
    assert_follows(miss, problem, r.k, lambda k: (HEAT / k - 2) ** 2)
    af.save_fields(shared_path / "u.npz", {"u": r.u})
    r.u.x.array[:] = 0
    af.load_fields(shared_path / "u.npz", {"u": r.u})
    assert af.integrate(r.u * dx) == pytest.approx(HEAT / 0.8, rel=1e-10)


def test_fusion():
    r, times = rod(), np.linspace(0, 1, 21)
    R = (af.Dt(r.u) + r.k * r.u) * r.v * dx
    problem = af.TransientProblem(R, r.u, scheme=af.BDF(1), times=times, initial=1)
    assert_follows(af.AtEnd(r.u * dx), problem, r.k, lambda k: (1 + k / 20) ** -20)


def test_ensembles():
    r = rod()
    factor = fem.Constant(r.mesh, 1.0)
    cases = af.Cases(r.u * dx, heated(r, r.k * factor), {factor: [1, 2, 4]})
    assert_follows(cases.total, cases, r.k, lambda k: 1.75 * HEAT / k)


def test_meshing():
    pytest.importorskip("mmgpy")
    new = meshing.remesh(af.Domain(square()), 0.2)
    shape = af.Shape(new.mesh)
    shape.interpolate(lambda x: 0.5 * x[:2])
    J = af.ReducedFunctional(1 * new.dx, [], shape)
    assert J() == pytest.approx(2.25)
    assert J.tlm(shape) == pytest.approx(1.5)


def test_inference():
    r = rod()
    prior = inference.NormalPrior(r.k, mean=0.5, deviation=0.1)
    assert_follows(prior.cost, heated(r, r.k), r.k, lambda k: (k - 0.5) ** 2 / 0.02)
    prediction = prior.predict(af.ReducedFunctional(af.AtEnd(r.u * dx), heated(r, r.k), r.k))
    assert prediction.deviation == pytest.approx(0.1 * HEAT / 0.5**2)
