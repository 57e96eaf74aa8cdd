"""A function on another mesh."""

from typing import Any

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from scipy import sparse

from .._parallel import comm_of
from ..assembly.nodal import NodalField, place_of
from ..variables.expressions import among
from ..variables.series import TimeSeries
from ..variables.spaces import is_shared, leaves, owned_size
from ..variables.watch import checked_nodes
from .declared import AnyProblem
from .derived_series import History, MappedSeries
from .mapped import LinearMap, Mapped, SparseOperator
from .model import Model

_REACH = 0.4
"""How far from a cell a node may lie, as a part of it. Two meshes of a curved body differ."""
_ROUND_OFF = 1e-6


class Transfer(Mapped):
    """A function, interpolated onto a mesh that need have nothing to do with its own. Collective.

    It is a DOLFINx ``Function``. Problems and reduced functionals keep it up to date, and
    differentiate through it. Each node keeps reading the same material point if either mesh moves.

    Args:
        function: A control, a design field, or the state of an earlier problem, of Lagrange
            elements. Put UFL, or other elements, into a ``design.Field`` first. A ``TimeSeries``
            gives a series.
        space: The new function's, of the same shape.
        history_of: The ``TransientProblem`` of a state. Then it is a ``TimeSeries`` with a knot at
            each level of that problem, and not the last level alone. Every rank holds all of it,
            so let the space be that of a boundary's submesh if the model is large.
        zero_outside: Whether it is zero at nodes that the function's mesh does not reach. By
            default those just outside take the nearest value, and any others are an error.
        name: The field's name, for messages.

    Example:
        >>> fine = dolfinx.mesh.create_unit_square(mesh.comm, 7, 7)
        >>> moved = af.Transfer(rho, fem.functionspace(fine, ("DG", 0)))
        >>> af.integrate(moved * ufl.dx(fine))
        0.5
    """

    def __new__(
        cls,
        function: fem.Function,
        space: fem.FunctionSpace,
        *,
        history_of: AnyProblem | None = None,
        zero_outside: bool = False,
        name: str = "transferred",
    ) -> Any:
        _require_suited(function, space)
        if history_of is not None:
            model = _model_of(history_of, function)
            return History(model, function, space, _Sampling(function, space, zero_outside))
        if isinstance(function, TimeSeries):
            return MappedSeries(function, space, _Sampling(function, space, zero_outside))
        return super().__new__(cls)

    def __init__(
        self,
        function: fem.Function,
        space: fem.FunctionSpace,
        *,
        history_of: AnyProblem | None = None,
        zero_outside: bool = False,
        name: str = "transferred",
    ) -> None:
        super().__init__(space, name=name)
        self._define(LinearMap(function, _Sampling(function, space, zero_outside)), [function])


def _require_suited(function: fem.Function, space: fem.FunctionSpace) -> None:
    if not (isinstance(function, fem.Function) and isinstance(space, fem.FunctionSpace)):
        raise TypeError(
            "Transfer takes a Function and a function space. Put UFL into a design.Field first."
        )
    source = function.function_space
    if len(source.component()) or len(space.component()) or is_shared(function):
        raise ValueError(
            "Transfer takes a whole function and a whole space. Put a part, from ufl.split, "
            "into a design.Field first."
        )
    shapes = [
        (each.mesh.geometry.dim, [tuple(leaf.value_shape) for leaf in leaves(each)])
        for each in (source, space)
    ]
    if shapes[0] != shapes[1]:
        raise ValueError("Transfer's two spaces must have one shape, on meshes with the same axes.")
    if MPI.Comm.Compare(source.mesh.comm, space.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise ValueError("Transfer's two meshes must be spread over the same ranks.")


def _model_of(problem: AnyProblem, state: fem.Function) -> Model:
    model = getattr(problem, "_site", None)
    if not (isinstance(model, Model) and model.axis and among(state, model.layout.states)):
        raise ValueError("Transfer's history_of is the TransientProblem that solves for its state.")
    if model.axis.adaptation:
        raise ValueError(
            "A history needs levels that stay as they are. Solve once, and give problem.times to a "
            "new problem in place of AdaptiveTimes."
        )
    return model


class _Sampling(SparseOperator):
    """The matrix of a source's basis functions at a space's nodes."""

    def __init__(self, function: fem.Function, space: fem.FunctionSpace, zero_outside: bool):
        source, comm = function.function_space, comm_of(space.mesh)
        rows = sparse.csr_array((owned_size(space), comm.allreduce(owned_size(source))))
        for mesh in (source.mesh, space.mesh):
            checked_nodes(mesh)
        for theirs, ours in zip(leaves(source), leaves(space), strict=True):
            entries, x = NodalField(ours, "Transfer").owned_nodes()
            field = NodalField(theirs, "Transfer")
            if field.element.has_custom_quadrature or field.width != entries.shape[1]:
                raise ValueError("Transfer reads Lagrange elements. Use design.CellMeans first.")
            found = field.sample(x, _ROUND_OFF if zero_outside else _REACH)
            lost = [point for own in comm.allgather(x[found.cells < 0][:1]) for point in own]
            if lost and not zero_outside:
                raise ValueError(
                    f"Transfer's space has a node at {place_of(lost[0])}, outside the function's "
                    "mesh. Check the units, or give zero_outside=True."
                )
            parts = np.broadcast_arrays(found.weights[..., None], entries[:, None], found.numbers)
            values, *places = (part.ravel() for part in parts)
            rows += sparse.csr_array((values, tuple(places)), rows.shape)
        super().__init__(rows, source)
