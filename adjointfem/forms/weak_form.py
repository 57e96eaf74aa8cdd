"""A vector of the jets, split so that its linear terms become sparse products."""

import ufl
from petsc4py import PETSc

from .assembly import MatrixForm, VectorForm
from .layout import Layout
from .symbolic import Array, Terminal, among, differentiate, terminals
from .terms import Kind, split_terms
from .watch import Watched


class WeakForm:
    """The vector ``b + sum_k K_k x_k + r(x, t)`` of a form that is linear in the multipliers.

    b and the K_k are assembled when their inputs change, and r each time. Without ``reuse``, all
    of the form counts as r. Every method is collective.
    """

    def __init__(self, form: ufl.Form, layout: Layout, order: int, reuse: bool = True) -> None:
        self.form, self.layout, self.order = form, layout, order
        self._jets = [layout.functions(k) for k in range(order + 1)]
        self.parts = dict.fromkeys(Kind, ufl.Form([])) | {Kind.VARYING: form}
        if reuse:
            self.parts = split_terms(form, [f for functions in self._jets for f in functions])
        fixed, linear, self._varying = (
            VectorForm(self.parts[kind], layout.multipliers, layout) for kind in Kind
        )
        self.load = Watched(fixed.assemble, terminals(*fixed.blocks), layout.mesh)
        self.matrices: dict[int, Watched[PETSc.Mat]] = {}
        self._matrix_forms: list[MatrixForm] = []
        for k, functions in enumerate(self._jets):
            matrix = _derivative(linear, functions, layout)
            if not matrix.is_zero:
                inputs = self._inputs([block for row in matrix.blocks for block in row])
                self.matrices[k] = Watched(matrix.assemble, inputs, layout.mesh)
                self._matrix_forms.append(matrix)

    def refresh(self) -> None:
        """Assemble again those of b and the K_k whose inputs have changed."""
        for part in (self.load, *self.matrices.values()):
            part.refresh()

    def evaluate(self, jets: Array) -> Array:
        """The vector at the given jets, which must be loaded too."""
        vector = self.load.value.copy()
        for k, matrix in self.matrices.items():
            vector += self.layout.multiply(matrix.value, jets[k])
        if not self._varying.is_zero:
            vector += self._varying.assemble()
        return vector

    def _inputs(self, forms: list[ufl.Form]) -> list[Terminal]:
        own = [*self.layout.all_functions(), *self.layout.multipliers]
        return [terminal for terminal in terminals(*forms) if not among(terminal, own)]


def _derivative(vector: VectorForm, functions: list[Terminal], layout: Layout) -> MatrixForm:
    return MatrixForm(
        vector, lambda row, block, trial: differentiate(row, [functions[block]], [trial]), layout
    )
