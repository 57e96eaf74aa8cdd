"""Conditions under which a face follows another."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from numpy.typing import ArrayLike
from scipy import sparse

from .._arrays import Array
from .._machine import notify
from .._parallel import fail_together, on_any_rank
from .._repr import counted, described
from ..assembly.nodal import NodalField
from ..terms.data import as_expression
from ..terms.ties import Relation, Rows
from ..variables.spaces import leaves
from .faces import Face, Trace, on_entries
from .mortar import projection, sampler

_ROUGH: dict[str, Any] = {"slack": 1e-3, "tolerance": 0.03}
"""For faces that do not match."""


class _Following(Relation):
    def _follow(
        self,
        traces: list[Trace],
        other: fem.FunctionSpace,
        cells: Array,
        mapping: Callable[[Array], Array],
        turns: list[Array],
        lost: str,
    ) -> None:
        """Let each part be its turn times the other's part, in some cells. Collective."""
        self._dofs = np.concatenate([trace.entries.ravel() for trace in traces])
        self._rows, self._count = [], len(traces[0].x)
        for trace, leaf, turn in zip(traces, leaves(other), turns, strict=True):
            field = NodalField(leaf, f"A {type(self).__name__}")
            sample = sampler(field, cells, mapping, lost)
            weights, numbers, matches = projection(
                trace, sample, field.element.embedded_superdegree
            )
            own = on_entries(sparse.eye_array(trace.numbers.size), trace.numbers, trace.field.space)
            theirs = on_entries(sparse.kron(weights, -turn, "csr"), numbers, leaf)
            rows = Rows(
                [(trace.field.space, own), (leaf, theirs)],
                trace.numbers.ravel(),
                trace.x.repeat(trace.field.width, axis=0),
            )
            self._rows.append(rows if matches else rows._replace(**_ROUGH))

    def _traces_on(
        self, space: fem.FunctionSpace, facets: ArrayLike, offset: object
    ) -> list[Trace]:
        role = f"A {type(self).__name__}"
        if not isinstance(space, fem.FunctionSpace):
            raise TypeError(f"{role} takes a function space first, not a {type(space).__name__}.")
        self.space, self.value = space, as_expression(offset, space, f"{role}'s offset")
        face = Face(space.mesh, facets, role)
        return [Trace(leaf, face, role) for leaf in leaves(space)]

    def __repr__(self) -> str:
        return described(self, counted(self._count, "node"))


class PeriodicBC(_Following):
    """The condition ``u(x) = factor Q^T u(mapping(x)) + offset`` on some facets. Collective.

    Give one for each direction; corners and edges that they share sort themselves out. If the two
    faces' meshes do not match, it holds in the mortar method's weak sense, and the finer face
    should be the ``facets``. The same material points stay tied if the mesh moves.

    Args:
        space: A state's space or a part of it, of Lagrange elements.
        facets: This rank's indices of facets.
        mapping: Takes points as an array of the shape (3, n), and gives their images on the
            opposite boundary likewise.
        rotation: Q, by which the mapping turns a sector: a matrix, or an angle about the z axis in
            radians. It acts on the parts that are vectors.
        factor: -1 makes u antiperiodic.
        offset: Like a ``DirichletBC``'s value, so it may hold time and controls.

    Example:
        >>> wrapped = af.PeriodicBC(V, right, lambda x: x - [[1], [0], [0]], offset=3 * k)
        >>> af.SteadyProblem(R, u, [*bcs, wrapped]).solve()
        >>> af.integrate(u * ds("right"))
        3.0
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        facets: ArrayLike,
        mapping: Callable[[Array], ArrayLike],
        *,
        rotation: float | ArrayLike | None = None,
        factor: float = 1.0,
        offset: object = 0,
    ) -> None:
        traces = self._traces_on(space, facets, offset)
        face, dim = traces[0].face, space.mesh.geometry.dim
        if not (callable(mapping) and isinstance(factor, Real) and np.isfinite(factor) and factor):
            raise TypeError("A PeriodicBC's mapping is a function, and its factor a plain number.")

        def mapped(points: Array) -> Array:
            with fail_together(face.comm):
                x = np.pad(points.T, ((0, 3 - dim), (0, 0)))
                images = np.array(mapping(x), dtype=float) if len(points) else x
                if images.ndim != 2 or images.shape not in ((3, len(points)), points.T.shape):
                    raise ValueError(
                        "A PeriodicBC's mapping must return an array of the shape (3, n), as it is "
                        f"given, not {images.shape}."
                    )
            return np.ascontiguousarray(images[:dim].T)

        x = traces[0].x
        images, turn = mapped(x), _matrix_of(rotation, dim)
        if np.allclose(images, x, 0, 1e-9 * np.abs(x).max()):
            raise ValueError("A PeriodicBC's mapping leaves its facets where they are.")
        shapes = [tuple(trace.field.space.value_shape) for trace in traces]
        _require_turns(x, images, turn, rotation is not None, shapes, face)
        turns = [
            factor * (turn.T if shape == (dim,) else np.eye(trace.field.width))
            for shape, trace in zip(shapes, traces, strict=True)
        ]
        space.mesh.topology.create_connectivity(face.dim, face.dim + 1)
        boundary = Face(space.mesh, exterior_facet_indices(space.mesh.topology), "A PeriodicBC")
        lost = "A PeriodicBC's mapping takes {} to {}, which is not on the mesh's boundary."
        self._follow(traces, space, boundary.cells, mapped, turns, lost)


class Tie(_Following):
    """The condition that u on some facets is that on others, which lie on them. Collective.

    It glues parts whose meshes need not match, in the mortar method's weak sense. The same material
    points stay tied if the meshes move.

    Args:
        space: A state's space or a part of it, of Lagrange elements.
        facets: This rank's indices of the facets that follow. Let them be the finer ones.
        other_facets: Those that they follow, which must cover them.
        other_space: That of the other facets, if it is another state's, on any mesh.
        offset: u less the other side's value, like a ``DirichletBC``'s value.

    Example:
        >>> block = dolfinx.mesh.create_rectangle(mesh.comm, [[1, 0], [2, 1]], [3, 3])
        >>> W = fem.functionspace(block, ("Lagrange", 1))
        >>> face = dolfinx.mesh.locate_entities_boundary(block, 1, lambda x: x[0] < 1.01)
        >>> af.Tie(V, right, face, other_space=W)
        Tie(5 nodes)
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        facets: ArrayLike,
        other_facets: ArrayLike,
        *,
        other_space: fem.FunctionSpace | None = None,
        offset: object = 0,
    ) -> None:
        traces = self._traces_on(space, facets, offset)
        other = space if other_space is None else other_space
        shapes = [
            (each.mesh.geometry.dim, [tuple(leaf.value_shape) for leaf in leaves(each)])
            for each in (space, other)
        ]
        if shapes[0] != shapes[1]:
            raise ValueError(
                "A Tie's two spaces must have one shape, on meshes with the same axes."
            )
        face, own = Face(other.mesh, other_facets, "A Tie"), traces[0].face
        is_same = other == space
        if on_any_rank(own.comm, is_same and np.intersect1d(face.cells, own.cells).size):
            raise ValueError("A Tie's two sets of facets share a cell. Give it one side in each.")
        turns = [np.eye(trace.field.width) for trace in traces]
        lost = (
            "A Tie's other facets do not reach its own at {}. They must cover those, so give it "
            "the smaller face first."
        )
        self._follow(traces, other, face.cells, lambda x: x, turns, lost)


def _matrix_of(rotation: float | ArrayLike | None, dim: int) -> Array:
    turn = np.eye(3)
    given = np.array(0.0 if rotation is None else rotation, dtype=float)
    if given.ndim == 0:
        turn[:2, :2] = [[np.cos(given), -np.sin(given)], [np.sin(given), np.cos(given)]]
    turn = given if given.ndim else turn
    if turn.shape not in ((3, 3), (dim, dim)) or not np.allclose(turn @ turn.T, np.eye(len(turn))):
        raise ValueError("A PeriodicBC's rotation is an angle, or an orthogonal matrix.")
    return turn[:dim, :dim]


def _require_turns(
    x: Array, images: Array, turn: Array, is_given: bool, shapes: list[tuple[int, ...]], face: Face
) -> None:
    """Compare the rotation with what the mapping does to the face."""
    edges = x - x[0]
    agrees = np.allclose(edges @ turn.T, images - images[0], 0, 1e-4 * np.abs(edges).max())
    if is_given and not agrees:
        raise ValueError(
            "A PeriodicBC's mapping does not turn its facets by its rotation. That is the turn "
            "from the facets to their image; check its sign."
        )
    if is_given and any(len(shape) > 1 for shape in shapes):
        raise ValueError("A PeriodicBC's rotation acts on vectors, but the space holds a tensor.")
    if not agrees and (x.shape[1],) in shapes:
        notify(
            face.comm,
            "a PeriodicBC's mapping is no translation, but the vectors are tied component by "
            "component. For a sector, give it the rotation.",
        )
