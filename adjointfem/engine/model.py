"""A problem's discrete form: its equation, data and steps."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, fail_together, on_any_rank
from ..assembly.layout import Layout
from ..linalg.subspace import Subspace
from ..schemes import Scheme
from ..schemes.grid import checked_times
from ..schemes.timeline import Step, Timeline, starting_step
from ..solvers.condensing import CondensingSolver
from ..solvers.settings import Settings
from ..solvers.stage import Stages, StageSolver
from ..storage.restart import Journal, Restart
from ..storage.strategies import Automatic, Folder, InMemory, Storage, spare_memory
from ..sweeps.recurrence import Recurrence
from ..sweeps.system import CarriedTerm, System
from ..symbolic.history import InternalVariable, is_global, require_listed
from ..symbolic.parts import fields_named_by
from ..terms.boundary import Boundary, DirichletBC
from ..terms.condensed import Part
from ..terms.equation import Equation
from ..terms.initial import InitialData
from ..variables.expressions import Clock, Expr, Terminal, among, terminals
from ..variables.series import TimeSeries
from ..variables.state import Frequency, State
from .adaptive import Adaptation, AdaptiveTimes
from .first_level import is_written_as_scheme, moves_on
from .guards import require_no_views, require_same_on_all_ranks
from .load_stepping import LoadPath, LoadStepping
from .statement import Statement

type Residual = ufl.Form | Sequence[ufl.Form]
type States = State | Sequence[State]
type Condition = DirichletBC | fem.DirichletBC

_STEPS_UNTIL_ADAPTED = 64
"""Solvers and functionals are tuned for about so many."""


class Model:
    """A steady problem, or with a scheme one that ``evolve`` gives times. It is collective."""

    def __init__(
        self,
        residual: Residual,
        states: States,
        conditions: Condition | Sequence[Condition],
        settings: Settings,
        zero_mean: object = None,
        scheme: Scheme | None = None,
    ) -> None:
        self.is_list = isinstance(states, list | tuple)
        self.states = _checked_states(states)
        """Those that the user lists. The layout has their previous values too."""
        self.statement = Statement.of(residual, self.states, scheme)
        self.layout, self.structure = self.statement.layout, self.statement.structure
        self._scheme, form = scheme, self.statement.anywhere
        listed = conditions if isinstance(conditions, Iterable) else [conditions]
        self.boundary = Boundary([bc for bc in listed if bc is not None], self.layout)
        self.boundary.limit_rates(np.array(self.structure.orders)[self.layout.dof_fields])
        self.order = max(self.structure.orders)
        self.timeline: Timeline | None = None
        self.load_path: LoadPath | None = None
        self.adaptation: Adaptation | None = None
        self.storage: Storage = Automatic()
        self.journal: Journal | None = None
        self._carried: CarriedTerm | None = None
        self.form, self.settings, self._in_form = form, settings, terminals(form)
        self.initial_checks: list[Callable[[], None]] = []
        """Collective, and called before each solve with the initial data loaded."""
        self._zero_mean = zero_mean
        self._subspace = self._subspace_of(self.layout, self.boundary.is_held)
        self._global = self._global_part() if self.layout.has_history else None
        if settings.preset:
            settings.preset._check(self._global or self.layout)
        self._initial: list[InitialData] = []
        self._accelerations: list[Expr] = []
        """Those of the Dirichlet data, made early so that gradients know the series' rates."""
        self.require_whole_states(self.terminals())

    def evolve(
        self, times: ArrayLike | AdaptiveTimes, initial: object, initial_rate: object
    ) -> None:
        """Make it a transient problem."""
        if isinstance(times, AdaptiveTimes):
            self.adaptation = Adaptation(times)
            times = np.linspace(times.start, times.end, _STEPS_UNTIL_ADAPTED + 1)
        with fail_together(self.layout.comm):
            levels = checked_times(times)
        require_same_on_all_ranks(levels, "the times", self.layout.comm)
        self.timeline = self._timeline_on(levels, is_written_as_scheme(self.statement))
        if self._scheme and not self._scheme.differences_data(2):
            self._accelerations = self.boundary.rates(2)
        self._initial = [self._initial_data(initial, "initial")]
        if self.order == 2:
            self._initial.append(self._initial_data(initial_rate, "initial_rate"))
        elif initial_rate is not None:
            raise ValueError(
                f"An equation of order {self.order} in time takes no initial_rate: the residual "
                "determines it. Leave it out."
            )
        self.require_whole_states(self.terminals())

    def keep_steps(self, storage: Storage | None, restart: Restart | Folder | None) -> None:
        """Say how a transient problem stores its steps, and where it saves itself."""
        if not isinstance(storage, Storage | None):
            raise TypeError(
                "storage must be adjointfem.InMemory(), OnDisk(...), Binomial(...) or "
                f"TwoLevel(...), not {storage!r}."
            )
        self.storage = storage or self.storage
        if restart is not None:
            settings = restart if isinstance(restart, Restart) else Restart(restart)
            self.journal = Journal(settings, self.layout.comm)

    def has_steps_for(self, timeline: Timeline | None, inputs: bytes) -> bool:
        """Whether a timeline is still the right one, as far as this rank can tell."""
        return timeline is self.timeline and not (
            self.adaptation and self.adaptation.is_due(inputs)
        )

    def settle_first_level(self, system: System) -> None:
        """Take the first level as given from now on, if solving for it proves to be a step."""
        timeline, previous = self.timeline, self.statement.previous
        is_solved = timeline and system.steps[0].stages and not timeline.first_is_given
        if timeline and is_solved and previous and moves_on(system, previous):
            self.timeline = self._timeline_on(timeline.times, True)
            if self.adaptation and not self.adaptation.is_frozen:
                self.adaptation.suits = None

    def corrections(self) -> list[str]:
        """What it solves otherwise than releases that wrote the same format of restart did."""
        used = terminals(*self.terminals(), *self._accelerations)
        found = {
            "storage terms": self.statement.is_differenced,
            "first level": self.timeline and self.timeline.first_is_given,
            "accelerations": any(isinstance(x, TimeSeries) and x._has_impulses for x in used),
        }
        return [name for name, applies in found.items() if applies]

    def choose_steps(self, inputs: bytes) -> dict[int, list[Array]]:
        """Adapt the timeline to new inputs. Returns the records of the steps that this solved."""
        comm, adaptation = self.layout.comm, self.adaptation
        if not (adaptation and self.timeline and on_any_rank(comm, adaptation.is_due(inputs))):
            return {}
        room = spare_memory(comm) if isinstance(self.storage, Automatic | InMemory) else 0
        system = self.system(self.terminals(), False, None)
        times, records = adaptation.search(system, self.timeline, inputs, room)
        if not np.array_equal(times, self.timeline.times):
            self.timeline = self._timeline_on(checked_times(times), self.timeline.first_is_given)
        return records

    def step_loads(self, stepping: LoadStepping) -> None:
        """Let a steady problem reach its solution in steps."""
        if not isinstance(stepping, LoadStepping):
            raise TypeError(
                f"load_stepping must be an adjointfem.LoadStepping(parameter), not {stepping!r}."
            )
        if not among(stepping.parameter, self.terminals()):
            raise ValueError(
                "LoadStepping's parameter is in neither the residual nor an adjointfem.DirichletBC "
                "of this problem. Multiply the loads by it."
            )
        self.load_path = LoadPath(stepping)

    def add_carried_term(self, term: CarriedTerm) -> None:
        """Give the residual a term that is no form."""
        self._carried, self._in_form = term, terminals(*self._in_form, *term.expressions)
        self.require_whole_states(self._in_form)

    def terminals(self) -> list[Terminal]:
        """All functions and constants in the residual and the data."""
        initial = [terminal for data in self._initial for terminal in data.terminals()]
        found = terminals(*self._in_form, *self.boundary.terminals(), *initial)
        return [terminal for terminal in found if not among(terminal, self.layout.multipliers)]

    def evolving_entries(self) -> Array:
        """Marks the free entries that one time level hands to the next."""
        layout = self.layout
        is_evolving: Array = np.array(self.structure.orders)[layout.dof_fields] > 0
        for state, block in zip(layout.states, layout.blocks, strict=True):
            is_evolving[block] |= among(state._recalled.get(0), self.statement.previous)
        return is_evolving & ~self.boundary.is_held

    def shaped(self, functions: Sequence[fem.Function]) -> Any:
        """One function for each state, in the structure that the user gave the states."""
        return list(functions[: len(self.states)]) if self.is_list else functions[0]

    def is_unknown(self, terminal: Terminal) -> bool:
        """Whether it is one of the states or their rates."""
        return among(terminal, self.layout.all_functions())

    def require_plain(self, owner: str) -> None:
        """Refuse, for another kind of problem, what only steady and transient ones take."""
        if self.layout.has_history or len(self.layout.meshes) > 1:
            raise ValueError(
                f"{owner} takes states of one mesh, with no internal variable and no Previous. "
                "Use a TransientProblem."
            )

    def require_whole_states(self, used: Sequence[Terminal]) -> None:
        """Refuse forms that hold a view of a state, or history that is not kept."""
        require_listed(self.layout.states, used)
        with fail_together(self.layout.comm):
            require_no_views(self.layout.all_functions(), used, "state")

    def system(self, used: Sequence[Terminal], initial_solve: bool, time: float | None) -> System:
        """What the sweeps need, if these are all the terminals in play.

        A steady problem sets the clocks to ``time``, or leaves them alone if that is None.
        """
        steps: list[Step] = [starting_step([0], time or 0.0, solved=True)]
        if initial_solve and self._carried:
            raise ValueError(
                "A functional holds a rate at the first time level, where this problem has none. "
                "Its rates are differences over a step, so use a later time."
            )
        if self.timeline is not None:
            steps = self.timeline.steps(initial_solve)
        if any(isinstance(terminal, Frequency) for terminal in used):
            raise ValueError("Only a FrequencyResponse sets a Frequency. Use a fem.Constant here.")
        has_time = self.timeline is not None or time is not None
        for series in (terminal for terminal in used if isinstance(terminal, TimeSeries)):
            if not has_time:
                raise ValueError(
                    "A TimeSeries needs a TransientProblem, to say which time is meant."
                )
            series._require_covers(np.array([steps[0].times[0], steps[-1].times[-1]]))
        differs = (self.structure.lag > 0 or self.statement.is_differenced) and steps[0].stages > 0
        return System(
            layout=self.layout,
            recurrence=self._recurrence,
            boundary=self.boundary,
            initial=self._initial,
            steps=steps,
            first_solver=self._first_solver if differs else self.solver,
            solver=self.solver,
            clocks=[clock for clock in used if isinstance(clock, Clock) and has_time],
            carried=self._carried,
        )

    @cached_property
    def solver(self) -> Stages:
        """That of the residual itself."""
        steps = self.timeline.steps() if self.timeline else []
        return self._solver_for(self.statement.in_steps, steps)

    @cached_property
    def _first_solver(self) -> Stages:
        return self._solver_for(self.structure.differentiated_constraints(), [], is_first=True)

    def _timeline_on(self, times: Array, first_is_given: bool) -> Timeline:
        assert self._scheme is not None
        return self.statement.timeline(self._scheme, times, first_is_given=first_is_given)

    @cached_property
    def _recurrence(self) -> Recurrence:
        dof_orders = self.solver.equation.dof_orders
        layout = self.layout
        blocks = dict(zip(map(id, layout.states), layout.blocks, strict=True))
        count = 1 + max((j for state in layout.states for j in state._recalled), default=-1)
        recalling = np.full((count, layout.size), -1)
        for state in layout.states:
            for earlier, holder in state._recalled.items():
                if block := blocks.get(id(holder)):
                    recalling[earlier, blocks[id(state)]] = range(block.start, block.stop)
        return Recurrence(self.structure.orders, dof_orders, self.boundary.is_held, recalling)

    def _solver_for(self, form: ufl.Form, steps: Sequence[Step], is_first: bool = False) -> Stages:
        def solver(equation: Equation, subspace: Subspace) -> StageSolver:
            rows = slice(equation.order + 1)
            stages = (s.shifts(stage)[rows, rows] for s in steps for stage in range(s.stages))
            return StageSolver(equation, subspace, self.settings, stages)

        equation, part = Equation(form, self.layout, self.structure.orders, is_first), self._global
        if part is None:
            return solver(equation, self._subspace)
        subspace = self._subspace_of(part, self.boundary.is_held[part.entries])
        return CondensingSolver(equation, self._subspace, part, partial(solver, subspace=subspace))

    def _subspace_of(self, layout: Layout, is_held: Array) -> Subspace:
        named = self._zero_mean
        floats = None if named is None else fields_named_by(named, layout, "zero_mean")
        return Subspace(layout, is_held, floats)

    def _global_part(self) -> Part:
        """The states of the global linear system, in a problem that has others."""
        has_own = self.statement.previous or not all(map(is_global, self.states))
        if self.settings.picard and has_own:
            raise ValueError("Picard's method takes no internal variables and no Previous.")
        return Part(self.layout, list(filter(is_global, self.states)))

    def _initial_data(self, value: object, role: str) -> InitialData:
        count = len(self.states)
        if not self.is_list or value is None or isinstance(value, int | float):
            value = [value] * count
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(
                f"{role} must be a list with one entry for each of the {count} states."
            )
        return InitialData([*value, *[None] * (len(self.layout.states) - count)], self.layout, role)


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
