"""Give each mode a sign that no solver's whim decides."""

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

from .._arrays import SCALAR, Array
from ..assembly.layout import Layout
from ..terms.initial import InitialData
from ..variables.expressions import from_components
from ..variables.spaces import is_shared
from .eigenpairs import Eigenpairs

_SAME_MODE = 0.5


def lopsided_field(layout: Layout) -> Array:
    """A positive field that shares no symmetry with the mesh. Collective."""
    mesh, dim = layout.mesh, layout.mesh.geometry.dim
    nodes = mesh.geometry.x[:, :dim]
    low, high = nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf)
    for corner, operation in ((low, MPI.MIN), (high, MPI.MAX)):
        layout.comm.Allreduce(MPI.IN_PLACE, corner, op=operation)
    rates = np.sqrt([2, 3, 5][:dim]) / np.where(high > low, high - low, np.inf)
    values, first = [], 1
    for state in layout.states:
        own = state.function_space.mesh
        origin, along = (fem.Constant(own, x.astype(SCALAR)) for x in (low, rates))
        is_placed = own.geometry.dim == dim and not is_shared(state)
        slope = ufl.dot(along, ufl.SpatialCoordinate(own) - origin) if is_placed else 0
        count = int(np.prod(state.ufl_shape))
        scalars = [ufl.exp(slope / np.sqrt(first + i)) for i in range(count)]
        values.append(from_components(scalars, state.ufl_shape))
        first += count
    return InitialData(list(values), layout, "A mode's reference").value()


def settle_signs(pairs: Eigenpairs, before: Array, reference: Array) -> None:
    """A mode keeps the sign of one ``before`` that it resembles, or else follows ``reference``."""
    overlaps = pairs.overlaps(np.vstack([before, reference]))
    nearest = overlaps[np.abs(overlaps[:-1]).argmax(axis=0), np.arange(pairs.count)]
    sizes = np.linalg.norm(overlaps[:-1], axis=0)
    is_known = np.abs(nearest) > _SAME_MODE * np.maximum(sizes, 0.1)
    pairs.flip(np.flatnonzero(np.where(is_known, nearest, overlaps[-1]) < 0))
