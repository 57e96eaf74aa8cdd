"""What the two steady methods share."""

from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._errors import SolverError
from .._parallel import comm_of, on_any_rank
from ..assembly.kernel import compile_expression
from ..linalg.options import Options, UserOptions, split_options
from ..symbolic.analytic import analytic
from ..variables.expressions import Expr, lowered
from ..variables.state import State


def element_of(state: object, name: str) -> Any:
    """The element of a state that is not mixed."""
    if not isinstance(state, State):
        raise TypeError(
            f"{name} must be an adjointfem.State, not a {type(state).__name__}. Make it with "
            "State(V)."
        )
    element = state.function_space.ufl_element()
    if element.is_mixed or element.is_quadrature:
        raise ValueError(f"{name} must be a State of one finite element, not of {element}.")
    return element


def require_neighbours(mesh: Mesh) -> None:
    """Refuse a mesh on which a rank cannot integrate over its interior facets. Collective."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_connectivity(dim - 1, dim)
    cell_counts = np.diff(topology.connectivity(dim - 1, dim).offsets)
    if on_any_rank(comm_of(mesh), (cell_counts[topology.interprocess_facets()] < 2).any()):
        raise ValueError(
            "This method needs the cells on both sides of each facet. Make the mesh with "
            "ghost_mode=GhostMode.shared_facet."
        )


def with_strict_pivoting(petsc_options: Options | None) -> Options:
    """The user's options, over one that makes the direct solver always take the largest pivot.

    MUMPS would accept a hundredth of it, which costs these systems two to four digits.
    """
    linear, newton = split_options(petsc_options)
    strict = {"mat_mumps_cntl_1": 1.0}
    return UserOptions({**strict, **linear, **newton}, optional=strict.keys() - linear.keys())


def step(condition: Expr) -> Expr:
    """1 where the condition holds, and else 0.

    As a factor it chooses between finite values, and no derivative puts a test function inside it.
    """
    return ufl.conditional(condition, 1.0, 0.0)


def positive_part(value: Expr) -> Expr:
    """max(value, 0). Its slope at 0 is a half, so derivatives favour neither side of a facet."""
    return (step(ufl.gt(value, 0)) + step(ufl.ge(value, 0))) / 2 * value


class Requirement:
    """Some scalars that must be positive at each cell's midpoint, each with its complaint.

    Controls change after a problem is made, so it is called before each solve. Collective.
    """

    def __init__(self, mesh: Mesh, complaints: list[tuple[Expr, str]]) -> None:
        self._mesh, self._complaints = mesh, complaints

    def __call__(self) -> None:
        topology = self._mesh.topology
        cells = np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
        values: Array = self._compiled.eval(self._mesh, cells).real
        columns = values.reshape(len(cells), len(self._complaints)).T
        for column, (_, complaint) in zip(columns, self._complaints, strict=True):
            if count := comm_of(self._mesh).allreduce(np.count_nonzero(~(column > 0))):
                raise SolverError(f"Nothing was solved: in {count} of the cells, {complaint}")

    @cached_property
    def _compiled(self) -> fem.Expression:
        midpoint = basix.geometry(self._mesh.basix_cell()).mean(axis=0, keepdims=True)
        scalars = ufl.as_vector([scalar for scalar, _ in self._complaints])
        return compile_expression(analytic(lowered(scalars)), midpoint, self._mesh)
