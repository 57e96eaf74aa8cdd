"""The three kinds of boundary condition of a transport problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx.mesh import Mesh, exterior_facet_indices, meshtags
from numpy.typing import ArrayLike

from .._arrays import Array
from .._frozen import keep_copies
from .._parallel import comm_of, fail_together, on_any_rank
from ..assembly.entities import checked_entities
from ..physics._parameters import Parameter, as_parameter
from ..variables.expressions import Expr


@dataclass(frozen=True, eq=False)
class Condition:
    """A ``value``, which is a number or UFL in position, time and controls, on some ``facets``."""

    value: Parameter
    facets: ArrayLike

    def __post_init__(self) -> None:
        keep_copies(self)


class Dirichlet(Condition):
    """The condition ``u = value``.

    Args:
        value: A number, or UFL in position, time and controls.
        facets: This rank's indices of boundary facets. Where conditions overlap, the later one
            wins.

    Example:
        >>> inlet = transport.Dirichlet(ufl.sin(t), left)
    """


class Neumann(Condition):
    """``D grad u . n = value``: the diffusive flux into the domain.

    Args:
        value: A number, or UFL in position, time and controls.
        facets: This rank's indices of boundary facets. Where conditions overlap, the later one
            wins.

    Example:
        >>> outlet = transport.Neumann(0, right)
    """


class TotalFlux(Condition):
    """``(D grad u - V u) . n = value``: all that enters the domain. Zero makes a wall.

    Args:
        value: A number, or UFL in position, time and controls.
        facets: This rank's indices of boundary facets. Where conditions overlap, the later one
            wins.

    Example:
        >>> inlet, wall = transport.TotalFlux(1, left), transport.TotalFlux(0, right)
    """


class Side(NamedTuple):
    """The facets of this rank that one condition wins, or that none names."""

    kind: type[Condition] | None
    value: Expr
    facets: Array
    ds: ufl.Measure


def boundary_of(mesh: Mesh, conditions: Sequence[Condition] | Condition) -> list[Side]:
    """A side for each condition, of which the later wins, and last the rest. Collective."""
    listed: list[Any] = list(conditions) if isinstance(conditions, list | tuple) else [conditions]
    topology, dim = mesh.topology, mesh.topology.dim - 1
    topology.create_connectivity(dim, dim + 1)
    index_map, outer = topology.index_map(dim), exterior_facet_indices(topology)
    winners = np.full(len(outer), len(listed), dtype=np.int32)
    for number, condition in enumerate(listed):
        if type(condition) not in (Dirichlet, Neumann, TotalFlux):
            raise TypeError(
                "A transport problem's bcs are transport.Dirichlet, Neumann and TotalFlux, not a "
                f"{type(condition).__name__}."
            )
        name = type(condition).__name__
        with fail_together(comm_of(mesh)):
            facets = checked_entities(condition.facets, mesh, dim)
            if not np.isin(facets[facets < index_map.size_local], outer).all():
                raise ValueError(f"A {name} condition names facets inside the mesh.")
        if not on_any_rank(comm_of(mesh), len(facets)):
            raise ValueError(f"A {name} condition has no facets.")
        winners[np.isin(outer, facets)] = number
    ds = ufl.Measure("ds", mesh, subdomain_data=meshtags(mesh, dim, outer, winners))
    kinds = [*map(type, listed), None]
    values = [as_parameter(c.value, f"A {type(c).__name__} value") for c in listed] + [ufl.zero()]
    return [
        Side(kind, value, outer[winners == number], ds(number))
        for number, (kind, value) in enumerate(zip(kinds, values, strict=True))
    ]
