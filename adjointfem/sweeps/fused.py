"""A linear step as one program, and its transpose as another.

They do what ``forward.py`` and ``backward.py`` do point by point, for a step that is taken often.
With a lumped mass, no Python is left between its start and its end but the exchange of ghosts.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import SCALAR, Array
from .._profile import timed
from ..fusion.program import Vector, combined
from ..linalg.inverse import Inverse
from ..linalg.linear import LinearSolver
from ..schemes.held import HeldTable
from ..schemes.step import Step
from ..schemes.table import Table
from ..solvers.choice import Linear
from ..terms.form_term import FormTerm
from ..terms.support import Support
from .lookout import Lookout
from .products import GroupedProgram, Operand, Parts
from .recurrence import Carry
from .system import BoundSolve, System


class _Pause(NamedTuple):
    """A program waits for its ``solution``."""

    solve: BoundSolve
    right: Array
    solution: Array


class _StepProgram(GroupedProgram):
    """``w`` has each group's vectors, or their cotangents. Making and running it are collective."""

    def __init__(self, system: System, step: Step, sweep: str) -> None:
        super().__init__(system.layout, system.recurrence.groups)
        self.tables = [group.table(step) for group in self.groups]
        self.shapes = [group.shapes(step) for group in self.groups]
        self.w: list[list[Vector]] = []
        self.lookout, self.pauses = Lookout.of(system, sweep), False

    def unknowns(self, point: int) -> dict[int, int]:
        """The groups that have an unknown at a stage, each with its place in w."""
        tables = ((i, table) for i, table in enumerate(self.tables) if isinstance(table, Table))
        return {i: table.columns[point] for i, table in tables if point in table.columns}

    def solved(self, system: System, solve: BoundSolve, rights: list[Parts]) -> list[Parts]:
        """For each stage."""
        rights, inverse = self._moving(solve, rights), _inverse(system, solve)
        if isinstance(inverse, LinearSolver) and (diagonal := inverse.diagonal()) is not None:
            self.lookout.is_needed, quotient = True, self.scaled(diagonal, *rights)
            for part in quotient:  # NaN, unless all of it is finite
                self.add_dot(self.constant(self.lookout.sums)[0], part, Vector.zero(part.size))
            return [quotient]
        right, rows = self.own(len(rights), self.layout.size)
        solution, found = self.own(*right.shape)
        for row, parts in zip(rows, rights, strict=True):
            self.join(row, parts)
        self.pause(_Pause(solve, right.ravel(), solution.ravel()))
        self.pauses = True
        return self._moving(solve, [*map(self.split, found)])

    def _moving(self, solve: BoundSolve, stages: list[Parts]) -> list[Parts]:
        """Zero in the groups that a stage does not solve for."""
        return [
            [x if i in self.unknowns(point) else Vector.zero(x.size) for i, x in enumerate(parts)]
            for point, parts in zip(solve.points, stages, strict=True)
        ]


class FusedStep(_StepProgram):
    """Its arguments are each group's z, y and next z, and then the loads."""

    def __init__(self, system: System, step: Step, sweep: str) -> None:
        super().__init__(system, step, sweep)
        self._loads = list[tuple[FormTerm, int]]()
        z, y, after = (
            [self.argument(*shape) for shape in shapes] for shapes in zip(*self.shapes, strict=True)
        )
        for table, old, new in zip(self.tables, z, y, strict=True):
            # Unknowns count as zero until they are found, as do the rates of still data.
            self.w.append([*map(self.read, old), *(Vector.zero(row.size) for row in new)])
            for i, (_, k) in enumerate(table.samples if isinstance(table, HeldTable) else ()):
                if k == 0 or system.boundary.moves:
                    self.w[-1][len(old) + i] = self.read(new[i])
        values: dict[tuple[FormTerm, int], Parts] = {}
        for solve in system.solves(step):
            sums = defaultdict[int, list[tuple[float, Parts]]](list)
            for term, point, stage, weight in solve.summands:
                assert isinstance(term, FormTerm)
                if (term, point) not in values:
                    values[term, point] = self._value(system, term, point)
                sums[stage].append((-weight, values[term, point]))
            unknowns = self.solved(system, solve, [*map(self.mixed, sums.values())])
            for point, parts in zip(solve.points, unknowns, strict=True):
                for i, column in self.unknowns(point).items():
                    self.w[i][column] = self.write(y[i][column - len(z[i])], parts[i])
        for table, w, rows in zip(self.tables, self.w, after, strict=True):
            for weights, row in zip(table.carry, rows, strict=True):
                self.write(row, combined(weights, w))
        self._still: list[Array | None] = []
        """The held groups' records, which change only if the Dirichlet data does."""

    def take(
        self,
        system: System,
        carry: Carry,
        sampled: Callable[[], list[Array]],
        forcing: Callable[[FormTerm, int], list[Array]],
    ) -> tuple[list[Array], Carry]:
        """Its record and the next carry. ``sampled`` gives a record with the Dirichlet data."""
        if system.boundary.moves or not self._still:
            self._still = [
                y if g.is_held else None for g, y in zip(self.groups, sampled(), strict=True)
            ]
        pairs = zip(self._still, self.shapes, strict=True)
        record = [np.empty(shapes.new, SCALAR) if y is None else y for y, shapes in pairs]
        after = [np.empty(shapes.handed_on, SCALAR) for shapes in self.shapes]
        loads = [array for term, point in self._loads for array in forcing(term, point)]
        _run(system, [self], [[*carry, *record, *after, *loads]])
        return record, after

    def _value(self, system: System, term: FormTerm, point: int) -> Parts:
        """In a tangent, all that the tangents do not change comes as one vector."""
        parts = []
        for k, matrix in term.matrices.items():
            pairs = zip(self.tables, self.w, self.zero(), strict=True)
            jet = [
                combined(t.jets[point, k], w) if k < t.jets.shape[1] else zero
                for t, w, zero in pairs
            ]
            parts.append(Operand(self, jet).times(matrix))
        if term.has_load and not system.changes:
            rows = [self.constant(term.load.value[group.entries])[0] for group in self.groups]
            parts.append([*map(self.read, rows)])
        if term.separable and not system.changes:
            parts.append(self.spread(sparse.csr_array(term.separable.shapes.value.T)))
        if system.changes or not term.varying.is_zero:
            parts.append(self.split(*self.argument(self.layout.size)))
        self._loads.append((term, point))
        return self.mixed([(1, each) for each in parts])


class FusedAdjoint(_StepProgram):
    """Its arguments are each group's cotangents of the next z and of w, and then the seeds.

    Each of those is a derivative by some of a point's jets. Of a free group's w, it gives only z.
    """

    def __init__(self, system: System, step: Step, seeds: Sequence[tuple[int, Support]]) -> None:
        super().__init__(system, step, "adjoint")
        for table, shapes in zip(self.tables, self.shapes, strict=True):
            after = [*map(self.read, self.argument(*shapes.handed_on))]
            self.w.append([combined(weights, after) for weights in table.carry.T])
        self._results = [
            (len(w), len(group.entries)) if group.is_held else shapes.carried
            for group, shapes, w in zip(self.groups, self.shapes, self.w, strict=True)
        ]
        results = [self.argument(*shape) for shape in self._results]
        for point, support in seeds:
            self._add_jet(point, support.jet, self._seed(support))
        self.multipliers: list[tuple[BoundSolve, list[Array]]] = []
        """Each solve's, from the last, with a vector for each stage."""
        self._pending = defaultdict[tuple[FormTerm, int], list[tuple[float, Parts, Operand]]](list)
        for solve in reversed(system.solves(step)):
            self._add_terms(solve.points.start)
            found = self.solved(system, solve, [*map(self._right, solve.points)])
            operands = [Operand(self, parts) for parts in found]
            self.multipliers.append((solve, [operand.stored[0] for operand in operands]))
            for term, point, stage, weight in solve.summands:
                assert isinstance(term, FormTerm)
                self._pending[term, point].append((weight, found[stage], operands[stage]))
        self._add_terms(0)
        for w, rows in zip(self.w, results, strict=True):
            for vector, row in zip(w, rows, strict=False):
                self.write(row, vector)

    @staticmethod
    def take(
        system: System,
        programs: Sequence["FusedAdjoint"],
        given: Sequence[tuple[Carry | None, list[Array]]],
    ) -> list[list[Array]]:
        """Run several side by side, each on a carry and seeds. Returns their cotangents of w."""
        results = [[np.empty(shape, SCALAR) for shape in each._results] for each in programs]
        arguments = [
            [*(carry or (np.zeros(s.handed_on, SCALAR) for s in each.shapes)), *w, *seeds]
            for each, (carry, seeds), w in zip(programs, given, results, strict=True)
        ]
        _run(system, programs, arguments, transpose=True)
        return results

    def _right(self, point: int) -> Parts:
        right = self.zero()
        for i, column in self.unknowns(point).items():
            right[i] = combined([-1], [self.w[i][column]])
        return right

    def _seed(self, support: Support) -> Parts:
        if support.entries is None:
            return self.split(*self.argument(self.layout.size))
        count = len(support.entries)
        ones = np.ones(count), (support.entries, np.arange(count))
        return self.spread(sparse.csr_array(ones, (self.layout.size, count)))

    def _add_jet(self, point: int, k: int, parts: Parts) -> None:
        for table, w, part in zip(self.tables, self.w, parts, strict=True):
            if k < table.jets.shape[1]:
                w[:] = [
                    combined([1, a], [x, part])
                    for x, a in zip(w, table.jets[point, k], strict=True)
                ]

    def _add_terms(self, first: int) -> None:
        """The transposed products of those from a point on."""
        for term, point in [key for key in self._pending if key[1] >= first]:
            match shares := self._pending.pop((term, point)):
                case [(1, _, operand)]:
                    pass
                case _:
                    operand = Operand(self, self.mixed([share[:2] for share in shares]))
            for k, matrix in term.matrices.items():
                self._add_jet(point, k, operand.times(matrix, transpose=True))


@timed("products")
def _run(
    system: System,
    programs: Sequence[_StepProgram],
    arguments: Sequence[list[Array]],
    transpose: bool = False,
) -> None:
    """Side by side, so that they share each solve."""
    if not programs[0].pauses:
        for program, own in zip(programs, arguments, strict=True):
            program(*own)
        return
    runs = [program.run(*own) for program, own in zip(programs, arguments, strict=True)]
    for pauses in zip(*runs, strict=True):
        rights = np.array([pause.right for pause in pauses])
        solutions = _inverse(system, pauses[0].solve).solve(rights, transpose)
        for pause, solution in zip(pauses, solutions, strict=True):
            pause.solution[:] = solution


def _inverse(system: System, solve: BoundSolve) -> Inverse:
    assert isinstance(solve.solver, Linear)
    return solve.solver.inverse(solve.shifts, system.columns)
