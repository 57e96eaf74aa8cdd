"""A function on another mesh."""

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from .._arrays import Array
from .._parallel import comm_of
from ..assembly.entries import matrix_of
from ..assembly.layout import Multiplier
from ..assembly.nodal import NodalField, place_of
from ..variables.spaces import is_shared, leaves, owned_size
from ..variables.watch import checked_nodes
from .mapped import LinearMap, Mapped

_REACH = 0.4
"""How far from a cell a node may lie, as a part of it. Two meshes of a curved body differ."""
_ROUND_OFF = 1e-6


class Transfer(Mapped):
    """A function, interpolated onto a mesh that need have nothing to do with its own. Collective.

    It is a DOLFINx ``Function``. Problems and reduced functionals keep it up to date, and
    differentiate through it. Each node keeps reading the same material point if either mesh moves.

    Args:
        function: A control, a design field, or the state of an earlier problem, of Lagrange
            elements. Put UFL, or other elements, into a ``design.Field`` first.
        space: The new function's, of the same shape.
        zero_outside: Whether it is zero at nodes that the function's mesh does not reach. By
            default those just outside take the nearest value, and any others are an error.
        name: The field's name, for messages.

    Example:
        >>> fine = dolfinx.mesh.create_unit_square(mesh.comm, 7, 7)
        >>> moved = af.Transfer(rho, fem.functionspace(fine, ("DG", 0)))
        >>> af.integrate(moved * ufl.dx(fine))
        0.5
    """

    def __init__(
        self,
        function: fem.Function,
        space: fem.FunctionSpace,
        *,
        zero_outside: bool = False,
        name: str = "transferred",
    ) -> None:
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
            raise ValueError(
                "Transfer's two spaces must have one shape, on meshes with the same axes."
            )
        if MPI.Comm.Compare(source.mesh.comm, space.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise ValueError("Transfer's two meshes must be spread over the same ranks.")
        super().__init__(space, name=name)
        self._define(LinearMap(function, _Sampling(source, space, zero_outside)), [function])


class _Sampling:
    """The matrix of a source's basis functions at a space's nodes."""

    def __init__(self, source: fem.FunctionSpace, space: fem.FunctionSpace, zero_outside: bool):
        comm, self.size, self._width = comm_of(space.mesh), owned_size(space), owned_size(source)
        rows = sparse.csr_array((self.size, comm.allreduce(self._width)))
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
        self._matrix: PETSc.Mat = matrix_of(rows, comm, self._width)
        vectors = self._matrix.createVecs()
        self._forward, self._backward = Multiplier(*vectors), Multiplier(*vectors[::-1])

    def apply(self, values: Array) -> Array:
        return self._forward(self._matrix, values[: self._width])

    def transpose(self, cotangent: Array) -> Array:
        return self._backward(self._matrix, cotangent, transpose=True)
