"""Differentiate and assemble the forms of many small bodies with no compiler.

Each rigid body and joint is a state, so UFL and FFCx would work through a hundred long blocks that
run on a cell or two. Here the scalar form is written on a tape once, and differentiated there.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from math import prod
from typing import NamedTuple, Self, cast

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains
from dolfinx.mesh import Mesh, MeshTags
from petsc4py import PETSc

from .._arrays import Array
from .._parallel import comm_of, root_first
from .._profile import timed
from ..symbolic.analytic import IS_COMPLEX
from ..symbolic.compilable import compilable
from ..symbolic.tape import ZERO, NoSlopeError, Scalar
from ..symbolic.taping import NotTapedError, Source, Taping
from ..variables.expressions import Expr, Terminal, present_values
from ..variables.keys import is_a_point
from ..variables.spaces import domain_of, is_shared, mesh_of_domain, owned_cells
from .tape_code import Job, TapeCode, Weights, interpreter
from .vectorised import repays

type Moves = Sequence[tuple[Terminal, Sequence[Expr]]]
"""Functions that a trial function changes, with a factor for each of their components."""

_RULES = {"default": basix.QuadratureType.default, "GLL": basix.QuadratureType.gll}
_ZERO_IN_A_TABLE = 1e-14


class _Measure(NamedTuple):
    domain: ufl.Mesh
    kind: str
    regions: tuple[int, ...] | None
    tags: int
    """Their ``id``."""
    rule: tuple[str, int]

    @classmethod
    def of(cls, integral: ufl.Integral) -> Self:
        domain, kind, metadata = (
            integral.ufl_domain(),
            integral.integral_type(),
            integral.metadata(),
        )
        rule = metadata.get("quadrature_rule", "default"), metadata.get("quadrature_degree", -1)
        ids, tags = integral.subdomain_id(), integral.subdomain_data()
        regions = None if ids == "everywhere" else ids if isinstance(ids, tuple) else (ids,)
        is_marked = isinstance(tags, MeshTags) and all(isinstance(i, int) for i in regions or "?")
        is_placed = kind in ("cell", "vertex") if is_marked else (kind, regions) == ("cell", None)
        is_small = domain.topological_dimension == 1 and not repays(mesh_of_domain(domain))
        if not (is_placed and is_small and rule[0] in _RULES and rule[1] >= 0):
            raise NotTapedError
        return cls(domain, kind, regions, id(tags) if regions else 0, rule)


class _Points(Taping):
    """A tape, with the points at which it runs: their cells, coordinates and weights."""

    def __init__(self, mesh: Mesh, cells: Array, reference: Array, weights: Array) -> None:
        super().__init__(mesh.ufl_domain())
        self.integrand = ZERO
        self._mesh, self._cells, self._reference = mesh, cells, reference
        self.weights, self.basis = weights[:, None], cache(self._basis)

    @classmethod
    def of(cls, measure: _Measure, tags: MeshTags | None) -> Self:
        """Collective."""
        cells = owned_cells(mesh := mesh_of_domain(measure.domain))
        if measure.regions:
            found = dict(
                get_integration_domains(fem.IntegralType[measure.kind], tags, measure.regions)
            )
            cells = np.concatenate([found.get(i, cells[:0]) for i in measure.regions])
        if measure.kind == "vertex":
            return cls(mesh, cells[::2], cells[1::2].astype(float), np.ones(len(cells) // 2))
        name, degree = measure.rule
        rule = basix.make_quadrature(basix.CellType.interval, degree, _RULES[name])
        points, weights = (np.tile(np.ravel(x), len(cells)) for x in rule)
        return cls(mesh, cells.repeat(len(rule[1])), points, weights)

    def inputs_of(self, owners: Sequence[Terminal]) -> set[Scalar]:
        wanted = {*map(id, owners)}
        return {scalar for scalar in self.tape.inputs if self.source(scalar).owner in wanted}

    def source(self, scalar: Scalar) -> Source:
        return cast(Source, self.tape.inputs[scalar])

    def job(self, results: Sequence[tuple[Scalar, Weights]]) -> Job:
        return Job(self.tape, len(self._cells), results, self._addresses)

    def _addresses(self, scalar: Scalar) -> Weights:
        source = self.source(scalar)
        array = (
            present_values(self.terminals[source.owner]) if source.owner else self._mesh.geometry.x
        )
        entries, table = self.basis(source)
        return Weights(array.ctypes.data + array.itemsize * entries.astype(np.intp), table)

    def _basis(self, source: Source) -> Weights:
        """The entries of its owner's array that make up an input."""
        if source.owner is None:
            element = self._mesh.ufl_domain().ufl_coordinate_element()
            nodes, width = self._mesh.geometry.dofmaps[0], 3
        elif is_shared(owner := self.terminals[source.owner]):
            return Weights(
                np.full(self.weights.shape, source.component), np.ones_like(self.weights)
            )
        else:
            element, dofmap = owner.ufl_element(), owner.function_space.dofmap
            nodes, width = dofmap.list, dofmap.bs
        scalar = element.sub_elements[0] if element.sub_elements else element
        table = scalar.tabulate(1, np.append(self._reference, 0)[:, None])[int(source.slope), :-1]
        for whole in (0, 1):
            table[np.abs(table - whole) < _ZERO_IN_A_TABLE] = whole
        return Weights(width * nodes[self._cells] + source.component, table)


class TapedForm:
    """Those integrals of a scalar form that suit a tape. Every method is collective.

    Attributes:
        rest: The others.
    """

    def __init__(self, form: ufl.Form) -> None:
        groups, left = dict[_Measure, _Points](), []
        for integral in form.integrals():
            try:
                if (measure := _Measure.of(integral)) not in groups:
                    groups[measure] = _Points.of(measure, integral.subdomain_data())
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


def _add(integral: ufl.Integral, group: _Points) -> None:
    """Unless some function's derivative would have to be kept finite."""
    [scalar], tape = group.scalars(compilable(integral.integrand())), group.tape
    functions = [x for x in group.terminals.values() if isinstance(x, ufl.Coefficient)]
    tape.require_slopes(scalar, group.inputs_of(functions))
    group.integrand = tape.add(group.integrand, scalar)


class TapedVector:
    """A kernel whose array has the entries of several functions or constants, end to end."""

    def __init__(self, groups: Sequence[_Points], by: Sequence[Terminal]) -> None:
        sizes = [present_values(terminal).size for terminal in by]
        self._starts = dict(zip(map(id, by), np.cumsum([0, *sizes]).tolist(), strict=False))
        self._size, self._rows = sum(sizes), dict[_Points, list[tuple[Scalar, Weights]]]()
        for group in groups:
            slopes = group.tape.gradient(
                group.integrand, group.tape.resting_on(group.inputs_of(by))
            )
            tests = (self._placed(group, group.source(x), self._starts) for x in slopes)
            self._rows[group] = [
                (slope, Weights(test.places, group.weights * test.values))
                for slope, test in zip(slopes.values(), tests, strict=True)
            ]
        self.is_zero = not any(self._rows.values())

    @cached_property
    @timed("compilation")
    def _run(self) -> TapeCode:
        return TapeCode(group.job(rows) for group, rows in self._rows.items())

    def add_to(self, out: Array) -> None:
        assert out.shape == (self._size,)
        self._run(out)

    @staticmethod
    def _placed(group: _Points, source: Source, starts: Mapping[int | None, int]) -> Weights:
        entries, table = group.basis(source)
        return Weights(starts[source.owner] + entries, table)

    @timed("compilation")
    def matrix(self, moves: Sequence[Moves]) -> "TapedMatrix":
        """Its derivative, whose columns are like its rows. Each block of those has its moves."""
        starts = {
            id(f): start
            for own, start in zip(moves, self._starts.values(), strict=True)
            for f, _ in own
        }
        factors = {id(function): own for each in moves for function, own in each}
        entries = {}
        for group, rows in self._rows.items():
            tape, inputs = group.tape, group.inputs_of([f for each in moves for f, _ in each])
            sources = {x: group.source(x) for x in inputs}
            scales = {
                x: group.scalars(ufl.as_ufl(factors[s.owner][s.component]))[0]
                for x, s in sources.items()
            }
            varies, entries[group] = tape.resting_on({x for x in inputs if scales[x]}), []
            for row, test in rows:
                sums, trials = defaultdict[tuple[int, ...], Scalar](int), {}
                for x, slope in tape.gradient(row, varies).items():
                    key = starts[sources[x].owner], *sources[x][1:]
                    sums[key], trials[key] = (
                        tape.add(sums[key], tape.multiply(slope, scales[x])),
                        sources[x],
                    )
                entries[group] += [
                    (sums[key], test, self._placed(group, trials[key], starts))
                    for key in sums
                    if sums[key]
                ]
        return TapedMatrix(entries, self._size)


class TapedMatrix:
    """A kernel for a whole matrix, in whose local numbering the states stand end to end."""

    def __init__(
        self, entries: Mapping[_Points, list[tuple[Scalar, Weights, Weights]]], size: int
    ) -> None:
        """Each entry has its test and its trial functions."""
        self.is_zero = not any(entries.values())
        results = {
            group: [(x, _outer(*pair, size)) for x, *pair in own] for group, own in entries.items()
        }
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


def _outer(test: Weights, trial: Weights, size: int) -> Weights:
    """Its places are ``size * row + column``."""
    keys = size * test.places[:, :, None].astype(int) + trial.places[:, None]
    values, shape = test.values[:, :, None] * trial.values[:, None], (-1, prod(keys.shape[1:]))
    return Weights(keys.reshape(shape), values.reshape(shape))


def taped_values(expression: Expr, mesh: Mesh) -> Callable[[], Array] | None:
    """What gives a lowered expression of shared numbers, flat, if it suits a tape. Collective."""
    group = _Points(mesh, np.zeros(1, int), np.zeros(1), np.ones(1))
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
