"""Loads f(t) g(x) are found in any shape, and sum to the form that they came from."""

import adjointfem as af
from adjointfem.symbolic.quadrature import with_fixed_quadrature
from adjointfem.symbolic.separable import separated
from adjointfem.variables.expressions import is_timed, terminals, total
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import as_vector, conditional, cos, exp, sin

pytestmark = pytest.mark.parallel


def test_the_loads_and_the_rest_sum_to_the_form():
    domain = cases.square(2)
    u = cases.field(domain, ("Lagrange", 1), lambda x: 1 + x[0])
    t, x, c = af.Time(domain), ufl.SpatialCoordinate(domain), fem.Constant(domain, 0.3)
    pull = af.TimeSeries(domain, [0, 1], [[1.0, 2.0], [3.0, -1.0]])
    field = af.TimeSeries(u.function_space, [0, 1], [1, 2])
    dx, ds, dS = (measure(domain, degree=3) for measure in (ufl.dx, ufl.ds, ufl.dS))
    # Each with its count of loads, and whether anything is left.
    forms = [
        (x[0] * sin(c * t) * x[1] * exp(-t) * dx, 1, False),
        (sin(t) * x[0] * dx + sin(t) * x[1] * ds, 1, False),
        ((x[0] * t + u**2) * x[1] * dx, 1, True),
        (ufl.dot(pull, x) * dx + ufl.dot(as_vector([0, cos(t) * x[0]]), x) * ds, 3, False),
        ((x[0] + t) * (x[1] + cos(t)) * dx, 4, False),
        (x[0] / (1 + t) / (2 + x[1]) * dx + x[0] / ((1 + t) * (2 + x[1])) * ds, 1, False),
        (conditional(t < 0.5, x[0], t * x[1]) * dx, 2, False),
        (conditional(x[0] < 0.5, t, x[1] * t * t) * dx, 2, False),
        (ufl.avg(t * x[0]) * dS, 1, False),
        (sin(x[0] - t) * dx + x[0] / (t + x[1] + 1) * ds + t * field * dx, 0, True),
        (conditional(x[0] < t, 1.0, x[1]) * dx + t * u * dx, 0, True),
    ]
    splits = [separated(with_fixed_quadrature(form), [u]) for form, _, _ in forms]
    assert [(len(loads), not rest.empty()) for loads, rest in splits] == [f[1:] for f in forms]
    parts = []
    for weight, (loads, rest) in enumerate(splits, 1):
        assert not any(map(is_timed, loads.values()))
        assert all(isinstance(x, fem.Constant) for x in terminals(*loads))
        parts += [weight * rest] * (not rest.empty())
        parts += [
            ufl.Form([i.reconstruct(weight * f * i.integrand()) for i in g.integrals()])
            for f, g in loads.items()
        ]
    whole = total(weight * form for weight, (form, _, _) in enumerate(forms, 1))
    for time in (0.2, 0.9):
        for clock in (t, pull, field):
            clock.set_time(time)
        np.testing.assert_allclose(af.integrate(total(parts)), af.integrate(whole), rtol=1e-13)
