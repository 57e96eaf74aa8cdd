"""What is read once cannot be changed in silence."""

from pathlib import Path

import adjointfem as af
from adjointfem import design, multibody, transport, uncertainty
from adjointfem.physics import flow, solid, tensors
import numpy as np
import pytest
import ufl
from cases import interval, side
from dolfinx import fem


def test_an_assignment_with_no_effect_is_refused():
    domain, system = interval(2), multibody.System()
    rho = design.densities(domain)
    simp, total = design.SIMP(rho), af.AtEnd(rho * ufl.dx)
    for owner, name in [
        (simp, "penalty"),
        (design.HelmholtzFilter(rho, 0.1), "radius"),
        (total, "form"),
        (af.KS(rho, ufl.dx, rho=2), "rho"),
        (af.Misfit(rho * ufl.dx, 1.0), "weights"),
        (af.ReducedFunctional(total, [], rho), "controls"),
        (uncertainty.Groups(1), "count"),
        (system, "gravity"),
        (multibody.RigidBody(system, mass=1, inertia=1), "mass"),
    ]:
        with pytest.raises(AttributeError, match=f"{name} would have no effect. Make a new"):
            setattr(owner, name, 3.0)
    simp.name, simp.penalty.value = "stiffness", 2
    simp.update()
    assert (simp.name, simp.x.array) == ("stiffness", pytest.approx(0.25))


def test_a_label_of_the_users_own_is_kept_with_one_notice(caplog):
    total = af.AtEnd(design.densities(interval(2)) * ufl.dx)
    total.label = "mass"
    total.label += " in kg"
    assert total.label == "mass in kg"
    assert len(caplog.records) == 1


def test_problems_and_their_data_refuse_assignments_too():
    domain = interval(2)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, series = af.State(V), af.TimeSeries(domain, [0, 1])
    held = af.DirichletBC(V, series, side(domain))
    R = af.Dt(u) * ufl.TestFunction(V) * ufl.dx
    problem = af.TransientProblem(R, u, [held], scheme=af.BDF(1), times=[0, 1])
    for owner, names in [
        (problem, ["scheme", "initial", "times", "bcs", "petsc_options"]),
        (held, ["value", "space", "facets"]),
        (series, ["times", "values", "interpolation"]),
        (af.Sensors(u, [0.5]), ["points"]),
    ]:
        for name in names:
            with pytest.raises(AttributeError, match="no effect"):
                setattr(owner, name, 3.0)


def test_a_users_subclass_keeps_its_own_attributes():
    class Counted(af.ReducedFunctional):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.calls = 0

    rho = design.densities(interval(2))
    J = Counted(rho * ufl.dx, [], rho)
    J.calls += 1
    assert J.calls == 1


@pytest.mark.parametrize(
    ("make", "name", "given"),
    [
        (lambda a: solid.Anisotropic(a, tensors.VOIGT), "stiffness", np.eye(6)),
        (lambda a: solid.ThermalExpansion(a, 1.0), "coefficient", np.eye(3)),
        (lambda a: flow.Stokes(1.0, body_force=a), "body_force", np.ones(2)),
        (lambda a: transport.Dirichlet(1.0, a), "facets", np.arange(1, 3)),
        (transport.Jump, "facets", np.arange(1, 3)),
        (lambda a: multibody.RigidMotion(velocity=a), "velocity", np.ones(3)),
    ],
)
def test_an_array_that_is_read_once_is_a_read_only_copy(make, name, given):
    buffer = given.copy()
    kept = getattr(make(buffer), name)
    buffer *= 2
    assert np.array_equal(kept, given)
    with pytest.raises(ValueError, match="read-only"):
        kept[0] = 0


def test_a_copy_of_cells_is_still_no_list_of_facets():
    cells = af.read_mesh(Path(__file__).parents[1] / "meshes/plate_with_holes.msh").cells("plate")
    assert transport.Dirichlet(1.0, cells).facets.dim == 2


def test_the_rho_of_a_maximum_is_live_and_checked():
    domain = interval(2)
    field, rho = design.densities(domain), fem.Constant(domain, 1.0)
    J = af.ReducedFunctional(af.KS(field, ufl.dx, rho=rho), [], field)
    J([0.0, 1.0])
    rho.value = 4
    assert J() == pytest.approx(np.log((1 + np.exp(4)) / 2) / 4)
    rho.value = -1
    with pytest.raises(ValueError, match="rho must be"):
        J()
