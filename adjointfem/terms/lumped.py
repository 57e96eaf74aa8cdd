"""Sum a lumped bilinear term over many stages.

It is ``sum T_cd l_c x_d`` at each node, over the components of the multiplier and the jets. So its
sum needs only ``S_cd = sum l_c x_d``, and then an assembly for each c, with l = e_c and x = S[c].
"""

from typing import NamedTuple

import numpy as np
import ufl

from .._arrays import SCALAR, Array
from .._profile import timed
from ..assembly.kernel import Kernel, compile_form
from ..assembly.layout import Layout
from ..fusion.program import Program, summed
from ..symbolic.collocation import is_lumped
from ..variables.expressions import among, terminals, uses
from .support import Support
from .term import Visit


class LumpedTerm(NamedTuple):
    """A compiled linear form in one state's multiplier and some of its ``jets``."""

    kernel: Kernel
    block: int
    jets: list[int]


def lumped_terms(form: ufl.Form, layout: Layout, order: int) -> tuple[list[LumpedTerm], ufl.Form]:
    """Those of a bilinear form's integrals, and the others. Collective."""
    terms, left = [], list(form.integrals())
    everything = [*layout.multipliers, *layout.all_functions(), *layout.all_tangents()]
    for block, multiplier in enumerate([] if layout.ties else layout.multipliers):
        jets = [layout.functions(k)[block] for k in range(order + 1)]
        own = [multiplier, *jets]
        lumped = [
            integral
            for integral in left
            if all(among(f, own) for f in terminals(integral) if among(f, everything))
            and is_lumped(integral, own)
        ]
        if lumped:
            left, part = [i for i in left if not among(i, lumped)], ufl.Form(lumped)
            used = [k for k, jet in enumerate(jets) if uses(part, [jet])]
            terms.append(LumpedTerm(compile_form(part), block, used))
    return terms, ufl.Form(left)


class NodalProducts:
    """The running sums S of one term."""

    def __init__(self, term: LumpedTerm, layout: Layout) -> None:
        self._term, self._layout, self._program = term, layout, (program := Program())
        block, width = layout.blocks[term.block], layout.spaces[term.block].dofmap.index_map_bs
        self._components = np.arange(block.start, block.stop).reshape(-1, width).T
        multiplier, *jets = (
            [program.read(row, entries) for entries in self._components]
            for [row] in [program.argument(layout.size) for _ in range(1 + len(term.jets))]
        )
        self._sums, rows = program.own(width, len(jets), *self._components.shape)
        products = (program.times(left, x) for left in multiplier for jet in jets for x in jet)
        for row, product in zip(rows, products, strict=True):
            program.write(row, summed(program.read(row), product))

    @timed("products")
    def add(self, multiplier: Array, at: Visit) -> None:
        """Add a stage. Nothing communicates."""
        vectors = [multiplier, *[at.take(Support.whole(k)) for k in self._term.jets]]
        self._program(*[np.ascontiguousarray(x, SCALAR) for x in vectors])

    @timed("assembly")
    def assemble(self, vector: Array) -> None:
        """Add the form's sum to a vector with ghosts, and begin anew. It loads. Collective."""
        layout = self._layout
        for component, sums in zip(self._components, self._sums, strict=True):
            unit, jets = layout.zeros(), layout.zeros(len(sums))
            unit[component], jets[:, self._components] = 1, sums
            layout.write(unit, layout.multipliers)
            for k, jet in zip(self._term.jets, jets, strict=True):
                layout.write(jet, layout.functions(k))
            self._term.kernel.add_to(vector)
        self._sums[:] = 0
