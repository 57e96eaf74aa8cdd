"""Parts of the domain that the design may not change."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, fail_together, on_any_rank
from ..assembly.entities import checked_entities
from ..terms.data import as_expression
from ..variables.expressions import Expr, components
from ..variables.spaces import write_owned
from ._arguments import space_of
from ._links import Field
from ._nodes import named_by_any_rank, owned_points, require_nodal

type Where = ArrayLike | Callable[[Array], Array]


class FixedRegions(Field):
    """The source, but for some regions that have given values. Collective.

    The field lives in the source's space, or in DG0 for plain UFL.

    Args:
        source: A function, or UFL on one mesh.
        regions: Pairs ``(where, value)``, of which a later one wins. ``where`` is this rank's
            indices of cells, all of whose nodes are then fixed, or a function of points x, of shape
            (3, n), that is true at the nodes to fix; a DG0 node is its cell's midpoint. A value is
            a number, a constant or UFL.
        name: The field's name, for messages.

    Example:
        >>> fixed = design.FixedRegions(rho, [(lambda x: x[0] < 0.5, 1.0)])
        >>> af.integrate(fixed * dx)
        0.75
    """

    def __init__(
        self, source: Expr, regions: Sequence[tuple[Where, object]], *, name: str = "fixed"
    ) -> None:
        V = space_of(source)
        require_nodal(V, "FixedRegions")
        if not (_is_listed(regions) and all(_is_listed(r) and len(r) == 2 for r in regions)):
            raise TypeError("regions must be a list of pairs, such as [(cells, 1.0)].")
        labels = fem.Function(V, name="regions")
        winners, formula = np.full(V.dofmap.index_map.size_local, -1), source
        for i, (where, value) in enumerate(regions):
            winners[_nodes_in(where, V, f"regions[{i}]")] = i
            fixed = as_expression(value, V, f"The value of regions[{i}]")
            formula = ufl.conditional(ufl.gt(components(labels)[0], i - 0.5), fixed, formula)
        write_owned(labels, winners.repeat(V.dofmap.bs))
        super().__init__(V, formula, name=name)


def _is_listed(items: object) -> bool:
    return isinstance(items, list | tuple)


def _nodes_in(where: Where, V: fem.FunctionSpace, role: str) -> Array:
    """Marks this rank's own nodes in a region. Collective."""
    with fail_together(comm_of(V.mesh)):
        if callable(where):
            nodes = _marked(where, owned_points(V), role)
        else:
            cells = checked_entities(where, V.mesh, V.mesh.topology.dim, f"The list of {role}")
            nodes = V.dofmap.list[cells]
    marks = named_by_any_rank(V, nodes)
    if not on_any_rank(comm_of(V.mesh), marks.any()):
        raise ValueError(
            f"{role} is empty. A function of x is asked at the field's nodes, which for DG0 are "
            "the cells' midpoints: make the region at least a cell wide."
        )
    return marks


def _marked(marker: Callable[[Array], Array], x: Array, role: str) -> Array:
    marks = np.asarray(marker(x))
    if marks.shape != x.shape[1:] or marks.dtype != bool:
        raise ValueError(
            f"The function of {role} must return True or False for each column of x, as "
            "lambda x: x[0] < 0.1 does."
        )
    return np.flatnonzero(marks)
