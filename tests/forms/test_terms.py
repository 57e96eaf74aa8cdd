"""The split of a form into fixed, linear and varying terms, on random expressions."""

import adjointfem as af
from adjointfem.symbolic.linearity import Kind, degrees, split_terms
from mpi4py import MPI
import pytest
import ufl
from cases import square
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st
from ufl.algorithms import expand_derivatives

MESH = square(1, MPI.COMM_SELF)
U, T = af.State(fem.functionspace(MESH, ("P", 1))), af.Time(MESH)
K = fem.Function(U.function_space)
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b * b),
    lambda a, b: ufl.sin(a) + b,
    lambda a, b: ufl.conditional(ufl.gt(K, 0.5), a, b),
    lambda a, b: ufl.conditional(ufl.gt(a, 0.1), b, K),
    lambda a, b: ufl.dot(ufl.as_vector([a, b]), ufl.as_vector([K, 3])),
    lambda a, b: ufl.variable(a) + b**2,
]
expressions = st.recursive(
    st.sampled_from([0, 1, 2]).map(lambda i: (U, T, K)[i]),
    lambda inner: st.tuples(st.sampled_from(BINARY), inner, inner).map(lambda c: c[0](*c[1:])),
    max_leaves=8,
)


def value(form, u, t):
    numbers = {U: u, T: t, K: 0.8}
    return sum(float(ufl.replace(i.integrand(), numbers)((0.0, 0.0))) for i in form.integrals())


@given(expressions)
def test_the_terms_sum_to_the_form_and_are_what_they_claim(expression):
    form = expand_derivatives(expression * ufl.dx(MESH))
    parts = split_terms(form, [U])
    assert sum(value(part, 0.3, 0.6) for part in parts.values()) == pytest.approx(
        value(form, 0.3, 0.6)
    )
    assert value(parts[Kind.FIXED], 0.3, 0.6) == pytest.approx(value(parts[Kind.FIXED], -1, 2))
    linear = parts[Kind.LINEAR]
    assert value(linear, -0.9, 2) == pytest.approx(-3 * value(linear, 0.3, 0.6))
    assert degrees(linear, [U]) <= {1}


def test_a_linear_term_is_found_inside_brackets():
    parts = split_terms(expand_derivatives(K * (U - ufl.sin(T) + U**3 + 5) * ufl.dx), [U])
    assert value(parts[Kind.LINEAR], 2, 0) == pytest.approx(1.6)
    assert value(parts[Kind.FIXED], 2, 0) == pytest.approx(4)
