"""A functional as a function of the controls alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .._parallel import fail_together
from ..forms.symbolic import Array, Terminal, describe, values_of
from ..forms.variables import Gradient
from ..functionals.algebra import Functional, as_functional
from ..problems.callbacks import Callback
from ..problems.guards import require_no_views
from ..problems.problem import Problem
from ..solvers.errors import not_finite
from .controls import Controls
from .derivatives import first_derivatives, hessian_products, quadratic_forms
from .evaluation import Evaluation
from .riesz import RieszMaps


class ReducedFunctional:
    """``J(m) = F(u(m), m)``, where u(m) solves the problems. Every method is collective.

    ``problems`` is one problem or a list in run order. ``controls`` is a ``Function``,
    ``Constant``, ``TimeSeries`` or ``Shape``, or a list of them; values, directions and derivatives
    have the same structure. For a list of functionals, each method gives an array or a list with a
    result for each, from sweeps that they share.

    Each call looks at all coefficients, constants and mesh coordinates, and solves again only if
    one has changed. It leaves the solution in the states. The methods may be called in any order.
    """

    def __init__(
        self,
        functional: Functional | ufl.Form | Sequence[Functional | ufl.Form],
        problems: Problem | Sequence[Problem],
        controls: Terminal | Sequence[Terminal],
    ) -> None:
        self._many = isinstance(functional, list | tuple)
        self._is_chain = isinstance(problems, list | tuple)
        functionals, chained = _listed(functional), _listed(problems)
        if not functionals or not chained or not all(isinstance(p, Problem) for p in chained):
            raise TypeError(
                "ReducedFunctional takes a functional, a SteadyProblem or TransientProblem, and a "
                "control, or a list of any of them that is not empty."
            )
        models = [problem._model for problem in chained]
        self._controls = Controls(controls, models[0].layout.comm)
        self._evaluation = Evaluation(
            [as_functional(f) for f in functionals], models, self._controls.direction
        )
        self._riesz = RieszMaps()
        with fail_together(self._controls.comm):
            self._check_controls_are_seen()

    @property
    def controls(self) -> Terminal | list[Terminal]:
        """The controls, as they were given."""
        return self._controls.shaped(self._controls.terminals)

    def __call__(self, values: object = None, *, callback: Callback | None = None) -> Any:
        """The value, after assigning ``values`` to the controls if they are given.

        A value is an object like its control, an array or a number. ``callback`` gets a
        ``Snapshot`` of each time level.
        """
        if values is not None:
            self._controls.assign(self._controls.arrays(values))
        return self._numbers(self._values(callback))

    def derivative(self, *, callback: Callback | None = None) -> Any:
        """The exact derivative of the discrete J by each control's coefficients.

        It is a new ``Function`` or ``TimeSeries`` for one, and an array for a constant, with no
        Riesz map: its plain dot product with a change of the coefficients is J's change, to first
        order. ``callback`` gets a ``Snapshot`` with the adjoint state of each step, last to first.
        """
        self._values()
        return self._collect(
            first_derivatives(self._evaluation, self._controls.terminals, callback)
        )

    def gradient(self, riesz: str = "L2") -> Any:
        """The g with ``(g, d) = dJ[d]`` for all d, in the inner product "l2", "L2" or "H1".

        For a constant all three are the dot product. For a series, "L2" and "H1" also integrate
        over its knots' times.
        """
        self._riesz.check(riesz)
        derivatives = self.derivative()
        gradients = [
            self._riesz.apply(riesz, self._controls, derivative)
            for derivative in (derivatives if self._many else [derivatives])
        ]
        return gradients if self._many else gradients[0]

    def tlm(self, direction: object, *, callback: Callback | None = None) -> Any:
        """``dJ[direction]`` by the direct method, which needs no adjoint.

        ``callback`` gets a ``Snapshot`` with the tangent state of each time level.
        """
        self._aim(direction)
        return self._numbers(self._evaluation.changes(self._evaluation.chain.vary(callback)))

    def state_tangent(self, direction: object) -> Any:
        """The derivative along a direction of each problem's solution, or of its last level.

        It is made of new functions, in the structure of ``problems`` and of their states.
        """
        self._aim(direction)
        results = []
        for run, trajectory in self._evaluation.chain.vary().trajectories.items():
            layout = run.layout
            functions = [fem.Function(u.function_space, name=f"d{u.name}") for u in layout.states]
            layout.write(trajectory.last.tangents[-1][0], functions)
            results.append(run.shaped(functions))
        return results if self._is_chain else results[0]

    def hessian(self, direction: object) -> Any:
        """The exact Hessian's product with a direction, shaped like ``derivative``."""
        self._aim(direction)
        return self._collect(hessian_products(self._evaluation, self._controls.terminals, True))

    def gauss_newton(self, direction: object) -> Any:
        """The Hessian product without the second derivatives that a misfit's residual weights.

        Those are the state equation's and the sensors'. For a sum of squares it is
        ``r'^T r' direction``: positive semidefinite, and the Hessian where the misfit is zero. It
        costs one tangent and one adjoint sweep.
        """
        self._aim(direction)
        return self._collect(hessian_products(self._evaluation, self._controls.terminals, False))

    def curvature(self, direction: object) -> Any:
        """``direction . H[direction]``, from the tangent and the first adjoint, with no second."""
        self._aim(direction)
        controls = self._controls
        return self._numbers(
            quadratic_forms(self._evaluation, controls.terminals, controls.direction())
        )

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

    def _check_controls_are_seen(self) -> None:
        for run in self._evaluation.chain.runs:
            require_no_views(self._controls.terminals, [*run.inputs, *run.observed], "control")
            require_no_views(self._evaluation.chain.outputs, [*run.inputs, *run.observed], "state")
            fixed = run.model.boundary.fixed_arrays()
            for terminal in (*self._controls.terminals, *self._evaluation.chain.outputs):
                if any(np.shares_memory(values_of(terminal), array) for array in fixed):
                    raise ValueError(
                        f"The data of a fem.dirichletbc counts as fixed, but it is "
                        f"{describe(terminal)}, a control or a state. Use adjointfem.DirichletBC "
                        "to differentiate by it."
                    )


def _listed(items: object) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]
