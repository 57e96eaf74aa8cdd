"""JAX and PyTorch, in both directions."""

from importlib import import_module

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import field, interval, side
from dolfinx import fem
from test_operation import FLUX, assert_alike, conducting
from ufl import dx

pytestmark = pytest.mark.parallel


@pytest.fixture(params=["jax", "torch"])
def framework(request):
    library = pytest.importorskip(request.param)
    if request.param == "jax":
        library.config.update("jax_enable_x64", True)
    return library, import_module(f"adjointfem.{request.param}")


def test_a_law_has_the_derivatives_that_were_derived_by_hand(framework):
    law = framework[1].operation(lambda g, w: (w[0] + w[1] * (g * g).sum(1)[:, None]) * g)
    assert_alike(conducting(law), conducting(af.Operation(*FLUX)))


def test_a_reduced_functional_is_differentiated_twice_there(framework):
    """Cells in series, with the conductivities ``exp(s x)``, under the flux c."""
    (library, bridge), rod = framework, interval(4)
    V, k, c = (
        fem.functionspace(rod, ("Lagrange", 1)),
        field(rod, ("DG", 0), lambda x: x[0]),
        fem.Constant(rod, 1.0),
    )
    u, v, centres = af.State(V), ufl.TestFunction(V), bridge.entries(k)
    problem = af.SteadyProblem(
        k * u.dx(0) * v.dx(0) * dx - c * v * ufl.ds, u, [af.DirichletBC(V, 0, side(rod))]
    )
    f = bridge.function(af.ReducedFunctional(u * ufl.ds, problem, [k, c]))
    if library.__name__ == "jax":

        def g(s):
            return f(library.numpy.exp(s * centres), 3.0)

        found = [library.jit(g)(0.7), library.jacfwd(g)(0.7), library.grad(library.grad(g))(0.7)]
        assert library.hessian(g)(0.7).item() == pytest.approx(found[2].item(), rel=1e-12)
    else:
        s = library.tensor(0.7, dtype=library.float64, requires_grad=True)
        found = [f(library.exp(s * library.tensor(centres)), 3.0)]
        for _ in range(2):
            found += library.autograd.grad(found[-1], s, create_graph=True)
    exact = [3 * np.mean((-centres) ** n * np.exp(-0.7 * centres)) for n in range(3)]
    assert [x.item() for x in found] == pytest.approx(exact, rel=1e-11)
    with pytest.raises(ValueError, match="shapes"):
        f(centres[:3], 1.0)
