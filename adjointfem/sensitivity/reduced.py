"""A functional as a function of the controls alone."""

import operator
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from .._errors import not_finite
from .._frozen import Frozen
from .._parallel import fail_together
from .._repr import counted, described
from ..engine.adjoint_states import as_functions
from ..engine.callbacks import Callback
from ..engine.declared import AnyProblem
from ..engine.derived import Derived
from ..functionals.algebra import Functional, as_functional
from ..variables.expressions import Terminal, among
from ..variables.gradient import Gradient, Variable, set_entries, twin_of
from .controls import Controls
from .derivatives import adjoint_states, first_derivatives, hessian_products, quadratic_forms
from .evaluation import Evaluation
from .nesting import Nested
from .ordering import Listed
from .riesz import InnerProduct, Riesz
from .visibility import require_seen


class ReducedFunctional(Frozen):
    """``J(m) = F(u(m), m)``, where u(m) solves the problems. Every method is collective.

    Each call looks at all coefficients, constants and mesh coordinates, and solves again only if
    one has changed. It leaves the solution in the states. The methods may be called in any order.

    ``+ - * /`` make new ones, with numbers, functionals and each other. Each term keeps its own
    problems, and the controls are those of all terms, in order.

    Args:
        functional: F, a functional or a form. For a list of them, each method gives an array or a
            list with a result for each, from sweeps that they share.
        problems: One problem, or a list in run order. The design fields that they or the functional
            read join it by themselves.
        controls: m: a ``Function``, ``Constant``, ``TimeSeries`` or ``Shape``, or a list of them.
            Values, directions and derivatives have the same structure.

    Example:
        >>> J = af.ReducedFunctional(u * dx, problem, k)  # 1 / (2 k)
        >>> print(J(), J.derivative())
        0.5 -0.5
    """

    _instead = "To give the controls other values, call J(values)."

    def __init__(
        self,
        functional: Functional | ufl.Form | Sequence[Functional | ufl.Form],
        problems: Listed | Sequence[Listed],
        controls: Terminal | Sequence[Terminal],
    ) -> None:
        self._many = isinstance(functional, list | tuple)
        self._is_chain = isinstance(problems, list | tuple)
        functionals, self._problems = _listed(functional), _listed(problems)
        if not functionals or not all(isinstance(p, AnyProblem | Derived) for p in self._problems):
            raise TypeError(
                "ReducedFunctional takes a functional, a SteadyProblem or TransientProblem, and a "
                "control, or a list of any of them."
            )
        self._functionals = [as_functional(f) for f in functionals]
        self._controls = Controls(controls)
        self._evaluation = Evaluation(self._functionals, self._problems, self._controls)
        self._product: InnerProduct | None = None
        with fail_together(self._controls.comm):
            require_seen(self._controls.terminals, self._evaluation.chain)

    @property
    def controls(self) -> Terminal | list[Terminal]:
        """The controls, as they were given."""
        return self._controls.shaped(self._controls.terminals)

    def __call__(self, values: object = None, *, callback: Callback | None = None) -> Any:
        """The value, after assigning ``values`` to the controls if they are given.

        Args:
            values: For each control an object like it, an array or a number.
            callback: Gets a ``Snapshot`` of each time level.

        Example:
            >>> J(2.0)
            0.25
        """
        if values is not None:
            self._controls.assign(self._controls.arrays(values))
        return self._numbers(self._values(callback))

    def derivative(self, *, callback: Callback | None = None) -> Any:
        """The exact derivative of the discrete J by each control's coefficients.

        It has no Riesz map: its plain dot product with a change of the coefficients is J's change,
        to first order.

        Args:
            callback: Gets a ``Snapshot`` with the adjoint state of each step, last to first.

        Returns:
            A new ``Function`` or ``TimeSeries`` for one, and an array for a constant.

        Example:
            >>> print(J.derivative())
            -0.5
        """
        self._values()
        return self._collect(
            first_derivatives(self._evaluation, self._controls.terminals, callback)
        )

    def gradient(self, riesz: Riesz = "L2") -> Any:
        """The g with ``(g, d) = dJ[d]`` for all d, in an inner product.

        For a constant the three names below mean the dot product, but the coefficients of a spline
        or a series of ``design`` are measured by their field. For a ``TimeSeries``, all but "l2"
        also integrate over its knots' times.

        Args:
            riesz: The inner product: "l2", "L2", "H1", a ``Sobolev``, a number for that multiple of
                "L2", a symmetric positive definite form in a test and a trial function, a
                ``RieszMap``, or a list with one of these for each control.

        Example:
            >>> volume = af.ReducedFunctional(rho * dx, [], rho)
            >>> print(volume.gradient("L2").x.array[:3])
            [1. 1. 1.]
        """
        controls = self._controls
        if self._product is None or not self._product.is_named(riesz):
            self._product = InnerProduct(controls, riesz)
        derivatives, product = self.derivative(), self._product
        product.refresh()
        gradients = [
            controls.results(product.flat.unpack(product.solve(product.flat.pack(derivative))))
            for derivative in (derivatives if self._many else [derivatives])
        ]
        return gradients if self._many else gradients[0]

    def tlm(self, direction: object, *, callback: Callback | None = None) -> Any:
        """``dJ[direction]`` by the direct method, which needs no adjoint.

        Args:
            direction: A change of the controls, given as their values are.
            callback: Gets a ``Snapshot`` with the tangent state of each time level.

        Example:
            >>> J.tlm(2.0)
            -1.0
        """
        self._aim(direction)
        if any(link.has_kinks for link in self._evaluation.chain.links):
            first_derivatives(self._evaluation, [], None)  # which refuses, if there is none
        return self._numbers(self._evaluation.changes(self._evaluation.chain.tangent(callback)))

    def state_tangent(self, direction: object) -> Any:
        """The derivative along a direction of each problem's solution, or of its last level.

        It is made of new functions, in the structure of ``problems`` and of their states.

        Example:
            >>> af.integrate(J.state_tangent(1.0) * ds("right"))
            -1.0
        """
        self._aim(direction)
        if any(link.has_kinks for link in self._evaluation.chain.links):
            raise ValueError("The modes of a repeated eigenvalue have no derivatives one by one.")
        changes = self._evaluation.chain.tangent().results

        def change_in(result: Terminal | list[Terminal]) -> Any:
            if isinstance(result, list):
                return [change_in(function) for function in result]
            if isinstance(result, fem.Constant):
                return changes[Variable(result)]
            function = twin_of(result, name=f"d{result.name}")
            set_entries(function, changes[Variable(result)])
            return function

        results = [change_in(p if isinstance(p, Derived) else p._states) for p in self._problems]
        return results if self._is_chain else results[0]

    def adjoint_state(self) -> Any:
        """Each steady or transient problem's z: a load f more changes J by ``-integral f z``.

        That is where the residual gains ``-f v``. A steady z is the discrete multiplier. A
        transient one is a ``TimeSeries`` on the levels, which tends to the continuous adjoint under
        any scheme and on uneven steps. It is made of new objects, in the structure of ``problems``
        and of their states, with None for any other kind; for a list of functionals, it is a list
        of those.

        Example:
            >>> af.integrate(J.adjoint_state() * ds("right"))  # of z = x^2 / 2 - x
            -0.5
        """
        sites: list[Any] = [getattr(problem, "_site", None) for problem in self._problems]
        found = [
            [as_functions(site, levels[site]) if site in levels else None for site in sites]
            for levels in adjoint_states(self._unpruned())
        ]
        shaped = [each if self._is_chain else each[0] for each in found]
        return shaped if self._many else shaped[0]

    def hessian(self, direction: object) -> Any:
        """The exact Hessian's product with a direction, shaped like ``derivative``.

        Example:
            >>> print(J.hessian(2.0))
            2.0
        """
        self._aim(direction)
        return self._collect(hessian_products(self._evaluation, self._controls.terminals, True))

    def gauss_newton(self, direction: object) -> Any:
        """The Hessian product without the second derivatives that a misfit's residual weights.

        Those are the state equation's and the sensors'. For a sum of squares it is
        ``r'^T r' direction``: positive semidefinite, and the Hessian where the misfit is zero. It
        costs one tangent and one adjoint sweep.

        Example:
            >>> print(misfit.gauss_newton(3.0))  # 3 times the integral of 2 (du/dk)^2
            2.0
        """
        self._aim(direction)
        return self._collect(hessian_products(self._evaluation, self._controls.terminals, False))

    def curvature(self, direction: object) -> Any:
        """``direction . H[direction]``, from the tangent and the first adjoint, with no second.

        Example:
            >>> J.curvature(2.0)
            4.0
        """
        self._aim(direction)
        controls = self._controls
        return self._numbers(
            quadratic_forms(self._evaluation, controls.terminals, controls.direction())
        )

    def __add__(self, other: object) -> "ReducedFunctional":
        return self._combined(operator.add, other)

    def __sub__(self, other: object) -> "ReducedFunctional":
        return self._combined(operator.sub, other)

    def __mul__(self, other: object) -> "ReducedFunctional":
        return self._combined(operator.mul, other)

    def __truediv__(self, other: object) -> "ReducedFunctional":
        return self._combined(operator.truediv, other)

    def __rsub__(self, other: object) -> "ReducedFunctional":
        return self._combined(lambda ours, theirs: theirs - ours, other)

    def __rtruediv__(self, other: object) -> "ReducedFunctional":
        return self._combined(lambda ours, theirs: theirs / ours, other)

    def __neg__(self) -> "ReducedFunctional":
        return self * -1

    __radd__, __rmul__ = __add__, __mul__
    __array_ufunc__ = None  # so that a NumPy number defers to these

    def _combined(self, operation: Callable[..., Functional], other: object) -> "ReducedFunctional":
        if self._many or getattr(other, "_many", False):
            raise ValueError("A ReducedFunctional of a list of functionals takes no arithmetic.")
        if not isinstance(other, ReducedFunctional):
            joined = operation(*self._functionals, as_functional(other))
            return ReducedFunctional(joined, self._shaped_problems, self.controls)
        own = self._controls.terminals
        more = [control for control in other._controls.terminals if not among(control, own)]
        controls = [*own, *more] if more else self.controls
        if [*map(id, self._problems)] == [*map(id, other._problems)] and not (more and self._nests):
            joined = operation(*self._functionals, *other._functionals)
            return ReducedFunctional(joined, self._shaped_problems, controls)
        (first, ours), (second, theirs) = (J._nested(controls) for J in (self, other))
        terms = {id(term.value): term for term in (*ours, *theirs)}
        return ReducedFunctional(operation(first, second), [*terms.values()], controls)

    def _nested(self, controls: Terminal | list[Terminal]) -> tuple[Functional, list[Nested]]:
        """Itself, in the values of chains that take all of some controls."""
        if not self._nests:
            term = Nested(self._functionals[0], self._problems, Controls(controls))
            return as_functional(term.value), [term]
        return self._functionals[0], [term.by(Controls(controls)) for term in self._problems]

    @property
    def _nests(self) -> bool:
        return any(isinstance(problem, Nested) for problem in self._problems)

    @property
    def _shaped_problems(self) -> Any:
        return self._problems if self._is_chain else self._problems[0]

    def __repr__(self) -> str:
        functional = self._functionals if self._many else self._functionals[0]
        problems = counted(len(self._problems), "problem")
        return described(self, functional, problems, controls=self.controls)

    def _with(self, functionals: Sequence[object]) -> "ReducedFunctional":
        """Another one on the same problems, of its own functionals and then some more."""
        return ReducedFunctional([*self._functionals, *functionals], self._problems, self.controls)

    def _unpruned(self) -> Evaluation:
        """One that is solved, and whose adjoints reach the problems that no control moves too."""
        self._controls.prepare()
        evaluation = self._evaluation
        if len(self._problems) > 1:
            controls = copy(self._controls)
            controls.are_all = False
            evaluation = Evaluation(self._functionals, self._problems, controls)
        evaluation.values()
        return evaluation

    def _values(self, callback: Callback | None = None) -> Array:
        self._controls.prepare()
        return self._evaluation.values(callback)

    def _aim(self, direction: object) -> None:
        arrays = self._controls.arrays(direction)
        self._values()
        self._controls.aim(arrays)

    def _numbers(self, values: Array) -> Any:
        if not np.isfinite(values).all():
            raise not_finite("The derivative along this direction")
        return values.real.copy() if self._many else float(values[0].real)

    def _collect(self, gradients: Sequence[Gradient]) -> Any:
        derivatives = [self._controls.collect(gradient) for gradient in gradients]
        return derivatives if self._many else derivatives[0]


def _listed(items: object) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]
