"""A scalar form's derivatives by the variables."""

from contextlib import suppress

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._profile import timed
from ..symbolic.tape import NoSlopeError
from ..variables.expressions import is_zero
from ..variables.gradient import Gradient, Variable
from ..variables.shape import Shape
from .kernel import Kernel, Kernels, compile_form
from .taped import TapedForm


class Partials:
    """The partial derivatives of a scalar form, each compiled when first needed. Collective."""

    def __init__(self, form: ufl.Form, mesh: Mesh) -> None:
        self._form, self._mesh = form, mesh
        self._kernels: dict[Variable, Kernel | None] = {}

    def by(self, variable: Variable) -> ufl.Form:
        """One derivative, as a linear form."""
        if not variable.affects(self._form, self._mesh):
            return ufl.Form([])
        return variable.differentiate(self._form, ufl.TestFunction(variable.space(self._mesh)))

    def depends_on(self, gradient: Gradient) -> bool:
        """Whether there is anything to add."""
        return any(map(self._kernel, gradient))

    def add_to(self, gradient: Gradient, weight: Array | float = 1) -> None:
        """Add the weighted derivatives at the loaded values."""
        for variable, share in gradient.items():
            if kernel := self._kernel(variable):
                with timed("assembly"):
                    kernel.add_to(out := share if weight == 1 else np.zeros_like(share))
                    if out is not share:
                        share[:] += weight * out

    def _kernel(self, variable: Variable) -> Kernel | None:
        if variable not in self._kernels:
            self._kernels[variable] = self._compiled(variable)
        return self._kernels[variable]

    def _compiled(self, variable: Variable) -> Kernel | None:
        kernels, rest = Kernels(), self
        if not isinstance(variable.terminal, Shape) and (taped := TapedForm.of(self._form)):
            with suppress(NoSlopeError):
                vector, rest = taped.vector([variable.terminal]), Partials(taped.rest, self._mesh)
                kernels += [] if vector.is_zero else [vector]
        if not is_zero(form := rest.by(variable)):
            kernels.append(compile_form(form))
        return kernels or None
