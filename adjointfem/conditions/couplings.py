"""Faces that act through one point, as Nastran's RBE2 and RBE3 do."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .._arrays import SCALAR, Array
from .._repr import counted, described
from ..terms.data import as_expression
from ..terms.ties import Rows
from ..variables.expressions import Expr, components
from ..variables.patches import Patch
from ..variables.spaces import is_shared
from ..variables.state import State
from .faces import OfVectors, Trace, on_entries

type Motion = Sequence[object] | object


class DistributedCoupling(OfVectors):
    """A point that moves as some facets do in the mean, and spreads loads over them. Collective.

    Its displacement t and small rotation r make ``t + r x (x - centre)`` nearest to u, in L2 over
    the facets as they are now. They stay free to deform, as under Nastran's RBE3. In 2-D, a
    rotation or a moment is one number.

    Args:
        space: That of a displacement, or of such a part of a state, of Lagrange elements.
        facets: This rank's indices of facets.
        centre: The point; by default the facets' centroid.
        displacement: Prescribes t. Each component is None, for a free one, a number, or UFL in time
            and controls.
        rotation: Likewise for r.
        reference: A ``State`` of a real space, with three components in 2-D and six in 3-D, that is
            to hold t and then r. List it among the states. A load may then depend on it, as that of
            a spring or a mass does.

    Attributes:
        centre: The point.

    Example:
        >>> w = fem.Function(W := fem.functionspace(mesh, ("Lagrange", 1, (2,))))
        >>> w.interpolate(lambda x: [-0.1 * x[1], 0.1 * x[0]])
        >>> af.integrate(af.DistributedCoupling(W, right).work(w, moment=1))
        0.1
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        facets: ArrayLike,
        *,
        centre: ArrayLike | None = None,
        displacement: Motion = None,
        rotation: Motion = None,
        reference: State | None = None,
    ) -> None:
        trace = self._take_face(space, facets)
        mesh, dim, masses = space.mesh, trace.field.width, _masses(trace)
        areas = trace.summed(masses.sum(axis=2))
        centroid = areas @ trace.x / areas.sum()
        self.centre: Array = centroid if centre is None else np.array(centre, float).ravel()[:dim]
        if len(self.centre) != dim or not np.isfinite(self.centre).all() or not trace.face.dim:
            raise ValueError(f"A coupling needs lines or faces, and a centre of {dim} coordinates.")
        modes = _rigid_motions(trace.x - centroid)
        moments = trace.summed(np.einsum("fij,fjdm->fidm", masses, modes[trace.nodes]))
        # About the centroid, where the translations and the rotations are orthogonal.
        carried = np.eye(modes.shape[2])
        carried[:dim] = _rigid_motions((self.centre - centroid)[None])[0]
        spread = carried @ np.linalg.inv(np.einsum("ndm,ndk->mk", modes, moments))
        fit = spread @ moments.reshape(-1, len(spread)).T
        self._spread, self._centroid = (
            fem.Constant(mesh, x.astype(SCALAR)) for x in (spread, centroid)
        )
        self._patch = Patch(mesh, np.stack([trace.face.cells, trace.face.sides], axis=1)[:, None])

        given = self._listed(displacement, rotation, None)
        arm = ufl.SpatialCoordinate(mesh) - ufl.as_vector(self.centre.tolist())
        field = _moved([0 if x is None else x for x in given], arm)
        self.value = as_expression(field, space, "A coupling's motion")
        self._rows = [*self._own_rows(modes)]
        if held := [i for i, x in enumerate(given) if x is not None]:
            rows = fit[held] / np.abs(fit[held]).max(axis=1, keepdims=True)
            preferred = trace.numbers.ravel()[np.abs(rows).argmax(axis=1)]
            matrices = [(space, on_entries(rows, trace.numbers, space))]
            self._rows.append(Rows(matrices, preferred, np.tile(self.centre, (len(held), 1))))
        if reference is not None:
            self._rows.append(self._defining(reference, fit))

    def work(self, field: Expr, force: Motion = None, moment: Motion = None) -> ufl.Form:
        """``force . t + moment . r`` of a field, as a form.

        For a test function that is a load at the centre. For the state, and a unit force or moment,
        it is the centre's motion along or about that.

        Example:
            >>> w = fem.Function(W := fem.functionspace(mesh, ("Lagrange", 1, (2,))))
            >>> w.x.array[:] = 2
            >>> af.integrate(af.RigidCoupling(W, right).work(w, force=(0, 3)))
            6.0
        """
        loads = ufl.as_vector(self._listed(force, moment, 0))
        arm = ufl.SpatialCoordinate(self.space.mesh) - self._centroid
        traction = _moved(components(ufl.dot(loads, self._spread)), arm)
        return ufl.inner(traction, field) * self._patch.measure()

    def __repr__(self) -> str:
        return described(self, counted(len(self._trace.x), "node"), centre=self.centre.tolist())

    def _own_rows(self, modes: Array) -> list[Rows]:
        return []

    def _listed(self, along: Motion, about: Motion, missing: object) -> list[object]:
        dim, listed = len(self.centre), []
        for part, count in ((along, dim), (about, dim * (dim - 1) // 2)):
            scalars = components(part) if isinstance(part, ufl.core.expr.Expr) else part
            if not isinstance(scalars, list | tuple | np.ndarray):
                is_for_all = scalars is None or scalars == 0
                scalars = [scalars] * (count if is_for_all else 1)
            if len(scalars) != count:
                raise ValueError(
                    f"In {dim}-D a coupling's displacement or force has {dim} components, and its "
                    f"rotation or moment {dim * (dim - 1) // 2}."
                )
            listed += [missing if x is None else x for x in scalars]
        return listed

    def _defining(self, reference: State, fit: Array) -> Rows:
        count = len(fit)
        if not (
            isinstance(reference, State)
            and is_shared(reference)
            and reference.ufl_shape == (count,)
        ):
            raise ValueError(
                f"A coupling's reference is a State of {count} numbers, in the space of "
                f"basix.ufl.real_element(mesh.basix_cell(), ({count},))."
            )
        own, numbers = reference.function_space, np.arange(count)
        matrices = [
            (own, on_entries(np.eye(count), numbers, own)),
            (self.space, on_entries(-fit, self._trace.numbers, self.space)),
        ]
        return Rows(matrices, numbers, np.tile(self.centre, (count, 1)), driven=False)


class RigidCoupling(DistributedCoupling):
    """The condition that some facets move as one rigid body, in small rotations. Collective.

    It is ``u = t + r x (x - centre)`` there, as under Nastran's RBE2.

    Args:
        space: That of a displacement, or of such a part of a state, of Lagrange elements.
        facets: This rank's indices of facets.
        centre: The point that t is of; by default the facets' centroid.
        displacement: Prescribes t, as in ``DistributedCoupling``.
        rotation: Likewise for r.
        reference: A ``State`` that is to hold t and r, as there.

    Example:
        >>> W = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
        >>> af.RigidCoupling(W, right, displacement=(0.1, None), rotation=0)
        RigidCoupling(5 nodes, centre=[1.0, 0.5])
    """

    def _own_rows(self, modes: Array) -> list[Rows]:
        """All entries follow the few that tell the rigid motions apart best."""
        trace, modes = self._trace, modes.reshape(-1, modes.shape[2])
        modes = modes / np.abs(modes).max(axis=0)
        leaders = linalg.qr(modes.T.round(9), mode="r", pivoting=True)[1][: modes.shape[1]]
        others = np.delete(np.arange(len(modes)), leaders)
        weights = modes[others] @ np.linalg.inv(modes[leaders])
        weights[np.abs(weights) < 1e-13] = 0
        rows = sparse.hstack([sparse.eye_array(len(others)), sparse.coo_array(-weights)])
        numbers = trace.numbers.ravel()
        matrices = [(self.space, on_entries(rows, numbers[[*others, *leaders]], self.space))]
        return [Rows(matrices, numbers[others], trace.x[others // trace.field.width], driven=False)]


def _masses(trace: Trace) -> Array:
    """Each facet's mass matrix."""
    face = trace.face
    degree = trace.field.element.embedded_superdegree + face.mesh.geometry.cmaps[0].degree
    points, weights = face.rule(2 * degree)
    basis = trace.basis(reference := face.in_cells(points))
    masses: Array = np.einsum(
        "fq,fqi,fqj->fij", weights * face.geometry(reference).stretches, basis, basis
    )
    return masses


def _rigid_motions(arms: Array) -> Array:
    """The translations and then the rotations, by point, axis and motion."""
    dim = arms.shape[1]
    axes = np.eye(3)[2:] if dim == 2 else np.eye(3)
    turns = np.cross(axes, np.pad(arms, ((0, 0), (0, 3 - dim)))[:, None])[..., :dim]
    return np.concatenate([np.tile(np.eye(dim), (len(arms), 1, 1)), turns.swapaxes(1, 2)], axis=2)


def _moved(motion: Sequence[object], arm: Expr) -> Expr:
    """``t + r x arm``."""
    shift, turn = ufl.as_vector(motion[: len(arm)]), motion[len(arm) :]
    return shift + (
        turn[0] * ufl.perp(arm) if len(arm) == 2 else ufl.cross(ufl.as_vector(turn), arm)
    )
