"""Loads at points."""

from collections.abc import Callable, Sequence
from math import prod

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.algorithms import estimate_total_polynomial_degree

from .._arrays import SCALAR, Array
from .._errors import SolverError
from .._parallel import comm_of
from ..assembly.locating import locate
from ..assembly.nodal import NodalField, place_of, pushed_forward, tabulated
from ..engine.guards import require_same_on_all_ranks
from ..symbolic.calls import Law, Request, call
from ..variables.expressions import Expr, from_components, lowered, total
from ..variables.patches import Patch
from ..variables.spaces import mesh_of_domain
from ..variables.watch import checked_nodes, fingerprint

_REACH = 0.1
"""How far off a cell a point may lie, as a part of it."""


def PointSource(v: Expr, points: ArrayLike | fem.Constant, amplitude: object = 1.0) -> ufl.Form:
    """``sum_i amplitude_i . v(points_i)``, as a form. Subtract it from a residual. Collective.

    The points may lie anywhere in the mesh. They are places in it as it is now, and stay with the
    material if it moves. Where one crosses from cell to cell, its derivative is one-sided.

    Args:
        v: A test function, or a part or a gradient of one, as for a dipole. A state gives its
            values there, for a functional.
        points: One, or a row for each. A ``Constant`` may be a control, and a ``TimeSeries`` of
            numbers moves them.
        amplitude: Of v's shape, for all points, or with a first axis for each: numbers, a
            ``Constant``, a ``TimeSeries``, or UFL in time and controls.

    Example:
        >>> af.integrate(af.PointSource(x[0] * x[1], [(0.3, 0.5), (1, 0.1)], [2, 10]))
        1.3
    """
    domains = list(ufl.domain.extract_domains(v)) if isinstance(v, ufl.core.expr.Expr) else []
    if len(domains) != 1:
        raise TypeError("A PointSource takes a test function first, or UFL on one mesh.")
    mesh, strength = mesh_of_domain(domains[0]), _as_amplitude(amplitude)
    places = points if isinstance(points, fem.Constant) else _checked_points(points, mesh)
    count = len(_checked_points(getattr(places, "value", places), mesh))
    if isinstance(places, fem.Constant) and (
        not places.ufl_shape or prod(places.ufl_shape) != count * mesh.geometry.dim
    ):
        raise ValueError(
            f"A Constant of points is an array, with {mesh.geometry.dim} coordinates for each."
        )
    spread = _Spread(mesh, max(estimate_total_polynomial_degree(lowered(v)), 1), places)
    shape = strength.shape if isinstance(strength, np.ndarray) else strength.ufl_shape
    if shape == v.ufl_shape:
        is_plain = isinstance(strength, np.ndarray)
        factor = from_components(strength.ravel().tolist(), shape) if is_plain else strength
        return spread.form(ufl.inner(factor, v), np.ones(count))
    if shape != (count, *v.ufl_shape):
        raise ValueError(
            f"A PointSource's amplitude has the shape {v.ufl_shape} of its test function, or "
            f"{(count, *v.ufl_shape)} for one at each point, not {shape}."
        )
    if isinstance(strength, np.ndarray | fem.Constant):
        return spread.form(v, strength)
    return total(
        spread.form(ufl.inner(strength[i, ...], v), row) for i, row in enumerate(np.eye(count))
    )


def _as_amplitude(amplitude: object) -> Expr:
    """UFL, or else an array."""
    if isinstance(amplitude, ufl.core.expr.Expr):
        return amplitude
    try:
        return np.array(amplitude, float)
    except (TypeError, ValueError):
        return ufl.as_tensor(amplitude)


def _checked_points(points: ArrayLike, mesh: Mesh) -> Array:
    dim, given = mesh.geometry.dim, np.array(points).real.astype(float)
    places = given.reshape(-1, 1) if given.ndim < 2 and dim == 1 else np.atleast_2d(given)
    is_flat = places.ndim == 2 and places.shape[1] >= dim and not places[:, dim:].any()
    if not (is_flat and places.size and np.isfinite(places).all()):
        raise ValueError(
            f"A PointSource needs one or more points, each with {dim} finite coordinates."
        )
    require_same_on_all_ranks(places, "a PointSource's points", comm_of(mesh))
    return np.ascontiguousarray(places[:, :dim])


class _Spread:
    """A rule at the nodes of each cell, whose weights are their basis functions at the points."""

    def __init__(self, mesh: Mesh, degree: int, points: Array | fem.Constant) -> None:
        checked_nodes(mesh)
        self._mesh, self._nodes, self._points = mesh, mesh.geometry.x.copy(), points
        space = fem.functionspace(mesh, basix.ufl.element("DG", mesh.basix_cell(), degree))
        self._field, self._numbers = (
            NodalField(space, "PointSource"),
            fem.Function(space, name="nodes"),
        )
        self._numbers.x.array[:] = np.arange(self._numbers.x.array.size)
        self._seen, self.size = b"", self._numbers.x.array.size
        self.move_to(getattr(points, "value", points))
        rule = {"quadrature_rule": "custom", "quadrature_points": self._field.points}
        rule["quadrature_weights"] = np.ones(len(self._field.points))
        is_fixed = isinstance(points, np.ndarray)
        self._measure = (
            Patch(mesh, np.unique(self._cells)).measure(**rule)
            if is_fixed
            else ufl.dx(mesh, metadata=rule)
        )
        self.identity = fingerprint([np.asarray(points if is_fixed else 0.0)])

    def form(self, v: Expr, amplitudes: Array | fem.Constant) -> ufl.Form:
        law = _Sources(self, self._points, amplitudes)
        scalars = [call(law, i, [self._numbers], law.constants) for i in range(law.width)]
        density = from_components(scalars, v.ufl_shape) / abs(ufl.JacobianDeterminant(self._mesh))
        return ufl.inner(density, v) * self._measure

    def move_to(self, points: Array) -> None:
        """Find them in the mesh as it was. Collective."""
        mesh, comm = self._mesh, comm_of(self._mesh)
        x = points.real.reshape(-1, mesh.geometry.dim)
        if (seen := comm.bcast(x.tobytes())) == self._seen:
            return
        now, mesh.geometry.x[:] = mesh.geometry.x.copy(), self._nodes
        try:
            places = comm.bcast(locate(mesh, x if comm.rank == 0 else x[:0], _REACH))
            self.own = np.flatnonzero(places.ranks == comm.rank)
            self._cells, reference = places.cells[self.own], places.reference[self.own]
            _, J, bends = (
                each[:, 0] for each in pushed_forward(mesh, self._cells, reference[:, None], 2)
            )
        finally:
            mesh.geometry.x[:] = now
        if not places.found.all():
            self._seen = b""
            raise SolverError(
                f"A PointSource at {place_of(x[~places.found][0])} is outside the mesh. Check the "
                "units, or give its position bounds."
            )
        self._seen, self.entries = seen, self._field.entries(self._cells)[..., 0]
        self._inverses, self._bends = np.linalg.pinv(J), bends
        self._basis = np.moveaxis(tabulated(self._field.element, 2, reference), 0, -1)

    def weights(self, moves: Sequence[Array]) -> Array:
        """This rank's points', on their cells' nodes, differentiated along some moves of all."""
        dim, basis = self._mesh.topology.dim, self._basis
        steps = [
            _times(self._inverses, move.reshape(-1, self._mesh.geometry.dim)[self.own])
            for move in moves
        ]
        match steps:
            case []:
                return basis[..., 0]
            case [step]:
                return _times(basis[..., 1 : dim + 1], step)
            case [first, second]:
                i, j = np.triu_indices(dim)
                pairs = first[:, i] * second[:, j] + (i != j) * first[:, j] * second[:, i]
                back = np.einsum("pij,pjk,pk->pi", self._inverses, self._bends, pairs)
                return _times(basis[..., 1:], np.hstack([-back, pairs]))
        raise ValueError("A PointSource has no third derivative by its position.")


class _Sources(Law):
    """At each node, the sum of the points' amplitudes times their weights."""

    name = "PointSource"

    def __init__(
        self, spread: _Spread, points: Array | fem.Constant, amplitudes: Array | fem.Constant
    ) -> None:
        self._spread, self._amplitudes = spread, amplitudes
        self.constants = [x for x in (points, amplitudes) if isinstance(x, fem.Constant)]
        self._moves = isinstance(points, fem.Constant)
        values = getattr(amplitudes, "value", amplitudes)
        self._count, self.width = len(values), values[0].size
        fixed = amplitudes if isinstance(amplitudes, np.ndarray) else np.zeros(0)
        self.identity = spread.identity + fingerprint([fixed])

    def prepare(self, parameters: Sequence[Array]) -> None:
        if self._moves:
            self._spread.move_to(parameters[0])

    def evaluate(self, request: Request) -> Array:
        weights, amplitudes = self._factors(request)
        sums = np.zeros((self._spread.size, self.width), SCALAR)
        np.add.at(sums, self._spread.entries, weights()[..., None] * amplitudes[:, None])
        values: Array = sums[_numbers_in(request)]
        return values

    def transpose(self, request: Request, parameter: int, weights: Array) -> Array:
        spread, by_node = self._spread, np.zeros((self._spread.size, self.width), SCALAR)
        np.add.at(by_node, _numbers_in(request), weights)
        seeds, (along, amplitudes) = by_node[spread.entries], self._factors(request)
        share = np.zeros_like(request.parameters[parameter]).reshape(self._count, -1)
        if self._moves and parameter == 0:
            for axis, unit in enumerate(np.eye(share.shape[1])):
                moved = along(np.broadcast_to(unit, share.shape))
                share[spread.own, axis] = np.einsum("pn,pnc,pc->p", moved, seeds, amplitudes)
        elif all(self._moves and i == 0 for i, _ in request.changes):
            share[spread.own] = np.einsum("pn,pnc->pc", along(), seeds)
        return share

    def _factors(self, request: Request) -> tuple[Callable[..., Array], Array]:
        """What gives the weights, along any further moves; and this rank's amplitudes."""
        moves = [change for i, change in request.changes if self._moves and i == 0]
        changes = [change for i, change in request.changes if not (self._moves and i == 0)]
        values = changes[0] if changes else getattr(self._amplitudes, "value", self._amplitudes)

        def weights(*more: Array) -> Array:
            """A complex step moves the points too little for a search."""
            found = self._spread.weights([*moves, *more])
            if (
                self._moves
                and np.iscomplexobj(points := request.parameters[0])
                and points.imag.any()
            ):
                found = found + self._spread.weights([*moves, *more, 1j * points.imag])
            return found

        return weights, (len(changes) < 2) * values.reshape(-1, self.width)[self._spread.own]


def _times(matrices: Array, vectors: Array) -> Array:
    products: Array = np.einsum("pij,pj->pi", matrices, vectors)
    return products


def _numbers_in(request: Request) -> Array:
    numbers: Array = request.inputs[:, 0].real.round().astype(int)
    return numbers
