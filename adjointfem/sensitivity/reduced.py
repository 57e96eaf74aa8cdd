"""A functional as a function of the controls alone."""

from collections.abc import Sequence

import numpy as np
import ufl

from .._parallel import fail_together
from ..forms.symbolic import Terminal, describe, values_of
from ..functionals.integrals import FormFunctional, probe_of
from ..problems.callbacks import Callback
from ..problems.guards import require_no_views
from ..problems.problem import Problem
from ..problems.run import Run
from .controls import Controls, Derivative


class ReducedFunctional:
    """``J(m) = F(u(m), m)``, where u(m) solves the problem. Every method is collective.

    ``controls`` is one ``Function`` or ``Constant``, or a list of them; values and derivatives
    have the same structure. Each call looks at all coefficients, constants and mesh coordinates,
    and solves again only if one has changed. It leaves the solution in the problem's states.
    """

    def __init__(
        self,
        functional: FormFunctional | ufl.Form,
        problems: Problem | Sequence[Problem],
        controls: Terminal | Sequence[Terminal],
    ) -> None:
        listed = list(problems) if isinstance(problems, list | tuple) else [problems]
        if len(listed) != 1 or not isinstance(listed[0], Problem):
            raise TypeError("problems must be a SteadyProblem or a TransientProblem.")
        model = listed[0]._model
        self._controls = Controls(controls, model.layout.comm)
        self._run = Run(model, [probe_of(functional, model)])
        with fail_together(model.layout.comm):
            require_no_views(self._controls.terminals, self._run.inputs, "control")
            for control in self._controls.terminals:
                if any(
                    np.shares_memory(values_of(control), a) for a in model.boundary.fixed_arrays()
                ):
                    raise ValueError(
                        f"A control, {describe(control)}, is the data of a fem.dirichletbc, which "
                        "counts as fixed. Use adjointfem.DirichletBC to differentiate by it."
                    )

    @property
    def controls(self) -> Terminal | list[Terminal]:
        """The controls, as they were given."""
        return self._controls.shaped(self._controls.terminals)

    def __call__(self, values: object = None, *, callback: Callback | None = None) -> float:
        """The value, after assigning ``values`` to the controls if they are given.

        A value is a function, a constant, an array or a number. ``callback`` gets a ``Snapshot``
        of each time level.
        """
        if values is not None:
            self._controls.assign(self._controls.arrays(values))
        self._controls.require_agreement()
        self._run.solve(callback)
        return float(self._run.values[0])

    def derivative(self, *, callback: Callback | None = None) -> Derivative:
        """The exact derivative of the discrete J by each control's coefficients.

        It is a new ``Function`` for a function and an array for a constant, with no Riesz map: its
        plain dot product with a change of the coefficients is J's change, to first order.
        ``callback`` gets a ``Snapshot`` with the adjoint state of each step, last to first.
        """
        self()
        gradient = self._controls.zeros()
        self._run.differentiate(gradient, callback)
        return self._controls.collect(gradient)
