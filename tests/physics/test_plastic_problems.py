"""Plastic bodies: Newton's order, collapse, motion, and derivatives through unloading."""

import adjointfem as af
from adjointfem.physics import solid
from adjointfem.solvers import newton
from mpi4py import MPI
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

pytestmark = pytest.mark.parallel


class Block:
    """A unit body of uneven density, clamped at x = 0. Its other end is pulled and pushed back."""

    def __init__(self, dimension, scheme=None, cells=None, **options):
        self.mesh = domain = {
            1: lambda: cases.interval(5),
            2: lambda: cases.square(cells or 3),
            3: lambda: mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 1, mesh.CellType.hexahedron),
        }[dimension]()
        V = fem.functionspace(domain, ("Lagrange", 1, (dimension,) if dimension > 1 else ()))
        u, v, self.dx = af.State(V), ufl.TestFunction(V), ufl.dx(domain)
        rho = cases.field(domain, ("DG", 0), lambda x: 0.8 + 0.1 * np.sin(5 * x[0] + 3 * x[1]))
        constants = [fem.Constant(domain, value) for value in (200.0, 1.0, 1.8, 25.0)]
        E, start, saturation, rate = constants
        self.controls, hardening = [rho, *constants], solid.VoceHardening(rho * saturation, rate)
        if dimension == 1:
            steel = solid.UniaxialPlasticity(u, rho**3 * E, rho * start, hardening=hardening)
        else:
            plane = solid.PLANE_STRAIN if dimension == 2 else None
            elastic = solid.Isotropic(rho**3 * E, 0.3, plane=plane)
            steel = solid.J2Plasticity(u, elastic, rho * start, hardening=hardening)
        R = (steel.internal_work(v) + (solid.inertia(u, v, rho) if scheme else 0)) * self.dx
        stroke = 0.02 * (1 - ufl.cos(5.5 * af.Time(domain)))
        grip = af.DirichletBC(V.sub(0) if dimension > 1 else V, stroke, cases.side(domain, at=1))
        self.steel, self.problem = (
            steel,
            af.TransientProblem(
                R,
                [u, steel.history],
                [af.DirichletBC(V, 0, cases.side(domain)), grip],
                scheme=scheme or af.BDF(1),
                **{"times": np.linspace(0, 1, 11)} | options,
            ),
        )

    def functional(self):
        """Of the stress and of the internal variables."""
        steel, dx = self.steel, self.dx
        peak = af.KS(solid.von_mises(steel.stress), dx, rho=5)
        end = 10 * steel.equivalent_plastic_strain + steel.plastic_work + steel.strain_energy
        return af.ReducedFunctional(peak + af.AtEnd(end * dx), self.problem, self.controls)

    def assert_it_unloads_and_flows_again(self):
        mean, sums = fem.form(self.steel.equivalent_plastic_strain * self.dx), []
        self.problem.solve(callback=lambda _: sums.append(fem.assemble_scalar(mean)))
        gains = np.diff(self.mesh.comm.allreduce(np.array(sums)))
        assert gains[6] < 0.01 * min(gains[3], gains[9])


def assert_matches_central_differences(J, step=1e-5):
    """For each control alone, away from its first value. A longer step would cross a kink."""
    cases.move(J, 1.07)
    derivative, start = J.derivative(), [cases.values_of(m).copy() for m in J.controls]
    for i in range(len(start)):
        along = [m * d for m, d in zip(start, cases.direction_for(J, only=i), strict=True)]
        ahead, behind = (
            J([m + h * d for m, d in zip(start, along, strict=True)]) for h in (step, -step)
        )
        difference = (ahead - behind) / (2 * step)
        assert abs(difference) > 1e-3
        assert cases.pair(derivative, along) == pytest.approx(difference, rel=1e-6)


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


@pytest.mark.parametrize(
    ("dimension", "scheme", "cells"),
    [
        thorough(2, None, None),
        thorough(2, None, 16),  # enough unknowns for lagged factors
        thorough(3, None, None),
        thorough(1, af.Newmark(), None),
        thorough(1, af.DIRK(2), None),
        thorough(2, af.GeneralizedAlpha(0.6), None),
        (1, None, None),
    ],
    ids=repr,
)
def test_derivatives_through_unloading_match_central_differences(dimension, scheme, cells):
    block = Block(dimension, scheme, cells, storage=af.Binomial(snapshots=2))
    assert_matches_central_differences(block.functional(), step=1e-6 if cells else 1e-5)
    block.assert_it_unloads_and_flows_again()


@pytest.mark.thorough
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_hessian_is_exact_from_a_start_with_no_stress(dimension):
    J = Block(dimension, storage=af.Binomial(snapshots=2)).functional()
    cases.move(J, 1.07)
    cases.assert_exact_hessian(J, step=4e-4)


@pytest.mark.parametrize("dimension", [thorough(2), thorough(3), 1])
def test_newton_converges_quadratically_in_a_plastic_step(dimension, monkeypatch):
    block = Block(dimension, times=[0, 0.5])
    solver = block.problem._model.binder.newton()
    solver._is_small, snes = False, solver._snes  # which keeps the residuals
    block.problem.solve()
    solution, first_guess = snes.getSolution().array_r.copy(), newton.first_guess
    assert cases.integral(block.steel.equivalent_plastic_strain * block.dx) > 0.01

    def residuals():
        snes.setConvergenceHistory(reset=True)
        block.problem.solve()
        return snes.getConvergenceHistory()[0].copy()

    # The yield force is about 1, so each of the last steps should double the digits.
    norms = residuals()
    digits = -np.log10(norms[norms > 1e-13][-3:])
    assert (digits[1:] > 1.8 * digits[:-1]).all()

    # The order itself is how one step's result scales with the error of its start.
    def step_from(error):
        def guess(*arguments, **options):
            start = first_guess(*arguments, **options)
            return start._replace(unknown=solution * (1 + error)) if start.norms.any() else start

        monkeypatch.setattr(newton, "first_guess", guess)
        return residuals()[:2]

    before, after = np.log(step_from(1e-4) / step_from(1e-5))
    assert after / before == pytest.approx(2, abs=0.02)


def loaded_bar(cells, load, times, *, density=None, modulus=None, scheme=None):
    """Of length 1, with E = 100 and a yield stress of 1. It is held at 0 and pulled at 1."""
    V = fem.functionspace(cases.interval(cells), ("Lagrange", 1))
    u, v, strength = af.State(V), ufl.TestFunction(V), fem.Constant(V.mesh, 1.0)
    H = fem.Constant(V.mesh, modulus or 0.0)
    steel = solid.UniaxialPlasticity(u, 100, strength, hardening=solid.LinearHardening(H))
    R = (steel.internal_work(v) + (solid.inertia(u, v, density) if density else 0)) * ufl.dx
    R += solid.traction(v, load(af.Time(V.mesh))) * ufl.ds
    held = [af.DirichletBC(V, 0, cases.side(V.mesh))]
    problem = af.TransientProblem(
        R, [u, steel.history], held, scheme=scheme or af.BDF(1), times=times
    )
    return problem, u, steel, [strength, H]


@pytest.mark.thorough
def test_a_load_past_the_limit_is_an_error_that_names_the_step():
    problem, u, *_ = loaded_bar(4, lambda t: t, [0, 0.5, 0.99, 1.01])
    with pytest.raises(af.SolverError, match=r"step 3 .*past what the body can carry"):
        problem.solve()
    assert not u.x.array.any()


@pytest.mark.thorough
def test_a_sudden_load_leaves_an_oscillator_with_the_set_that_energy_gives():
    """One cell is a mass on a spring. At the turn, F u = Y^2 / 2E + Y set, with u = Y / E + set."""
    F, times = 0.8, np.linspace(0, 0.7, 701)
    problem, _, steel, (strength, _) = loaded_bar(
        1, lambda t: F, times, density=3, scheme=af.Newmark()
    )
    J = af.ReducedFunctional(af.AtEnd(steel.plastic_strain[0, 0] * ufl.dx), problem, strength)
    assert J() == pytest.approx((F - 0.5) / (100 * (1 - F)), rel=5e-4)
    assert J.derivative() == pytest.approx(-(1 + (F / (1 - F)) ** 2) / 200, rel=5e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("is_sudden", "scheme"), [(True, af.BDF(1)), (False, af.Bossak())], ids=repr
)
def test_a_load_sends_an_elastic_and_a_plastic_wave_down_a_bar(is_sudden, scheme):
    """Each rise in stress adds itself, over its wave's impedance, to the speed of the end.

    A shock needs a scheme that does not overshoot, since plastic strain keeps what it is given.
    """
    H, end = 25.0, 0.07
    times, load = np.linspace(0, end, 201), lambda t: 2 if is_sudden else 2 * t / end
    problem, u, _, controls = loaded_bar(200, load, times, density=1, modulus=H, scheme=scheme)
    J = af.ReducedFunctional(af.AtEnd(af.Sensors(u, [1.0])), problem, controls)
    elastic, plastic = 1 / np.sqrt(100), np.sqrt(1 / 100 + 1 / H)
    # The integrals over time of the load, of its part over yield, and of 1 while it is over.
    impulse, excess, flowing = end * np.array([2, 1, 1] if is_sudden else [1, 1 / 4, 1 / 2])
    assert J() == pytest.approx(elastic * impulse + (plastic - elastic) * excess, rel=5e-3)
    slopes = [(elastic - plastic) * flowing, -excess / (2 * plastic * H**2)]
    assert cases.flat(J.derivative()) == pytest.approx(slopes, rel=2e-2)
