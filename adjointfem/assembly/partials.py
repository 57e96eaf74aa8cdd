"""A scalar form's derivatives by the variables."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._profile import timed
from ..variables.gradient import Gradient, Variable
from .kernel import compile_form


class Partials:
    """The partial derivatives of a scalar form, each compiled when first needed."""

    def __init__(self, form: ufl.Form, mesh: Mesh) -> None:
        self._form, self._mesh = form, mesh
        self._compiled: dict[Variable, list[fem.Form]] = {}

    def by(self, variable: Variable) -> list[fem.Form]:
        """One derivative, in its parts on each mesh. Collective."""
        if variable not in self._compiled:
            derivative = ufl.Form([])
            if variable.affects(self._form, self._mesh):
                test = ufl.TestFunction(variable.space(self._mesh))
                derivative = variable.differentiate(self._form, test)
            self._compiled[variable] = compile_form(derivative)
        return self._compiled[variable]

    def add_to(self, gradient: Gradient, weight: complex = 1) -> None:
        """Add the weighted derivatives at the loaded values. Collective."""
        for variable, share in gradient.items():
            for form in self.by(variable):
                with timed("assembly"):
                    if weight == 1:
                        fem.assemble_vector(share, form)
                    else:
                        share[:] += weight * fem.assemble_vector(np.zeros_like(share), form)
