"""Plastic materials under uniform strain, against closed forms; and the input that they refuse."""

from itertools import pairwise

import adjointfem as af
from adjointfem.physics import solid
from mpi4py import MPI
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import quad
from scipy.special import lambertw

pytestmark = pytest.mark.parallel

E, NU, YIELD, MODULUS, SATURATION, RATE = 210e3, 0.3, 240.0, 9e3, 400.0, 60.0
MU, BULK = E / (2 * (1 + NU)), E / (3 * (1 - 2 * NU))
LAWS = {
    "none": (None, lambda a: YIELD),
    "linear": (solid.LinearHardening(MODULUS), lambda a: YIELD + MODULUS * a),
    "voce": (
        solid.VoceHardening(SATURATION, RATE),
        lambda a: YIELD + (SATURATION - YIELD) * (1 - np.exp(-RATE * a)),
    ),
}
# Load, unload and reverse, and reload: the strain at each turn, with five steps between turns.
TURNS = [0, 0.008, -0.006, 0.001]


def cycle(law, stiffness):
    """The stress, plastic strain and a of a bar at each level, each straight from the last turn."""
    rows = [(0.0, 0.0, 0.0)]
    for start, end in pairwise(TURNS):
        _, plastic, a0 = rows[-1]
        for strain in np.linspace(start, end, 6)[1:]:
            reach = abs(strain - plastic) + a0  # which is a + Y(a) / stiffness, if it flows
            if law == "voce":
                c = reach - SATURATION / stiffness
                z = RATE * (SATURATION - YIELD) / stiffness * np.exp(-RATE * c)
                a = c + lambertw(z).real / RATE
            else:
                a = (stiffness * reach - YIELD) / (stiffness + MODULUS * (law == "linear"))
            a = max(a, a0)
            now = plastic + np.sign(strain - plastic) * (a - a0)
            rows.append((stiffness * (strain - now), now, a))
    return np.transpose(rows)


def space(dimension):
    domain = {
        1: lambda: cases.interval(3),
        2: lambda: cases.square(2),
        3: lambda: mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1),
    }[dimension]()
    return fem.functionspace(domain, ("Lagrange", 1, (dimension,) if dimension > 1 else ()))


def held_all_round(V, value):
    dim = V.mesh.topology.dim - 1
    return af.DirichletBC(V, value, mesh.locate_entities_boundary(V.mesh, dim, lambda x: x[0] > -1))


def sampler(steel, quantities):
    """A function that gives a row of some scalars for each quadrature point, on every rank."""
    space = steel.history.function_space
    compiled = fem.Expression(ufl.as_vector(quantities), space.element.interpolation_points)
    cells = np.arange(space.mesh.topology.index_map(space.mesh.topology.dim).size_local)

    def sample():
        values = compiled.eval(space.mesh, cells.astype(np.int32)).reshape(-1, len(quantities))
        return np.vstack(space.mesh.comm.allgather(values))

    return sample


def follow(R, u, steel, bcs, quantities):
    """Some scalars through the cycle: by quantity, point and level."""
    sample, found = sampler(steel, quantities), []
    times = np.linspace(0, 3, 16)
    problem = af.TransientProblem(R, [u, steel.history], bcs, scheme=af.BDF(1), times=times)
    problem.solve(callback=lambda _: found.append(sample()))
    return np.transpose(found)


def assert_all_close(found, expected):
    for values, reference in zip(found, expected, strict=True):
        assert cases.relative_error(values, reference) < 1e-9


def each_law(*fast):
    return pytest.mark.parametrize(
        "law",
        [pytest.param(law, marks=() if law in fast else pytest.mark.thorough) for law in LAWS],
    )


@each_law("voce")
def test_a_bar_follows_a_cycle(law):
    V = space(1)
    u, v, strain = af.State(V), ufl.TestFunction(V), af.TimeSeries(V.mesh, range(4), TURNS)
    steel = solid.UniaxialPlasticity(u, E, YIELD, hardening=LAWS[law][0])
    # With no hardening, any cell could take all the flow. A spring alongside keeps it uniform.
    R = (steel.internal_work(v) + (law == "none") * E / 10 * u.dx(0) * v.dx(0)) * ufl.dx
    bcs = [held_all_round(V, strain * ufl.SpatialCoordinate(V.mesh)[0])]
    quantities = [steel.stress[0, 0], steel.plastic_strain[0, 0], steel.equivalent_plastic_strain]
    quantities += [steel.flow_stress, steel.strain_energy, steel.plastic_work]
    stress, plastic, a = cycle(law, E)
    flow = LAWS[law][1]
    energies = stress**2 / (2 * E), [quad(flow, 0, end)[0] for end in a]
    found = follow(R, u, steel, bcs, quantities)
    assert_all_close(found, [stress, plastic, a, flow(a), *energies])
    assert 0 < a[5] < a[10] < a[15]  # each leg flows


@each_law()
def test_a_cube_with_free_sides_follows_the_bars_cycle(law):
    V = space(3)
    u, v, strain = af.State(V), ufl.TestFunction(V), af.TimeSeries(V.mesh, range(4), TURNS)
    steel = solid.J2Plasticity(u, solid.Isotropic(E, NU), YIELD, hardening=LAWS[law][0])
    bcs = [af.DirichletBC(V.sub(i), 0, cases.side(V.mesh, i)) for i in range(3)]
    bcs.append(af.DirichletBC(V.sub(2), strain, cases.side(V.mesh, 2, at=1)))
    quantities = [steel.stress[2, 2], steel.plastic_strain[2, 2], steel.equivalent_plastic_strain]
    found = follow(steel.internal_work(v) * ufl.dx, u, steel, bcs, [*quantities, u[1].dx(1)])
    stress, plastic, a = cycle(law, E)
    assert_all_close(found, [stress, plastic, a, -NU * stress / E - plastic / 2])


@each_law()
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_strain_of_fixed_direction_follows_a_cycle(law, dimension):
    """With shear, a change in volume, and a thermal strain: the deviator is a bar of 3 mu."""
    V, G = space(dimension), np.zeros((3, 3))
    G[:dimension, :dimension] = np.array([[5, 3, 2], [1, -2, 4], [-6, 1, 3]])[
        :dimension, :dimension
    ]
    deviator = (G + G.T) / 2 - np.trace(G) / 3 * np.eye(3)
    G, deviator = np.array([G, deviator]) / np.sqrt(2 / 3 * np.sum(deviator**2))
    u, v, strain = af.State(V), ufl.TestFunction(V), af.TimeSeries(V.mesh, range(4), TURNS)
    plane, thermal = solid.PLANE_STRAIN if dimension < 3 else None, solid.ThermalExpansion(1e-5, 40)
    elastic = solid.Isotropic(E, NU, plane=plane, thermal=thermal)
    steel = solid.J2Plasticity(u, elastic, YIELD, hardening=LAWS[law][0])
    moved = strain * ufl.as_matrix(G[:dimension, :dimension]) * ufl.SpatialCoordinate(V.mesh)
    bcs = [held_all_round(V, moved if dimension > 1 else moved[0])]
    quantities = [steel.stress[at] for at in np.ndindex(3, 3)] + [steel.equivalent_plastic_strain]
    found = follow(steel.internal_work(v) * ufl.dx, u, steel, bcs, quantities)

    q, _, a = cycle(law, 3 * MU)
    dilation = np.trace(G) * np.interp(np.linspace(0, 3, 16), range(4), TURNS) - 3 * 40e-5
    stress = 2 / 3 * np.outer(deviator, q) + BULK * np.outer(np.eye(3), dilation)
    assert_all_close([found[:9], found[9]], [stress[:, None], a])


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.thorough)])
def test_on_any_path_the_stress_stays_in_the_yield_surface_and_flow_is_normal_to_it(dimension):
    V, shape, (hardening, flow) = space(dimension), (6, dimension, dimension), LAWS["voce"]
    u, path = af.State(V), af.TimeSeries(V.mesh, range(6), np.zeros(shape))
    elastic = solid.Isotropic(E, NU, plane=solid.PLANE_STRAIN if dimension == 2 else None)
    steel = solid.J2Plasticity(u, elastic, YIELD, hardening=hardening)
    R = steel.internal_work(ufl.TestFunction(V)) * ufl.dx
    bcs = [held_all_round(V, path * ufl.SpatialCoordinate(V.mesh))]
    problem = af.TransientProblem(R, [u, steel.history], bcs, scheme=af.BDF(1), times=range(6))
    tensors = [
        T[at] for T in (ufl.dev(steel.stress), steel.plastic_strain) for at in np.ndindex(3, 3)
    ]
    sample, flowed = sampler(steel, [*tensors, steel.equivalent_plastic_strain]), []

    @settings(max_examples=25)
    @given(arrays(int, shape, elements=st.integers(-99, 99)), st.sampled_from([1e-5, 1e-4, 1e-3]))
    def check(gradients, size):
        path.values[1:], found = size * gradients[1:], []
        problem.solve(callback=lambda _: found.append(sample()))
        s, plastic, a = np.split(np.array(found), [9, 18], axis=2)
        q, gain = np.sqrt(1.5 * (s**2).sum(axis=2, keepdims=True))[1:], np.diff(a, axis=0)
        excess = q / flow(a[1:]) - 1
        assert excess.max() < 1e-9
        assert gain.min() >= 0
        assert (excess[gain > 0] > -1e-9).all()
        normal = 1.5 * s[1:] / flow(a[1:])
        np.testing.assert_allclose(np.diff(plastic, axis=0), gain * normal, atol=1e-11)
        flowed.append(gain.any())

    check()
    assert sum(flowed) > 10


def test_the_history_is_small_and_its_rule_suits_the_element():
    for dimension, size in [(1, 2), (2, 4), (3, 6)]:
        elastic = solid.Isotropic(E, NU, plane=solid.PLANE_STRAIN if dimension < 3 else None)
        history = solid.J2Plasticity(af.State(space(dimension)), elastic, YIELD).history
        assert (history.ufl_shape, history.degree) == ((size,), 2)
    u = af.State(fem.functionspace(cases.interval(), ("Lagrange", 3)))
    assert solid.UniaxialPlasticity(u, E, YIELD).history.degree == 6
    assert solid.UniaxialPlasticity(u, E, YIELD, degree=4).history.degree == 4


def test_bad_input_is_refused():
    bar, sheet, cube = (af.State(space(dimension)) for dimension in (1, 2, 3))
    J2, elastic = solid.J2Plasticity, solid.Isotropic(E, NU)
    ply = solid.Anisotropic(
        solid.orthotropic(E1=9, E2=1, nu12=0.3, G12=1), plane=solid.PLANE_STRESS
    )
    uneven = solid.Isotropic(E, NU, thermal=solid.ThermalExpansion([1, 2, 3], 1))
    for call, error, message in [
        (lambda: J2(sheet, elastic, 1), ValueError, "PLANE_STRAIN"),
        (lambda: J2(sheet, ply, 1), TypeError, "isotropic elasticity"),
        (lambda: J2(cube, solid.NeoHookean(E, NU), 1), TypeError, "small strain"),
        (lambda: J2(cube, uneven, 1), ValueError, "one coefficient"),
        (lambda: J2(bar, elastic, 1), ValueError, "UniaxialPlasticity"),
        (lambda: J2(cube, solid.Isotropic(E, 0.5), 1), ValueError, "volume cannot change"),
        (lambda: J2(cube, elastic, 0), ValueError, "yield_stress must be positive"),
        (lambda: J2(cube, elastic, [1, 2]), ValueError, "yield_stress must be a scalar"),
        (lambda: J2(cube, elastic, 1, hardening=5), TypeError, "hardening must be"),
        (lambda: J2(cube, elastic, 3, hardening=solid.VoceHardening(2, 1)), ValueError, "softens"),
        (lambda: J2(cube, elastic, 1, degree=-1), ValueError, "degree"),
        (lambda: J2(fem.Function(cube.function_space), elastic, 1), TypeError, "must be a State"),
        (lambda: solid.UniaxialPlasticity(sheet, E, 1), ValueError, "for a bar"),
        (lambda: solid.UniaxialPlasticity(bar, -E, 1), ValueError, "E must be positive"),
        (lambda: solid.LinearHardening(-1), ValueError, "zero or positive"),
        (lambda: solid.VoceHardening(400, 0), ValueError, "rate must be positive"),
    ]:
        with pytest.raises(error, match=message):
            call()
