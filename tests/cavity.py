"""A Taylor-Hood flow in the unit square, which tests vary."""

from types import SimpleNamespace

import adjointfem as af
import basix.ufl
import ufl
from cases import square
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from ufl import div, grad, inner


def cavity(n=4, blocks=False, viscosity=0.1, convects=True):
    """``lid`` is the data's amplitude, and ``leak`` that of a net inflow."""
    domain = square(n)
    domain.topology.create_connectivity(1, 2)
    elements = [basix.ufl.element("P", "triangle", *e) for e in ((2,), (1,))]
    elements[0] = basix.ufl.blocked_element(elements[0], (2,))
    if blocks:
        V, Q = (fem.functionspace(domain, element) for element in elements)
        u, p = state = [af.State(V, "velocity"), af.State(Q, "pressure")]
        v, q = ufl.TestFunctions(ufl.MixedFunctionSpace(V, Q))
    else:
        W = fem.functionspace(domain, basix.ufl.mixed_element(elements))
        state, V, Q = af.State(W, "flow"), W.sub(0), W.sub(1)
        (u, p), (v, q) = ufl.split(state), ufl.TestFunctions(W)
    nu, lid, leak = (fem.Constant(domain, value) for value in (viscosity, 1.0, 0.0))
    dx, (x, y) = ufl.dx(domain, degree=5), ufl.SpatialCoordinate(domain)
    R = nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u)
    R = (R + inner(grad(u) * u, v) if convects else R) * dx
    data = ufl.as_vector([lid * 16 * (x * (1 - x)) ** 2 * y**8 + leak * (1 - x), 0])
    facets = exterior_facet_indices(domain.topology)
    walls = af.DirichletBC(V, data, facets)
    cost = (u[0] ** 2 + p * x + p**2) * dx
    return SimpleNamespace(mesh=domain, **locals())
