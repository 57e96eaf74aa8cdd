"""Reduced functionals inside OpenMDAO's models."""

from importlib.util import find_spec

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import interval, side
from dolfinx import fem

pytestmark = [
    pytest.mark.parallel,
    pytest.mark.skipif(not find_spec("openmdao"), reason="an extra"),
]


@pytest.fixture
def rod(tmp_path, monkeypatch):
    """A flux q through four cells of areas a = s^2. The rise in temperature is q mean(1 / a)."""
    from adjointfem.openmdao import Component
    import openmdao.api as om

    monkeypatch.chdir(tmp_path)
    mesh = interval(4)
    V, a = (
        fem.functionspace(mesh, ("Lagrange", 1)),
        fem.Function(fem.functionspace(mesh, ("DG", 0))),
    )
    T, v, q = af.State(V), ufl.TestFunction(V), fem.Constant(mesh, 2.0)
    problem = af.SteadyProblem(
        a * T.dx(0) * v.dx(0) * ufl.dx - q * v * ufl.ds, T, af.DirichletBC(V, 0, side(mesh))
    )
    J = af.ReducedFunctional([T * ufl.ds, a * ufl.dx], problem, [a, q])
    model = om.Problem(reports=False)
    sizes = om.ExecComp("a = s**2", a=np.ones(4), s=np.array([1, 1.2, 1.4, 0.9]))
    model.model.add_subsystem("sizes", sizes, promotes=["*"])
    model.model.add_subsystem("rod", Component(J, ["a", "q"], ["rise", "mass"]), promotes=["*"])
    return om, model, J


@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_its_own_check_of_the_totals(rod, mode):
    from openmdao.utils.assert_utils import assert_check_totals

    _, model, _ = rod
    model.setup(mode=mode).run_model()
    model["q"] = 3
    model.run_model()
    assert model["rise"] == pytest.approx(3 * np.mean(model["s"] ** -2.0))
    checked = model.check_totals(
        ["rise", "mass"], ["s", "q"], form="central", step=1e-5, out_stream=None
    )
    assert_check_totals(checked, atol=1e-8, rtol=1e-8)
    np.testing.assert_allclose(
        model.compute_totals("rise", "s")["rise", "s"][0], -1.5 * model["s"] ** -3.0
    )


def test_its_driver_finds_the_uniform_rod(rod):
    om, model, _ = rod
    model.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-12, disp=False)
    model.model.add_design_var("s", lower=0.1, upper=5)
    model.model.add_objective("mass")
    model.model.add_constraint("rise", upper=0.5)
    model.setup().run_driver()
    np.testing.assert_allclose(model["s"], 2, rtol=1e-4)


def test_a_failed_solve_is_an_analysis_error_and_bad_names_are_refused(rod):
    om, model, J = rod
    model.setup()
    model["s"] = 0
    with pytest.raises(om.AnalysisError):
        model.run_model()
    with pytest.raises(ValueError, match="each of the 2 controls"):
        type(model.model.rod)(J, "a", ["rise", "mass"])
