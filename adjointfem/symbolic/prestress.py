"""The stresses of a residual, and the stiffness that they add."""

from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms.map_integrands import map_integrands

from ..variables.expressions import (
    Expr,
    Symbolic,
    components,
    derivative_by,
    differentiate,
    fold,
    from_components,
    lowered,
    rebuilt,
    substitute,
    total,
)
from ..variables.spaces import leaves

_MARK = classes.Label(-1)


def prestress(stress: Expr) -> Expr:
    """The same expression, marked as a stress for a ``BucklingProblem``. Others ignore the mark.

    The geometric stiffness is then that of the stress alone, as is classical. Without the mark it
    also holds the turning of the elastic stiffness, which gives false factors if the loads bend a
    beam, a plate or a shell. Solids need no mark, and ``physics.shell`` sets its own.

    Args:
        stress: A stress or a resultant, in which the residual is linear. It is zero at rest.

    Example:
        >>> tension = af.prestress(w[0].dx(0) + w[1].dx(0) ** 2 / 2)
        >>> stretching = tension * (z[0].dx(0) + w[1].dx(0) * z[1].dx(0)) * dx
    """
    if not isinstance(stress, classes.Expr) or ufl.algorithms.extract_arguments(stress):
        raise TypeError("prestress takes a UFL expression with no test function and no measure.")
    return classes.Variable(stress, _MARK)


class AtRest(NamedTuple):
    """Expansions about no displacement and no load."""

    states: Sequence[fem.Function]
    load: fem.Constant

    def value(self, symbolic: Symbolic) -> Symbolic:
        zeros = {x: ufl.zero(*x.ufl_shape) for x in (*self.states, self.load)}
        return substitute(_unmarked(symbolic), zeros)

    def change(self, symbolic: Symbolic, response: Sequence[fem.Function], load: int) -> Symbolic:
        """That of first order, along some displacements and so many units of load."""
        plain = lowered(_unmarked(symbolic))
        by_load = derivative_by(plain, self.load, ufl.as_ufl(float(load)))
        return self.value(total([differentiate(plain, self.states, response), by_load], plain))

    def stiffness(self, form: ufl.Form, modes: Sequence[fem.Function]) -> ufl.Form:
        """The Jacobian, applied to some modes."""
        return self.value(differentiate(form, self.states, modes))

    def geometric_stiffness(
        self,
        form: ufl.Form,
        response: Sequence[fem.Function],
        load: int,
        modes: Sequence[fem.Function],
    ) -> ufl.Form:
        """Its ``change``, in which a marked stress alone changes in its own terms."""
        others = lowered(_with_stresses(form, lambda stress: 0 * stress))
        rest = self.change(differentiate(others, self.states, modes), response, load)
        size = ufl.Constant(self.load.ufl_domain())
        stressed = _with_stresses(form, lambda stress: size * self.change(stress, response, load))
        own = derivative_by(lowered(stressed), size, ufl.as_ufl(1.0))
        return total([self.stiffness(own, modes), substitute(rest, _strains_of(response))])


def _unmarked(symbolic: Symbolic) -> Symbolic:
    return _with_stresses(symbolic, lambda stress: stress)


def _strains_of(functions: Sequence[fem.Function]) -> dict[Expr, Expr]:
    """A solid's gradient with no rotation, which stresses nothing but would turn its stiffness."""
    found = {}
    for function in functions:
        mesh, first = function.function_space.mesh, 0
        dim, gradient = mesh.geometry.dim, ufl.grad(function)
        rows = np.array([*components(gradient), None], dtype=object)[:-1].reshape(-1, dim)
        for leaf in leaves(function.function_space):
            own = slice(first, first := first + prod(leaf.value_shape))
            if tuple(leaf.value_shape) == (dim,) == (mesh.topology.dim,):
                rows[own] = (rows[own] + rows[own].T) / 2
                found[gradient] = from_components(list(rows.ravel()), gradient.ufl_shape)
    return found


def _with_stresses(symbolic: Symbolic, rule: Callable[[Expr], Expr]) -> Symbolic:
    def replaced(node: Expr, *operands: Expr) -> Expr:
        is_marked = isinstance(node, classes.Variable) and operands[1] == _MARK
        return rule(operands[0]) if is_marked else rebuilt(node, *operands)

    if _MARK not in ufl.algorithms.analysis.extract_type(symbolic, classes.Label):
        return symbolic
    return map_integrands(lambda expression: fold(replaced, expression), symbolic)
