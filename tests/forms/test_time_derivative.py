import adjointfem as af
import pytest
import ufl
from basix.ufl import element, mixed_element
from cases import integral, square
from dolfinx import fem
from ufl import grad, inner


def test_the_chain_rule_reaches_parts_gradients_and_time():
    domain = square(2)
    parts = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    w, t = af.State(fem.functionspace(domain, mixed_element(parts))), af.Time(domain)
    t.value = 0.7
    for k, jet in enumerate((w, af.Dt(w), af.Dt(w, 2))):
        jet.x.array[:] = [(i * (k + 2)) % 7 / 7 for i in range(jet.x.array.size)]
    (u, p), (du, dp), (ddu, ddp) = (ufl.split(af.Dt(w, k)) for k in range(3))
    pairs = [
        (af.Dt(u), du),
        (af.Dt(grad(u), 2), grad(ddu)),
        (af.Dt(ufl.sin(t) * p**2), ufl.cos(t) * p**2 + 2 * ufl.sin(t) * p * dp),
        (af.Dt(t * p * u, 2), 2 * (dp * u + p * du) + t * (ddp * u + 2 * dp * du + p * ddu)),
        (af.Dt(af.Dt(t**3)), 6 * t),
        (af.Dt(grad(t * p)), grad(p) + t * grad(dp)),
    ]
    dx = ufl.dx(domain, degree=4)
    for found, expected in pairs:
        assert integral(inner(found - expected, found - expected) * dx) < 1e-24
        assert integral(inner(expected, expected) * dx) > 1e-2


def test_what_has_no_time_derivative_is_refused():
    V = fem.functionspace(square(2), ("P", 1, (2,)))
    u = af.State(V)
    with pytest.raises(ValueError, match="no State and no Time"):
        af.Dt(fem.Function(V))
    with pytest.raises(ValueError, match=r"ufl\.split"):
        af.Dt(u.sub(0))
    with pytest.raises(TypeError, match="inside the integral"):
        af.Dt(u[0] * ufl.dx)
    with pytest.raises(ValueError, match="cannot be -1"):
        af.Dt(u, -1)
    with pytest.raises(ValueError, match="whole DOLFINx function space"):
        af.State(V.sub(0))
