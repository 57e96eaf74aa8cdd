"""Operators that carry a boundary's motion into the mesh, which they take for an elastic solid.

They are assembled once, on the mesh as it then is. Every method is collective.
"""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import meshtags

from .._arrays import SCALAR, Array
from .._parallel import comm_of
from ..assembly.kernel import vector_of
from ..solvers.gram import Gram
from ..variables.spaces import owned_size, write_owned
from ._facets import MovingBoundary


class _Elastic:
    """The solid's forms and sizes. Its Poisson's ratio is zero."""

    def __init__(self, V: fem.FunctionSpace, boundary: MovingBoundary, stiffening: float) -> None:
        mesh, degree, self.size = V.mesh, 2 * V.ufl_element().degree, owned_size(V)
        tags = meshtags(mesh, mesh.topology.dim - 1, boundary.facets, 1)
        dx = ufl.dx(mesh, degree=degree)
        self._ds = ufl.ds(1, domain=mesh, subdomain_data=tags, degree=degree)

        w = ufl.TestFunction(fem.functionspace(mesh, ("DG", 0, (2,))))
        volumes, areas = _assembled(w[0] * dx + w[1] * self._ds).real.reshape(-1, 2).T
        self._volume, self._area = comm_of(mesh).allreduce(np.array([volumes.sum(), areas.sum()]))
        mean = self._volume / mesh.topology.index_map(mesh.topology.dim).size_global
        moduli = (mean / volumes) ** stiffening
        self._weighted_area = comm_of(mesh).allreduce(moduli @ areas)
        self._modulus = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        write_owned(self._modulus, moduli)

        self._u, self._v = ufl.TrialFunction(V), ufl.TestFunction(V)
        strains = (ufl.sym(ufl.grad(f)) for f in (self._u, self._v))
        self._energy = self._modulus * ufl.inner(*strains) * dx


class Displaced(_Elastic):
    """The solid's displacement, from that of its moving facets."""

    def __init__(self, V: fem.FunctionSpace, boundary: MovingBoundary, stiffening: float) -> None:
        super().__init__(V, boundary, stiffening)
        self._driven = boundary.driven
        self._stiffness = Gram.of(self._energy, boundary.held | boundary.driven)

    def apply(self, values: Array) -> Array:
        lift = np.where(self._driven, values[: self.size], 0)
        entries: Array = lift - self._stiffness.solve(self._stiffness.multiply(lift))
        return entries

    def transpose(self, cotangent: Array) -> Array:
        reaction = cotangent - self._stiffness.multiply(self._stiffness.solve(cotangent))
        return np.where(self._driven, reaction, 0)


class Loaded(_Elastic):
    """The solid's displacement, from a traction on its moving facets.

    Springs on those facets hold a solid that nothing else does. They and the traction are weighted
    by the modulus, so that fine and coarse parts of the boundary move alike.
    """

    def __init__(self, V: fem.FunctionSpace, boundary: MovingBoundary, stiffening: float) -> None:
        super().__init__(V, boundary, stiffening)
        mesh, weighted = V.mesh, self._modulus * self._v
        mass = ufl.inner(self._u, weighted) * self._ds
        springs = fem.Constant(mesh, SCALAR(1 / self._spring_length(mesh.topology.dim)))
        self._stiffness = Gram.of(self._energy + springs * mass, boundary.held)
        self._mass = Gram.of(mass)

        pull = _assembled(ufl.dot(ufl.FacetNormal(mesh), weighted) * self._ds)
        self._scale = self._weighted_area / comm_of(mesh).allreduce(
            pull @ self._stiffness.solve(pull)
        )

    def apply(self, values: Array) -> Array:
        return self._stiffness.solve(self._scale * self._mass.multiply(values[: self.size]))

    def transpose(self, cotangent: Array) -> Array:
        return self._mass.multiply(self._stiffness.solve(self._scale * cotangent))

    def _spring_length(self, dim: int) -> float:
        """The solid's depth behind the facets, or their own radius if that is less.

        The springs then resist a rigid motion about as much as the solid resists a swelling.
        """
        depth = self._volume / self._area
        radius = (self._area / (2 * np.pi * (dim - 1))) ** (1 / (dim - 1)) if dim > 1 else depth
        return float(min(depth, radius))


def _assembled(form: ufl.Form) -> Array:
    """The entries of a linear form that this rank owns."""
    entries: Array = (
        vector_of(form).array[: owned_size(form.arguments()[0].ufl_function_space())].copy()
    )
    return entries
