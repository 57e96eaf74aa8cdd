"""How test functions fade past an open boundary, and the term that they leave on it.

A particle stays where it meets the boundary, and a part ``exp(-rate t^2)`` of it is left after a
time t. The rate's root is the outward velocity over a length that the particles just resolve. So
slow outflow, which no particle sees, is a term at the step's end, and fast outflow goes with them.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, fail_together
from ..assembly.kernel import vector_of
from ..design import Field
from ..schemes.grid import checked_times, step_sizes
from ..variables.expressions import Expr, is_timed, is_zero, terminals, total
from ..variables.spaces import is_shared
from ..variables.state import Time
from ._particles import Particles

_TINY = 1e-7
_OFF = 1e-13
"""What round-off gives a vertex that is not on the boundary, as a part of the most."""


def fading_rate(
    velocity: Expr, mesh: Mesh, ds: Sequence[ufl.Measure], particles: Particles
) -> Expr:
    """The rate, for a length of two spacings of the particles. Collective.

    The normal's square, and a steady velocity that jumps, are averaged at the vertices. So the rate
    does not jump when a particle leaves through the next facet.
    """
    if not ds:
        return ufl.zero()
    dim = mesh.geometry.dim
    per_cell = len(particles._rule(dim, 0)[1]) ** (1 / dim) / 2
    fields = [terminal for terminal in terminals(velocity) if not is_shared(terminal)]
    if not (is_timed(velocity) or all(f.ufl_element() in ufl.H1 for f in fields)):
        velocity = Field(
            fem.functionspace(mesh, ("Lagrange", 1, (dim,))), velocity, name="velocity"
        )
    space = fem.functionspace(mesh, ("Lagrange", 1, (dim, dim)))
    n, test = ufl.FacetNormal(mesh), ufl.TestFunction(space)
    across = ufl.Jacobian(mesh).T * n
    values = ufl.outer(n, n) / ufl.dot(across, across), ufl.as_matrix([[1] * dim] * dim)
    sums = [vector_of(total(ufl.inner(x, test) * part(degree=2) for part in ds)) for x in values]
    metric, (weighted, weights) = fem.Function(space, name="outflow"), (x.array for x in sums)
    np.divide(weighted, weights, out=metric.x.array, where=weights > _OFF * weights.max(initial=0))
    return per_cell**2 * ufl.dot(velocity, metric * velocity)


def seen_part(rate: Expr, mesh: Mesh, times: ArrayLike) -> Expr:
    """That of a step's outflow which has not faded by its end: ``sqrt(pi) erf(x) / 2 x``."""
    with fail_together(comm_of(mesh)):
        levels = checked_times(times)
    if is_zero(rate):
        return ufl.as_ufl(1)
    sizes = step_sizes(levels)
    # Even steps take a plain constant, so that they share one matrix.
    size = StepValue(mesh, levels, sizes) if np.ptp(sizes) else fem.Constant(mesh, sizes[0])
    square = rate * size**2
    x = ufl.sqrt(ufl.conditional(square < _TINY, 1, square))
    return ufl.conditional(square < _TINY, 1 - square / 3, np.sqrt(np.pi) / 2 * ufl.erf(x) / x)


class StepValue(Time):
    """A number of the step that ends at the present time, or holds it."""

    def __init__(self, mesh: Mesh, times: Array, values: Array) -> None:
        super().__init__(mesh)
        self._ends, self._values = times[1:-1], values

    def set_time(self, time: float) -> None:
        self.value = self._values[np.searchsorted(self._ends, time)]
