"""The terms of a form that are assembled once, and then only scaled in time."""

import numpy as np
import ufl

from .._arrays import Array
from ..assembly.forms import VectorForm
from ..assembly.integrals import cell_count
from ..assembly.kernel import compile_numbers
from ..assembly.layout import Layout
from ..symbolic.separable import separated
from ..variables.expressions import Expr, is_timed, terminals
from ..variables.watch import Watched

LEAST_CELLS = 1000
"""On fewer, assembling a load at every step takes less time than compiling its factors."""
_MOST_LOADS = 32


class SeparableLoads:
    """``sum_i f_i(t) g_i``, where each g is a fixed vector. Every method is collective."""

    def __init__(self, loads: dict[Expr, ufl.Form], layout: Layout) -> None:
        forms = [VectorForm(g, layout.multipliers, layout) for g in loads.values()]
        inputs = terminals(*(block for form in forms for block in form.blocks))
        self.shapes = Watched(
            lambda: np.array([g.assemble() for g in forms]), inputs, *layout.meshes
        )
        """A row for each g."""
        self.amplitudes = compile_numbers(list(loads), layout.mesh)
        """Gives the f, at the clocks' time."""

    @classmethod
    def split_off(cls, form: ufl.Form, layout: Layout) -> tuple["SeparableLoads | None", ufl.Form]:
        """Those of a form, if that repays, and the rest of it."""
        cells = max(
            cell_count(layout.mesh), layout.global_size // 4
        )  # one of high order counts for more
        if is_timed(form) and cells >= LEAST_CELLS:
            loads, rest = separated(form, layout.all_functions())
            if 0 < len(loads) <= _MOST_LOADS:
                return cls(loads, layout), rest
        return None, form

    def value(self) -> Array:
        total: Array = self.amplitudes() @ self.shapes.value
        return total
