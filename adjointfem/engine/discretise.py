"""From what a user declares to a model."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

from .._parallel import comm_of
from ..assembly.layout import Layout
from ..schemes.step import steady_step
from ..solvers.settings import Settings
from ..symbolic.history import InternalVariable, is_global
from ..terms.boundary import Boundary, DirichletBC
from ..terms.bounds import Bounds, Limits
from ..terms.initial import InitialData
from ..terms.term import Term
from ..terms.ties import Relation, coupled_spaces
from ..variables.expressions import Terminal, among, terminals
from ..variables.state import State
from .arc_length import ArcLength, ArcPath
from .axis import Evolution, TimeAxis
from .binder import Binder, Constraint
from .guards import require_whole_states
from .load_stepping import LoadPath, LoadStepping, Path
from .model import Model
from .statement import Statement

type Residual = ufl.Form | Sequence[ufl.Form]
type States = State | Sequence[State]
type Condition = DirichletBC | fem.DirichletBC | Relation | Bounds


def discretise(
    residual: Residual,
    states: States,
    conditions: Condition | Sequence[Condition] = (),
    settings: Settings | None = None,
    evolution: Evolution | None = None,
    *,
    terms: Sequence[Callable[[Layout], Term]] = (),
    constraints: Sequence[Constraint] = (),
    checks: Sequence[Callable[[], None]] = (),
    load_stepping: LoadStepping | ArcLength | None = None,
) -> Model:
    """The model of a steady problem, or with an ``evolution`` of a transient one. Collective.

    ``terms`` make those of the residual that are no forms. They rest on what a step carries in, and
    on data at any time in it. ``checks`` run before each solve, with the initial data loaded.
    """
    listed, settings = _checked_states(states), settings or Settings()
    is_list = isinstance(states, list | tuple)
    bcs = listed_conditions(conditions)
    bounds = [bc for bc in bcs if isinstance(bc, Bounds)]
    statement = Statement.of(
        residual,
        listed,
        evolution.scheme if evolution else None,
        coupled_spaces([bc for bc in bcs if isinstance(bc, Relation)]),
        [value for bc in bounds for value in bc._values.values()],
    )
    layout, orders = statement.layout, statement.structure.orders
    if settings.picard and (statement.previous or not all(map(is_global, listed))):
        raise ValueError("Picard's method takes no internal variables and no Previous.")
    boundary = Boundary([bc for bc in bcs if not isinstance(bc, Bounds)], layout)
    limits = Limits(bounds, layout, orders, boundary.is_held) if bounds else None
    boundary.limit_rates(np.array(orders)[layout.dof_fields])

    axis, initial, accelerations = None, [], []
    if evolution:
        axis = TimeAxis(statement, evolution)
        accelerations = [] if evolution.scheme.differences_data(2) else boundary.rates(2)
        initial = [
            InitialData(_for_each(value, role, len(listed), is_list), layout, role)
            for role, value in _initial_values(evolution, max(orders)).items()
        ]
    extras = [make(layout) for make in terms]
    in_terms = terminals(statement.anywhere, *(x for term in extras for x in term.expressions))
    used = terminals(
        *in_terms, *boundary.terminals(), *(x for data in initial for x in data.inputs)
    )
    used = terminals(*used, *limits.expressions) if limits else used
    used = [terminal for terminal in used if not among(terminal, layout.multipliers)]
    require_whole_states(layout, used)
    steps = axis.timeline.steps() if axis else [steady_step()]
    binder = Binder(statement, boundary.is_held, limits, constraints, extras, settings, steps)
    return Model(
        states=listed,
        is_list=is_list,
        statement=statement,
        boundary=boundary,
        limits=limits,
        accelerations=accelerations,
        initial=initial,
        extras=extras,
        checks=checks,
        terminals=used,
        settings=settings,
        binder=binder,
        axis=axis,
        load_path=_path_of(load_stepping, used, binder, limits),
    )


def listed_conditions(conditions: Condition | Sequence[Condition] | None) -> list[Condition]:
    """As a user gives them: one alone, or a list in which some may be None."""
    given = conditions if isinstance(conditions, Iterable) else [conditions]
    return [bc for bc in given if bc is not None]


def _path_of(
    stepping: LoadStepping | ArcLength | None,
    used: Sequence[Terminal],
    binder: Binder,
    limits: Limits | None,
) -> Path | None:
    if not isinstance(stepping, ArcLength):
        return None if stepping is None else LoadPath(stepping, used, binder.newton)
    if limits:
        raise ValueError("ArcLength needs a smooth path, so it takes no Bounds. Use LoadStepping.")
    return ArcPath(stepping, used)


def _initial_values(evolution: Evolution, order: int) -> dict[str, object]:
    if order == 2:
        return {"initial": evolution.initial, "initial_rate": evolution.initial_rate}
    if evolution.initial_rate is not None:
        raise ValueError(
            f"An equation of order {order} in time takes no initial_rate: the residual "
            "determines it. Leave it out."
        )
    return {"initial": evolution.initial}


def _for_each(value: object, role: str, count: int, is_list: bool) -> Sequence[object]:
    if not is_list or value is None or isinstance(value, int | float):
        return [value] * count
    if not isinstance(value, list | tuple) or len(value) != count:
        raise ValueError(f"{role} must be a list with one entry for each of the {count} states.")
    return value


def _checked_states(states: States) -> list[State]:
    listed: list[Any] = list(states) if isinstance(states, list | tuple) else [states]
    if not listed or not all(isinstance(state, State) for state in listed):
        raise TypeError(
            "The unknown must be an adjointfem.State, or a list of them. Make it with State(V), "
            "in place of fem.Function(V) or a trial function."
        )
    if len(set(map(id, listed))) < len(listed):
        raise ValueError("The list of states holds one of them twice.")
    comms = [comm_of(state.function_space.mesh) for state in listed]
    if any(MPI.Comm.Compare(comm, comms[0]) not in (MPI.IDENT, MPI.CONGRUENT) for comm in comms):
        raise ValueError("The states' meshes must be spread over the same ranks.")
    if not any(map(is_global, listed)):
        raise ValueError("A problem needs a State besides its internal variables.")
    rules = {
        (state.function_space.ufl_domain(), state.degree)
        for state in listed
        if isinstance(state, InternalVariable)
    }
    if len(rules) > 1:
        raise ValueError("A problem's internal variables must share one mesh and one degree.")
    return listed
