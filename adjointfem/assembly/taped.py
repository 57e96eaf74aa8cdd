"""Differentiate and assemble the forms of many small bodies with no compiler.

Each rigid body and joint is a state, so UFL and FFCx would work through a hundred long blocks that
run on a cell or two. Here the scalar form is written on a tape once, and differentiated there.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from .._arrays import Array
from .._parallel import comm_of, root_first
from .._profile import timed
from ..symbolic.analytic import IS_COMPLEX
from ..symbolic.compilable import compilable
from ..symbolic.tape import ZERO, NoSlopeError, Scalar
from ..symbolic.taping import NotTapedError
from ..variables.expressions import Expr, Terminal, present_values
from ..variables.keys import is_a_point
from ..variables.spaces import domain_of, mesh_of_domain
from .tape_code import TapeCode, Weights, interpreter
from .tape_points import Measure, Points

type Moves = Sequence[tuple[Terminal, Sequence[Expr]]]
"""Functions that a trial function changes, with a factor for each of their components."""


class TapedForm:
    """Those integrals of a scalar form that suit a tape. Every method is collective.

    Attributes:
        rest: The others.
    """

    def __init__(self, form: ufl.Form) -> None:
        groups, left = dict[Measure, Points](), []
        for integral in form.integrals():
            try:
                if (measure := Measure.of(integral)) not in groups:
                    groups[measure] = Points.of(measure, integral.subdomain_data())
                _add(integral, groups[measure])
            except (NotTapedError, NoSlopeError):
                left.append(integral)
        self._groups, self.rest = [*groups.values()], ufl.Form(left)
        for measure, group in groups.items():
            if measure.kind == "cell":
                group.integrand = group.tape.multiply(group.integrand, group.length)

    @staticmethod
    def of(form: ufl.Form) -> "TapedForm | None":
        """None, unless it holds a function on a mesh that only carries numbers."""
        if "tape" not in (known := form._cache):
            functions = () if IS_COMPLEX else form.coefficients()
            meshes = [mesh_of_domain(domain) for domain in dict.fromkeys(map(domain_of, functions))]
            known["tape"] = None
            if point := next(filter(is_a_point, meshes), None):
                with timed("compilation"):
                    root_first(comm_of(point), interpreter)
                    known["tape"] = TapedForm(form)
        taped: TapedForm | None = known["tape"]
        return taped

    def has_varying_slope(self, by: Sequence[Terminal], others: Sequence[Terminal]) -> bool:
        """Whether its derivative by some functions depends on others."""
        for group in self._groups:
            tape = group.tape
            slopes = tape.gradient(group.integrand, tape.resting_on(group.inputs_of(by)))
            rests = tape.resting_on(group.inputs_of(others))
            if any(rests[abs(slope)] for slope in slopes.values()):
                return True
        return False

    @timed("compilation")
    def vector(self, by: Sequence[Terminal]) -> "TapedVector":
        """Its derivative by some functions or constants. Raises ``NoSlopeError``."""
        return TapedVector(self._groups, by)


def _add(integral: ufl.Integral, group: Points) -> None:
    """Unless some function's derivative would have to be kept finite."""
    [scalar], tape = group.scalars(compilable(integral.integrand())), group.tape
    functions = [x for x in group.terminals.values() if isinstance(x, ufl.Coefficient)]
    tape.require_slopes(scalar, group.inputs_of(functions))
    group.integrand = tape.add(group.integrand, scalar)


class TapedVector:
    """A kernel whose array has the entries of several functions or constants, end to end."""

    def __init__(self, groups: Sequence[Points], by: Sequence[Terminal]) -> None:
        ends = [*accumulate((present_values(terminal).size for terminal in by), initial=0)]
        self.starts, self.size = ends[:-1], ends[-1]
        self.rows: dict[Points, list[tuple[Scalar, Weights]]] = {group: [] for group in groups}
        """Each is a slope of an integrand, with its test functions."""
        starts = dict(zip(map(id, by), self.starts, strict=True))
        for group, rows in self.rows.items():
            varies = group.tape.resting_on(group.inputs_of(by))
            for x, slope in group.tape.gradient(group.integrand, varies).items():
                entries, table = group.basis(source := group.source(x))
                rows.append((slope, Weights(starts[source.owner] + entries, group.weights * table)))
        self.is_zero = not any(self.rows.values())

    def add_to(self, out: Array) -> None:
        assert out.shape == (self.size,)
        self._run(out)

    @cached_property
    @timed("compilation")
    def _run(self) -> TapeCode:
        return TapeCode(group.job(rows) for group, rows in self.rows.items())


class TapedMatrix:
    """A vector's derivative, with some ``moves`` for each block of it.

    It is a kernel for a whole matrix, in whose local numbering those blocks stand end to end.
    """

    @timed("compilation")
    def __init__(self, vector: TapedVector, moves: Sequence[Moves]) -> None:
        size, pairs = vector.size, zip(vector.starts, moves, strict=True)
        self._moves = {id(f): (start, factors) for start, own in pairs for f, factors in own}
        results = {
            group: [*self._entries(group, rows, size)] for group, rows in vector.rows.items()
        }
        self.is_zero = not any(results.values())
        used = [keys[values != 0] for own in results.values() for _, (keys, values) in own]
        keys = np.unique(np.concatenate([np.zeros(0, int), *used]))
        self._run = TapeCode(
            group.job([(x, Weights(keys.searchsorted(w.places), w.values)) for x, w in own])
            for group, own in results.items()
        )
        pattern = keys.searchsorted(size * np.arange(size + 1)), keys % size
        self._pattern = [part.astype(PETSc.IntType) for part in pattern]

    def add_to(self, out: PETSc.Mat) -> None:
        self._run(values := np.zeros(len(self._pattern[1])))
        out.setValuesLocalCSR(*self._pattern, values, addv=True)

    def _entries(
        self, group: Points, rows: Sequence[tuple[Scalar, Weights]], size: int
    ) -> Iterator[tuple[Scalar, Weights]]:
        """One for each row and each component or slope of a trial function."""
        tape, factors, columns = group.tape, {}, {}
        trials: dict[tuple[int, int, bool], Weights] = {}
        for x in [x for x in tape.inputs if group.source(x).owner in self._moves]:
            owner, component, slope = source = group.source(x)
            (start, own), (entries, table) = self._moves[owner], group.basis(source)
            [factors[x]] = group.scalars(ufl.as_ufl(own[component]))
            columns[x] = start, component, slope
            trials[columns[x]] = Weights(start + entries, table)
        varies = tape.resting_on({x for x in factors if factors[x]})
        for row, test in rows:
            sums = dict.fromkeys(trials, ZERO)
            for x, derivative in tape.gradient(row, varies).items():
                sums[columns[x]] = tape.add(sums[columns[x]], tape.multiply(derivative, factors[x]))
            yield from ((x, _outer(test, trials[column], size)) for column, x in sums.items() if x)


def _outer(test: Weights, trial: Weights, size: int) -> Weights:
    """Its places are ``size * row + column``."""
    keys = size * test.places[:, :, None].astype(int) + trial.places[:, None]
    values, shape = test.values[:, :, None] * trial.values[:, None], (-1, prod(keys.shape[1:]))
    return Weights(keys.reshape(shape), values.reshape(shape))


def taped_values(expression: Expr, mesh: Mesh) -> Callable[[], Array] | None:
    """What gives a lowered expression of shared numbers, flat, if it suits a tape. Collective."""
    group = Points(mesh, np.zeros(1, int), np.zeros(1), np.ones(1))
    try:
        scalars = None if IS_COMPLEX else group.scalars(compilable(expression))
    except NotTapedError:
        scalars = None
    if scalars is None:
        return None
    root_first(comm_of(mesh), interpreter)
    run = TapeCode(
        [group.job([(x, Weights(np.array([[i]]), group.weights)) for i, x in enumerate(scalars)])]
    )

    def evaluate() -> Array:
        run(values := np.zeros(len(scalars)))
        return values

    return evaluate
