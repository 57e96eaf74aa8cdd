"""Forms and expressions that call Python.

They are evaluated in three parts: the calls' inputs at the points, by a compiled expression; the
laws; and the rest, in which a function at those points stands for the calls.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any, Protocol

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains
from dolfinx.mesh import Mesh, exterior_facet_indices
from ufl import classes

from .._arrays import SCALAR, Array
from .._parallel import comm_of, fail_together
from ..symbolic.calls import Call, Request
from ..variables.expressions import Expr, components, fold, is_zero, lowered, rebuilt
from ..variables.patches import sides_of
from ..variables.spaces import mesh_of_domain, owned_cells
from ..variables.submeshes import every
from ..variables.twins import local_space

_CODIMENSIONS = {"cell": 0, "exterior_facet": 1, "ridge": 2}
_SPREAD = np.array([1, np.pi / 7, np.e / 17])
"""Along this, no two points of a rule are level."""


class Evaluable(Protocol):
    """A compiled expression."""

    def eval(self, mesh: Mesh, cells: Array) -> Array: ...

    def at_points(self, mesh: Mesh, cells: Array, numbers: Array) -> Array: ...


type CompileAt = Callable[[Expr], Evaluable]


class _Calls:
    """The outermost ones of an expression: first those with a value, and then the ``tested``."""

    def __init__(self, expression: Expr, mesh: Mesh, compile_at: CompileAt) -> None:
        found = _outermost(expression)
        self.tested = [node for node in found if any(map(_is_test, node.arrays))]
        self.valued = [node for node in found if node not in self.tested]
        self._columns = [*dict.fromkeys(x for node in found for x in node.inputs)]
        # FFCx compiles nothing that is plain numbers.
        self.inputs = compile_at(ufl.as_vector([*self._columns, ufl.SpatialCoordinate(mesh)[0]]))

    def prepare(self) -> None:
        """Collective."""
        for node in (*self.valued, *self.tested):
            node.signature.law.prepare([x.value for x in node.arrays[: node.signature.parameters]])

    def values(self, inputs: Array) -> Array:
        """A column for each, from a row of inputs for each point."""
        values = np.zeros((len(inputs), len(self.valued)), SCALAR)
        for numbers in _alike(self.valued) if len(inputs) else ():
            nodes = [self.valued[number] for number in numbers]
            found = nodes[0].signature.law.evaluate(self._request(nodes[0], inputs))
            values[:, numbers] = found[:, [node.signature.component for node in nodes]]
        return values

    def add_transposed(self, inputs: Array, weights: Array, share: Array) -> None:
        """Given a column of weights for each that is tested."""
        for numbers in _alike(self.tested):
            first = self.tested[numbers[0]]
            own, changes = first.signature, first.arrays[first.signature.parameters :]
            [parameter] = [i for i, x in zip(own.changed, changes, strict=True) if _is_test(x)]
            rows = np.zeros((len(inputs), own.law.width), SCALAR)
            rows[:, [self.tested[n].signature.component for n in numbers]] = weights[:, numbers]
            if (used := rows.any(axis=1)).any():
                # Elsewhere it may be undefined. A new size would make JAX compile anew.
                safe = np.where(used[:, None], inputs, inputs[used.argmax()])
                share += own.law.transpose(self._request(first, safe), parameter, rows).ravel()

    def _request(self, node: Call, inputs: Array) -> Request:
        own, arrays = node.signature, node.arrays
        pairs = zip(own.changed, arrays[own.parameters :], strict=True)
        return Request(
            inputs[:, [*map(self._columns.index, node.inputs)]],
            [parameter.value.copy() for parameter in arrays[: own.parameters]],
            own.partials,
            [(i, change.value.copy()) for i, change in pairs if not _is_test(change)],
        )

    def replaced(
        self, expression: Expr, values: Sequence[Expr], tests: Sequence[Expr] = ()
    ) -> Expr:
        """With ``tests`` for the tested ones, it lacks the test function's other terms."""
        stand_ins = dict(zip(self.valued, values, strict=True))
        stand_ins |= zip(self.tested, tests or [ufl.zero()] * len(self.tested), strict=True)

        def rule(node: Expr, *operands: Expr) -> Expr:
            if isinstance(node, Call):
                return stand_ins.get(node, node)
            if tests and _is_test(node):
                return ufl.zero(*node.ufl_shape)
            return rebuilt(node, *operands)

        return fold(rule, expression)


def _is_test(terminal: Expr) -> bool:
    return isinstance(terminal, classes.Argument)


def _outermost(expression: Expr) -> list[Call]:
    found: dict[Call, None] = {}
    seen, waiting = set(), [expression]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            if isinstance(node, Call):
                found[node] = None
            else:
                waiting += node.ufl_operands
    return list(found)


def _alike(nodes: Sequence[Call]) -> list[list[int]]:
    """The numbers of those that one evaluation serves."""
    groups = defaultdict(list)
    for number, node in enumerate(nodes):
        groups[node.signature._replace(component=0), node.inputs, *node.arrays].append(number)
    return list(groups.values())


class CallingKernel:
    """That of one integral. Unlike others, it is collective, so that all ranks fail together."""

    def __init__(
        self,
        integral: ufl.Integral,
        compile_form: Callable[[ufl.Form], Any],
        compile_at: Callable[[Expr, Array], Evaluable],
    ) -> None:
        self._mesh, integrand = mesh_of_domain(integral.ufl_domain()), integral.integrand()
        self._points, self._rule_weights = _rule_of(integral, self._mesh)
        self._cells = _cells_of(integral, self._mesh)
        self._is_inside = integral.integral_type() == "cell"
        self._calls = calls = _Calls(integrand, self._mesh, lambda x: compile_at(x, self._points))
        self._values, self._weights = (
            fem.Function(self._space(x)) for x in (calls.valued, calls.tested)
        )
        values = self._at_the_point(self._values, len(calls.valued))

        def kernel_of(tests: Sequence[Expr]) -> Any:
            rest = lowered(calls.replaced(integrand, values, tests))
            return compile_form(ufl.Form([] if is_zero(rest) else [integral.reconstruct(rest)]))

        self._direct = kernel_of(())
        test = ufl.TestFunction(self._weights.function_space)
        self._through = calls.tested and kernel_of(self._at_the_point(test, len(calls.tested)))

    def add_to(self, out: Any) -> None:
        calls, count = self._calls, len(self._cells) * len(self._points)
        calls.prepare()
        inputs = calls.inputs.eval(self._mesh, self._cells)
        inputs = inputs.reshape(count, inputs.shape[-1])
        with fail_together(comm_of(self._mesh)):
            values = calls.values(inputs).ravel()
        self._values.x.array[: values.size] = values
        self._direct.add_to(out)
        if self._through:
            weights, width = self._weights.x.array, len(calls.tested)
            weights[:] = 0
            self._through.add_to(weights)
            with fail_together(comm_of(self._mesh)):
                calls.add_transposed(inputs, weights[: count * width].reshape(count, width), out)

    def _space(self, nodes: Sequence[Call]) -> fem.FunctionSpace:
        """With an entry for each of some, at each point of each cell."""
        width = max(len(nodes), 1)
        if self._is_inside:
            return _at_points(self._mesh, self._cells, width, self._points, self._rule_weights)
        return _by_cell(self._mesh, self._cells, len(self._points) * width)

    def _at_the_point(self, field: Expr, width: int) -> list[Expr]:
        """FFCx has no element at the points of facets, so there each point picks its entry."""
        if self._is_inside or not width:
            return components(field)[:width]
        return [
            reduce(add, (pick * field[i * width + j] for i, pick in enumerate(self._picks)))
            for j in range(width)
        ]

    @cached_property
    def _picks(self) -> list[Expr]:
        element = basix.ufl.element("Lagrange", self._mesh.basix_cell(), 1)
        height = fem.Function(local_space(self._mesh, element, self._cells, np.arange(element.dim)))
        along = _SPREAD[: self._mesh.topology.dim]
        height.x.array[:] = (element.basix_element.points @ along)[: height.x.array.size]
        return [
            ufl.conditional(ufl.lt(abs(height - level), 1e-10), 1.0, 0.0)
            for level in (self._points @ along).tolist()
        ]


def _at_points(
    mesh: Mesh, cells: Array, width: int, points: Array, weights: Array
) -> fem.FunctionSpace:
    element = basix.ufl.quadrature_element(
        mesh.basix_cell(), (width,), points=points, weights=weights
    )
    nodes = np.arange(len(cells) * len(points)).reshape(len(cells), len(points))
    return local_space(mesh, element, cells, nodes)


def _by_cell(mesh: Mesh, cells: Array, width: int) -> fem.FunctionSpace:
    """DG0 by another name, as FFCx refuses that at vertices."""
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1, shape=(width,))
    return local_space(mesh, element, cells, np.arange(len(cells))[:, None])


def _rule_of(integral: ufl.Integral, mesh: Mesh) -> tuple[Array, Array]:
    """All its points in the reference cell, as FFCx takes them; and on cells their weights."""
    kind, metadata, cell = integral.integral_type(), integral.metadata(), mesh.basix_cell()
    if kind not in ("vertex", *_CODIMENSIONS):
        raise ValueError(
            "A Tabulated or an Operation is not evaluated on both sides of interior facets. Put it "
            "into a State or an InternalVariable of its own, or use a region's ds."
        )
    dim = 0 if kind == "vertex" else mesh.topology.dim - _CODIMENSIONS[kind]
    rule, own = metadata.get("quadrature_rule", "default"), basix.cell.subentity_types(cell)[dim][0]
    if dim == 0:
        points, weights = np.zeros((1, 0)), np.ones(1)
    elif rule == "custom":
        points, weights = metadata["quadrature_points"], metadata["quadrature_weights"]
    elif rule == "vertex":
        points = np.asarray(basix.geometry(own))
        weights = np.full(len(points), basix.cell.volume(own) / len(points))
    else:
        scheme = basix.quadrature.string_to_type(rule)
        points, weights = map(
            np.asarray, basix.make_quadrature(own, metadata["quadrature_degree"], scheme)
        )
    if kind != "cell":
        corners = basix.geometry(cell)[basix.topology(cell)[dim]]
        points = np.vstack(corners[:, :1] + points @ (corners[:, 1 : dim + 1] - corners[:, :1]))
        points = points[np.unique(points.round(12), return_index=True, axis=0)[1]]
    return points, weights


def _cells_of(integral: ufl.Integral, mesh: Mesh) -> Array:
    """Some that include all of this rank's that it reads. Collective."""
    kind, number, dim = integral.integral_type(), integral.subdomain_id(), mesh.topology.dim
    if number != "everywhere":
        data = integral.subdomain_data()
        [(_, listed)] = [
            x
            for x in get_integration_domains(fem.IntegralType[kind], data, [number])
            if x[0] == number
        ]
        return np.unique(listed[:: 1 if kind == "cell" else 2]).astype(np.int32)
    if kind == "exterior_facet":
        mesh.topology.create_connectivity(dim - 1, dim)
        return np.unique(sides_of(mesh, exterior_facet_indices(mesh.topology))[..., 0]).astype(
            np.int32
        )
    return owned_cells(mesh) if kind == "cell" else every(mesh, dim)


class CallingExpression:
    """One at some points of any cells, or ``singly`` at one in each. Nothing communicates."""

    def __init__(
        self, expression: Expr, points: Array, mesh: Mesh, singly: bool, compile_at: CompileAt
    ) -> None:
        self._calls = calls = _Calls(expression, mesh, compile_at)
        where = mesh, np.arange(len(mesh.geometry.dofmaps[0])), max(len(calls.valued), 1)
        space = _by_cell(*where) if singly else _at_points(*where, points, np.ones(len(points)))
        self._values = fem.Function(space)
        self._rows = 1 if singly else len(points)
        values = components(self._values)[: len(calls.valued)]
        direct = lowered(calls.replaced(expression, values))
        self._direct = None if is_zero(direct) else compile_at(direct)
        self.has_direct_part = self._direct is not None
        """If not, it is all in ``add_transposed``."""
        units = [[*map(ufl.as_ufl, row)] for row in np.eye(len(calls.tested)).tolist()]
        factors = [x for row in units for x in components(calls.replaced(expression, values, row))]
        self._factors = units and compile_at(
            lowered(ufl.as_vector([*factors, ufl.SpatialCoordinate(mesh)[0]]))
        )

    def eval(self, mesh: Mesh, cells: Array) -> Array:
        assert self._direct
        return self._evaluate(self._direct, mesh, cells, None)[1]

    def at_points(self, mesh: Mesh, cells: Array, numbers: Array) -> Array:
        assert self._direct
        return self._evaluate(self._direct, mesh, cells, numbers)[1]

    def add_transposed(
        self, mesh: Mesh, cells: Array, numbers: Array | None, weights: Array, share: Array
    ) -> None:
        """Add what its test function takes through the calls, for weights on its values."""
        if self._factors and len(cells):
            inputs, factors = self._evaluate(self._factors, mesh, cells, numbers)
            weights = weights.reshape(len(inputs), 1, -1)
            factors = factors[..., :-1].reshape(len(inputs), len(self._calls.tested), -1)
            self._calls.add_transposed(
                inputs, np.where(weights, weights * factors, 0).sum(axis=2), share
            )

    def _evaluate(
        self, rest: Evaluable, mesh: Mesh, cells: Array, numbers: Array | None
    ) -> tuple[Array, Array]:
        def at(compiled: Evaluable, some: Array | slice) -> Array:
            if numbers is None:
                return compiled.eval(mesh, cells[some])
            return compiled.at_points(mesh, cells[some], numbers[some])

        inputs = at(self._calls.inputs, slice(None))
        inputs = inputs.reshape(len(cells) * self._rows, inputs.shape[-1])
        values = self._calls.values(inputs).reshape(
            len(cells), self._rows * len(self._calls.valued)
        )
        # Several points may lie in one cell, whose function holds one at a time.
        found: list[Array] = []
        waiting, order = np.arange(len(cells)), []
        while len(waiting) or not found:
            firsts = np.unique(cells[waiting], return_index=True)[1]
            order.append(some := waiting[firsts])
            places = values.shape[1] * cells[some, None] + np.arange(values.shape[1])
            self._values.x.array[places] = values[some]
            found.append(at(rest, some))
            waiting = np.delete(waiting, firsts)
        return inputs, np.concatenate(found)[np.argsort(np.concatenate(order))]
