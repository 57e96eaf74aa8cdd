"""A problem's conditions, for another problem that follows from it."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .._parallel import on_any_rank
from ..assembly.layout import Layout
from ..variables.expressions import Expr
from ..variables.spaces import block_of
from .boundary import Boundary, DirichletBC
from .ties import Relation


def with_value(condition: Any, rule: Callable[[Expr], Expr]) -> Any:
    """A copy whose value is a rule's image of its own. DOLFINx's conditions stay as they are."""
    if not isinstance(condition, DirichletBC | Relation):
        return condition
    return _changed(condition, value=rule(condition.value))


def homogeneous(
    boundary: Boundary, layout: Layout, spaces: Sequence[fem.FunctionSpace]
) -> list[Any]:
    """The conditions with no data, on a clone of each of the layout's spaces. Collective."""

    def clone_of(space: fem.FunctionSpace) -> fem.FunctionSpace:
        part = spaces[block_of(space, layout.spaces)]
        for index in space.component():
            part = part.sub(index)
        return part

    found: list[Any] = []
    for space, block in zip(spaces, layout.blocks, strict=True):
        dofs = np.flatnonzero((boundary.is_held & ~layout.is_pivot)[block])
        if on_any_rank(layout.comm, len(dofs)):
            zero, blank = ufl.zero(*space.value_shape), DirichletBC.__new__(DirichletBC)
            found.append(_changed(blank, space=space, value=zero, _mesh=space.mesh, _dofs=dofs))
    for relation in boundary._relations:
        rows = [
            each._replace(matrices=[(clone_of(space), A) for space, A in each.matrices])
            for each in relation._rows
        ]
        zero = ufl.zero(*relation.value.ufl_shape)
        found.append(_changed(relation, space=clone_of(relation.space), value=zero, _rows=rows))
    return found


def _changed[T](condition: T, **attributes: object) -> T:
    twin = copy(condition)
    vars(twin).update(attributes)
    return twin
