"""The scalar form of a functional, with its derivatives."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from .assembly import compile_form
from .layout import Layout
from .state import is_timed
from .symbolic import Array, differentiate, is_zero, uses
from .terms import degrees
from .variables import Partials
from .weak_form import WeakForm

# A quadratic's terms may cancel this far before it is assembled directly, which does not square
# the round-off in a small misfit.
_CANCELLATION = 1e3


class Integrand:
    """F(x_0, x_1, x_2, t) at one point in time. Every method is collective.

    If it is ``repeated`` often and is quadratic, it is evaluated by sparse products.
    """

    def __init__(self, form: ufl.Form, layout: Layout, order: int, repeated: bool) -> None:
        self.form, self._layout, self._order = form, layout, order
        self.partials = Partials(form, layout.mesh)
        functions = layout.all_functions()
        self.uses_state = uses(form, functions)
        self._by_products = (
            repeated and not is_timed(form) and degrees(form, functions) <= {0, 1, 2}
        )

    def refresh(self) -> None:
        """Bring the matrices up to date. This overwrites the loaded jets."""
        if not self._by_products:
            return
        self._layout.load(self._layout.zeros(self._order + 1))
        self._at_zero = self._assemble()
        self._diagonals = {}
        for k, slope in self._slopes.items():
            slope.refresh()
            if k in slope.matrices:
                diagonal = slope.matrices[k].value.getDiagonal()
                self._diagonals[k] = np.abs(diagonal.array_r)
                diagonal.destroy()

    def value(self, jets: Array) -> complex:
        """The value on all ranks, at jets that are loaded too."""
        if self._by_products:
            sums = np.zeros(2, dtype=jets.dtype)
            for k, slope in self._slopes.items():
                x, load = jets[k], slope.load.value
                sums[0] += x @ (slope.evaluate(jets) + load) / 2
                sums[1] += np.abs(x) @ (np.abs(load) + self._diagonals.get(k, 0) * np.abs(x))
            change, magnitude = self._layout.comm.allreduce(sums)
            value: complex = self._at_zero + change
            if abs(self._at_zero) + abs(magnitude) <= _CANCELLATION * abs(value):
                return value
        return self._assemble()

    def pull_back(self, jets: Array) -> Array:
        """``dF/dx_k`` for each k, at jets that are loaded too."""
        cotangent = np.zeros_like(jets)
        for k, slope in self._slopes.items():
            cotangent[k] = slope.evaluate(jets)
        return cotangent

    def _assemble(self) -> complex:
        share = 0.0 if self._compiled is None else fem.assemble_scalar(self._compiled)
        value: complex = self._layout.comm.allreduce(share)
        return value

    @cached_property
    def _compiled(self) -> fem.Form | None:
        return compile_form(self.form)

    @cached_property
    def _slopes(self) -> dict[int, WeakForm]:
        layout, slopes = self._layout, {}
        for k in range(self._order + 1):
            form = differentiate(self.form, layout.functions(k), layout.multipliers)
            if not is_zero(form):
                slopes[k] = WeakForm(form, layout, self._order, reuse=self._by_products)
                slopes[k].refresh()
        return slopes
