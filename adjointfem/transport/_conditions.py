"""The conditions of a transport problem, on its boundary and on interfaces."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices, meshtags
from numpy.typing import ArrayLike

from .._arrays import Array
from .._frozen import keep_copies
from .._parallel import comm_of, fail_together, on_any_rank
from ..assembly.entities import checked_entities
from ..physics._parameters import Parameter, as_not_negative, as_parameter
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


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """``D grad u . n = coefficient (value - u)``: a film or a membrane, with ``value`` beyond it.

    Args:
        value: A number, or UFL in position, time and controls.
        facets: This rank's indices of boundary facets. Where conditions overlap, the later one
            wins.
        coefficient: That of mass transfer, a velocity. It may be UFL likewise.

    Example:
        >>> membrane = transport.Robin(0, right, coefficient=0.5)
    """

    _: KW_ONLY
    coefficient: Parameter


@dataclass(frozen=True, eq=False)
class Jump:
    """Across some interior facets, u rises by ``value`` and the total flux by ``flux``.

    Jumps at one place add up.

    Args:
        facets: This rank's indices of them. In 1-D they are nodes, as
            ``dolfinx.mesh.locate_entities(mesh, 0, ...)`` returns them.
        value: The rise in u, as x grows or into the cells ``into``.
        flux: That in the total flux: the strength of a source on the facets.
        into: This rank's indices of the cells on the side where u is higher by ``value``, such as a
            region's. ``ELLAM`` needs them for a ``value`` beyond 1-D.

    Example:
        >>> line = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4)
        >>> middle = dolfinx.mesh.locate_entities(line, 0, lambda x: np.isclose(x[0], 0.5))
        >>> point_source = transport.Jump(middle, flux=1)
    """

    facets: ArrayLike
    _: KW_ONLY
    value: Parameter = 0
    flux: Parameter = 0
    into: ArrayLike | None = None

    def __post_init__(self) -> None:
        keep_copies(self)


def listed_jumps(mesh: Mesh, jumps: Sequence[Jump] | Jump) -> list[tuple[Jump, Array]]:
    """Each with its facets. Collective."""
    found, dim = [], mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, dim + 1)
    for jump in jumps if isinstance(jumps, list | tuple) else [jumps]:
        if not isinstance(jump, Jump):
            raise TypeError(f"jumps must hold transport.Jump objects, not a {type(jump).__name__}.")
        with fail_together(comm_of(mesh)):
            facets = checked_entities(jump.facets, mesh, dim)
            if np.isin(facets, exterior_facet_indices(mesh.topology)).any():
                place = "the boundary" if dim else "an end of the interval"
                raise ValueError(f"A Jump names {place}. Use a boundary condition there.")
        if not on_any_rank(comm_of(mesh), len(facets)):
            raise ValueError("A Jump has no facets. The mesh needs a node where the jump is.")
        found.append((jump, facets))
    return found


type Conditions = Sequence[Condition] | Condition


class Side(NamedTuple):
    """The facets of this rank that one condition wins, or that none names.

    A ``Robin`` condition is a ``Neumann`` one whose value holds u.
    """

    kind: type[Condition] | None
    value: Expr
    facets: Array
    ds: ufl.Measure
    condition: Condition | None


def boundary_of(u: fem.Function, conditions: Conditions) -> list[Side]:
    """A side for each condition, of which the later wins, and last the rest. Collective."""
    return boundaries_of([u], [conditions])[0]


def boundaries_of(fields: Sequence[fem.Function], given: Sequence[Conditions]) -> list[list[Side]]:
    """Those of several fields of one mesh, whose measures share their tags. Collective."""
    mesh = fields[0].function_space.mesh
    dim = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, dim + 1)
    outer = exterior_facet_indices(mesh.topology)
    lists: list[list[Any]] = [[*(x if isinstance(x, list | tuple) else [x]), None] for x in given]
    winners = [_winners(mesh, outer, listed[:-1]) for listed in lists]
    counts = [*map(len, lists)]
    tags = np.ravel_multi_index(winners, counts).astype(np.int32)
    ds = ufl.Measure("ds", mesh, subdomain_data=meshtags(mesh, dim, outer, tags))
    used = np.unique(np.concatenate(comm_of(mesh).allgather(np.unique(tags))))

    def side(field: int, number: int, condition: Condition | None) -> Side:
        kind, value = type(condition) if condition else None, ufl.zero()
        if condition:
            value = as_parameter(condition.value, f"A {type(condition).__name__} value")
        if isinstance(condition, Robin):
            coefficient = as_not_negative(condition.coefficient, "A Robin coefficient")
            kind, value = Neumann, coefficient * (value - fields[field])
        own = used[np.unravel_index(used, counts)[field] == number].tolist() or [
            number if len(counts) == 1 else int(np.prod(counts))
        ]
        measure = ds(tuple(own) if len(own) > 1 else own[0])
        return Side(kind, value, outer[winners[field] == number], measure, condition)

    return [[side(i, *pair) for pair in enumerate(listed)] for i, listed in enumerate(lists)]


def _winners(mesh: Mesh, outer: Array, conditions: Sequence[Any]) -> Array:
    """For each outer facet, the number of its condition; for none, their count."""
    dim, winners = mesh.topology.dim - 1, np.full(len(outer), len(conditions))
    for number, condition in enumerate(conditions):
        if type(condition) not in (Dirichlet, Neumann, Robin, TotalFlux):
            raise TypeError(
                "A transport problem's bcs are transport.Dirichlet, Neumann, Robin and TotalFlux, "
                f"not a {type(condition).__name__}."
            )
        name = type(condition).__name__
        with fail_together(comm_of(mesh)):
            facets = checked_entities(condition.facets, mesh, dim)
            if not np.isin(facets[facets < mesh.topology.index_map(dim).size_local], outer).all():
                raise ValueError(f"A {name} condition names facets inside the mesh.")
        if not on_any_rank(comm_of(mesh), len(facets)):
            raise ValueError(f"A {name} condition has no facets.")
        winners[np.isin(outer, facets)] = number
    return winners
