"""Contact between two bodies, at small sliding."""

from math import prod

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse, spatial

from ..._arrays import Array
from ..._parallel import on_any_rank
from ..._repr import described
from ...assembly.interpolation import Interpolation
from ...assembly.nodal import NodalField
from ...conditions.faces import Face, Trace, gathered, on_entries
from ...conditions.mortar import projection, sampler
from ...engine.mapped import LinearMap, Mapped, SparseOperator
from ...terms.data import Data, as_expression
from ...terms.term import Term
from ...terms.ties import Relation, Rows
from ...variables.expressions import Expr, Terminal, components, from_components, terminals
from ...variables.patches import Patch
from ...variables.spaces import leaves
from ...variables.state import State
from ...variables.submeshes import submesh_of
from .._parameters import Parameter
from .._section import require_unrevolved
from ..solid._kinematics import as_displacement
from ..solid._material import Material
from ._nitsche import Contact

_SAMPLES = (0, 24, 8)
"""By the facets' dimension: into how many parts an edge is cut, to find the nearest points."""


class Pair(Contact):
    """The contact of some facets with others, whose meshes need not match. Collective.

    Each point is paired with the nearest one on the other side as the meshes are now, so they may
    slide by only a part of a cell. List ``state`` among the problem's states and ``condition``
    among its bcs, and add ``work(v)`` to its residual.

    Args:
        u: The displacement of the first side: a ``State``, or a vector part of one.
        facets: This rank's indices of that side's facets. Let it be the softer or the finer one.
        other_facets: Those of the other side.
        material: That of the first side, as in ``Rigid``.
        other: The other side's displacement, if it is another state's, on any mesh.
        stiffness: As in ``Rigid``.

    Attributes:
        state: The other side's displacement, on a submesh of the facets.
        condition: What makes it that, by the mortar method.
        ds: The measure over the facets that have a counterpart, for ``gap`` and ``pressure``.

    Example:
        >>> block = dolfinx.mesh.create_rectangle(mesh.comm, [[1.01, 0], [2, 1]], [3, 3])
        >>> other = af.State(fem.functionspace(block, ("P", 1, (2,))))
        >>> face = dolfinx.mesh.locate_entities_boundary(block, 1, lambda x: x[0] < 1.02)
        >>> pair = contact.Pair(w, right, face, other=other, stiffness=1e6)
        >>> af.integrate(pair.gap * pair.ds)
        0.01
    """

    def __init__(
        self,
        u: Expr,
        facets: ArrayLike,
        other_facets: ArrayLike,
        material: Material | None = None,
        *,
        other: Expr = None,
        stiffness: Parameter = None,
    ) -> None:
        require_unrevolved(u := as_displacement(u), "contact pairs")
        (_, own, _), (whole, theirs, first) = _place_of(u), _place_of(u if other is None else other)
        mesh, dim, role = own.mesh, len(u), "A contact pair"
        if {(m.topology.dim, m.geometry.dim) for m in (mesh, whole.mesh)} not in (
            {(2, 2)},
            {(3, 3)},
        ):
            raise ValueError(f"{role} is of two solids in 2-D, or two in 3-D.")
        trace, opposite = (
            Trace(own, Face(mesh, facets, role), role),
            Face(whole.mesh, other_facets, role),
        )
        face, nearest, field = trace.face, _Nearest(opposite), NodalField(theirs, role)
        if on_any_rank(
            face.comm, whole.mesh is mesh and np.intersect1d(face.cells, opposite.cells).size
        ):
            raise ValueError(f"{role}'s two sets of facets share a cell. Give it one side in each.")
        sample = sampler(field, opposite.cells, nearest.to, role + " finds nothing near {}, at {}.")
        weights, numbers, _ = projection(trace, sample, field.element.embedded_superdegree)

        degree = trace.field.element.embedded_superdegree
        space = fem.functionspace(
            submesh_of(mesh, dim - 1, np.asarray(facets)), ("P", degree, (dim,))
        )
        entries, x = NodalField(space, role).owned_nodes()
        nodes = spatial.KDTree(trace.x).query(x)[1]
        spread = on_entries(
            sparse.kron(weights, sparse.eye_array(dim), "csr"), numbers, theirs
        ).tocsr()
        rows = (dim * nodes[:, None] + np.arange(dim)).ravel()[np.argsort(entries.ravel())]
        self.state = State(space, "opposite displacement")
        self.condition: Relation = _Following(
            space, theirs, spread[gathered(face, rows)], trace.x[gathered(face, rows) // dim]
        )

        scalars = [0] * prod(whole.value_shape)
        scalars[first : first + dim] = components(ufl.SpatialCoordinate(whole.mesh))
        places = as_expression(from_components(scalars, (len(scalars),)), whole, "A position")
        position = _Field(whole, Data(places, Interpolation(whole, whole)), [])
        across = _Field(space, LinearMap(position, SparseOperator(spread[rows], whole)), [position])

        middles = face.geometry(
            face.in_cells(basix.geometry(face.kind).mean(axis=0, keepdims=True))
        )
        is_paired = nearest.faces(middles.x[:, 0], middles.normals[:, 0])
        if not on_any_rank(face.comm, is_paired.any()):
            raise ValueError(f"{role}'s facets do not face the others. Check both sets.")
        self.ds = Patch(mesh, np.stack([face.cells, face.sides], axis=1)[is_paired, None]).measure()
        self._normal = ufl.FacetNormal(mesh)
        gap = ufl.dot(self._normal, across + self.state - ufl.SpatialCoordinate(mesh) - u)
        self._make_contact(u, gap, lambda _: -self._normal, material, stiffness)

    def __repr__(self) -> str:
        return described(self, self._u)

    def work(self, v: Expr) -> ufl.Form:
        """The residual's term for both sides, from the first one's test function."""
        v, theirs = as_displacement(v), ufl.TestFunction(self.state.function_space)
        return self._work(v, ufl.dot(self._normal, theirs - v)) * self.ds


class _Following(Relation):
    """A state whose entries are some rows' products with another's."""

    def __init__(
        self,
        space: fem.FunctionSpace,
        other: fem.FunctionSpace,
        rows: sparse.csr_array,
        points: Array,
    ) -> None:
        self.space, self.value, self._dofs = space, ufl.zero(*space.value_shape), np.zeros(0, int)
        matrices = [(space, sparse.eye_array(len(points), format="coo")), (other, -rows.tocoo())]
        self._rows = [Rows(matrices, np.arange(len(points)), points, driven=False)]


class _Field(Mapped):
    def __init__(self, space: fem.FunctionSpace, term: Term, sources: list[Terminal]) -> None:
        super().__init__(space, name="opposite position")
        self._define(term, sources)


class _Nearest:
    """Finds the places on a face, which all ranks hold as a cloud of points. Collective."""

    def __init__(self, face: Face) -> None:
        parts = _SAMPLES[face.dim]
        lattice = basix.create_lattice(face.kind, parts, basix.LatticeType.equispaced, True)
        x, normals = face.geometry(face.in_cells(np.asarray(lattice)))
        spacings = np.linalg.norm(np.ptp(x, axis=1), axis=1).repeat(len(lattice)) / parts
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
        self._x, self._normals = (gathered(face, a.reshape(-1, a.shape[-1])) for a in (x, normals))
        self._spacings, self._tree = gathered(face, spacings), spatial.KDTree(self._x)

    def to(self, points: Array) -> Array:
        """The nearest to each of some points."""
        which, aside, excess = self._beside(points)
        places: Array = self._x[which] + aside / np.maximum(excess, 1)[:, None]
        return places

    def faces(self, points: Array, normals: Array) -> Array:
        """Whether each lies across from the face, and looks at it."""
        which, aside, _ = self._beside(points)
        slack = self._spacings[which] + 0.1 * np.linalg.norm(points - self._x[which], axis=1)
        is_across: Array = np.linalg.norm(aside, axis=1) <= slack
        return is_across & (np.sum(normals * self._normals[which], axis=1) < 0)

    def _beside(self, points: Array) -> tuple[Array, Array, Array]:
        which = self._tree.query(points)[1]
        offsets, normals = points - self._x[which], self._normals[which]
        aside = offsets - np.sum(offsets * normals, axis=1, keepdims=True) * normals
        return which, aside, np.linalg.norm(aside, axis=1) / self._spacings[which]


def _place_of(u: Expr) -> tuple[fem.FunctionSpace, fem.FunctionSpace, int]:
    """The space of a displacement's state, its own part of that, and its first component there."""
    u = as_displacement(u)
    states = [f for f in terminals(u) if isinstance(f, State)]
    if len(states) == 1:
        whole, first = states[0].function_space, 0
        for leaf in leaves(whole):
            end = first + prod(leaf.value_shape)
            if components(states[0])[first:end] == components(u):
                return whole, leaf, first
            first = end
    raise TypeError("A contact pair's displacement is a State, or a part of one from ufl.split.")
