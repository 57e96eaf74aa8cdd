"""The range of an expression over the points where a form integrates it."""

from functools import cached_property

from mpi4py import MPI
import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices

from .._arrays import Array
from .._parallel import comm_of
from ..assembly.kernel import compile_expression
from ..variables.expressions import Expr


class Extremes:
    """The least and greatest value of an expression at a measure's quadrature points."""

    def __init__(self, expression: Expr, measure: ufl.Measure, mesh: Mesh) -> None:
        self._expression, self._measure, self._mesh = expression, measure, mesh
        self._on_cells = measure.integral_type() == "cell"

    def values(self) -> Array:
        """Its present ones, by this rank's entity and point. The first call is collective."""
        values: Array = self._compiled.eval(self._mesh, self.entities).real
        return values

    def local(self) -> tuple[float, float]:
        """The range of ``values``."""
        values = self.values()
        return values.min(initial=np.inf), values.max(initial=-np.inf)

    def combine(self, ranges: list[tuple[float, float]]) -> tuple[float, float]:
        """Over several calls of ``local`` and all ranks. Collective."""
        lows, highs = np.nan_to_num(np.transpose(ranges), posinf=np.inf, neginf=-np.inf)
        comm = comm_of(self._mesh)
        low, high = comm.allreduce(lows.min(), op=MPI.MIN), comm.allreduce(highs.max(), op=MPI.MAX)
        if low > high:
            raise ValueError("A maximum was asked for over a measure that holds no cell or facet.")
        return low, high

    @cached_property
    def _compiled(self) -> fem.Expression:
        cell, metadata = self._mesh.basix_cell(), self._measure.metadata()
        if not self._on_cells:
            cell = basix.cell.subentity_types(cell)[-2][0]
        points = np.zeros((1, 0))
        if cell != basix.CellType.point:
            points = basix.make_quadrature(cell, metadata["quadrature_degree"])[0]
        points = metadata.get("quadrature_points", points)
        return compile_expression(self._expression, points, self._mesh)

    @cached_property
    def entities(self) -> Array:
        topology, tags = self._mesh.topology, self._measure.subdomain_data()
        if self._on_cells:
            entities = np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
        else:
            topology.create_connectivity(topology.dim - 1, topology.dim)
            entities = exterior_facet_indices(topology)
        if (numbers := self._measure.subdomain_id()) != "everywhere":
            entities = np.intersect1d(entities, tags.indices[np.isin(tags.values, numbers)])
        if self._on_cells:
            return entities
        pairs = fem.compute_integration_domains(fem.IntegralType.exterior_facet, topology, entities)
        return np.reshape(pairs, (-1, 2))
