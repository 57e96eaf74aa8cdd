"""The points of a mesh of lines at which a tape runs, and what its inputs are there."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Self, cast

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains
from dolfinx.mesh import Mesh, MeshTags

from .._arrays import Array
from ..symbolic.tape import ZERO, Scalar
from ..symbolic.taping import POSITION, NotTapedError, Source, Taping
from ..variables.expressions import Terminal, present_values
from ..variables.spaces import is_shared, mesh_of_domain, owned_cells
from .tape_code import Job, Weights
from .vectorised import repays

_RULES = {"default": basix.QuadratureType.default, "GLL": basix.QuadratureType.gll}
_ZERO_IN_A_TABLE = 1e-14


class Measure(NamedTuple):
    """Integrals that have one share a tape."""

    domain: ufl.Mesh
    kind: str
    regions: tuple[int, ...]
    """With none, it is over the whole mesh."""
    tags: int
    """Their ``id``."""
    rule: tuple[str, int]

    @classmethod
    def of(cls, integral: ufl.Integral) -> Self:
        """Raises ``NotTapedError``."""
        domain, kind, options = integral.ufl_domain(), integral.integral_type(), integral.metadata()
        rule = options.get("quadrature_rule", "default"), options.get("quadrature_degree", -1)
        ids, tags = integral.subdomain_id(), integral.subdomain_data()
        regions = () if ids == "everywhere" else ids if isinstance(ids, tuple) else (ids,)
        is_placed = kind == "cell" or (kind == "vertex" and bool(regions))
        is_placed &= all(isinstance(i, int) for i in regions) and isinstance(tags, MeshTags | None)
        is_small = domain.topological_dimension == 1 and not repays(mesh_of_domain(domain))
        if not (is_placed and is_small and rule[0] in _RULES and rule[1] >= 0):
            raise NotTapedError
        return cls(domain, kind, regions, id(tags) if regions else 0, rule)


class Points(Taping):
    """A tape, with the points at which it runs: their cells, coordinates and weights."""

    def __init__(self, mesh: Mesh, cells: Array, reference: Array, weights: Array) -> None:
        super().__init__(mesh.ufl_domain())
        self.integrand = ZERO
        self._mesh, self._cells, self._reference = mesh, cells, reference
        self.weights, self.basis = weights[:, None], cache(self._basis)

    @classmethod
    def of(cls, measure: Measure, tags: MeshTags | None) -> Self:
        """Collective."""
        cells = owned_cells(mesh := mesh_of_domain(measure.domain))
        if measure.regions:
            found = dict(
                get_integration_domains(fem.IntegralType[measure.kind], tags, measure.regions)
            )
            cells = np.concatenate([found.get(i, cells[:0]) for i in measure.regions])
        if measure.kind == "vertex":
            return cls(mesh, cells[::2], cells[1::2].astype(float), np.ones(len(cells) // 2))
        name, degree = measure.rule
        rule = basix.make_quadrature(basix.CellType.interval, degree, _RULES[name])
        points, weights = (np.tile(np.ravel(x), len(cells)) for x in rule)
        return cls(mesh, cells.repeat(len(rule[1])), points, weights)

    def inputs_of(self, owners: Sequence[Terminal]) -> set[Scalar]:
        wanted = {*map(id, owners)}
        return {scalar for scalar in self.tape.inputs if self.source(scalar).owner in wanted}

    def source(self, scalar: Scalar) -> Source:
        return cast(Source, self.tape.inputs[scalar])

    def job(self, results: Sequence[tuple[Scalar, Weights]]) -> Job:
        return Job(self.tape, len(self._cells), results, self._addresses)

    def _addresses(self, scalar: Scalar) -> Weights:
        owner = (source := self.source(scalar)).owner
        array = (
            self._mesh.geometry.x if owner == POSITION else present_values(self.terminals[owner])
        )
        entries, table = self.basis(source)
        return Weights(array.ctypes.data + array.itemsize * entries.astype(np.intp), table)

    def _basis(self, source: Source) -> Weights:
        """The entries of its owner's array that make up an input."""
        if source.owner == POSITION:
            element = self._mesh.ufl_domain().ufl_coordinate_element()
            nodes, width = self._mesh.geometry.dofmaps[0], 3
        elif is_shared(owner := self.terminals[source.owner]):
            ones = np.ones_like(self.weights)
            return Weights(source.component * ones.astype(int), ones)
        else:
            element, dofmap = owner.ufl_element(), owner.function_space.dofmap
            nodes, width = dofmap.list, dofmap.bs
        scalar = element.sub_elements[0] if element.sub_elements else element
        table = scalar.tabulate(1, np.append(self._reference, 0)[:, None])[int(source.slope), :-1]
        for whole in (0, 1):
            table[np.abs(table - whole) < _ZERO_IN_A_TABLE] = whole
        return Weights(width * nodes[self._cells] + source.component, table)
