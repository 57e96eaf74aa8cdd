"""A functional on its own chain, solved at one member of an ensemble after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI
import numpy as np

from .._arrays import SCALAR, Array
from .._errors import SolverError
from .._parallel import fail_together
from .._progress import counting
from ..engine.callbacks import Callback
from ..engine.declared import AnyProblem
from ..engine.derived import Derived
from ..engine.guards import restored
from ..functionals.algebra import Functional
from ..sensitivity.controls import Controls
from ..sensitivity.evaluation import Evaluation
from ..sensitivity.ordering import Listed
from ..sensitivity.visibility import read_by, require_seen
from ..variables.expressions import Terminal, among, describe
from ..variables.gradient import Direction, Gradient, Variable, variables_of
from ..variables.series import TimeSeries
from ..variables.shape import Shape
from ..variables.state import Time
from ..variables.watch import current_values, fingerprint
from .groups import Groups


class Variation(Protocol):
    """The ``count`` values that some ``inputs`` take, and the words for them in messages."""

    member: str
    input: str
    count: int
    inputs: Sequence[Terminal]

    def take(self, number: int) -> None:
        """Give the inputs one member's values. Collective."""

    def where(self, number: int) -> str:
        """The start of a sentence about a member."""

    def arrays(self) -> Sequence[Array]:
        """This rank's numbers behind those values, if they may change."""

    def sources(self) -> Sequence[Terminal]:
        """The functions and constants that those values are copied from."""


@dataclass(frozen=True)
class Experiment:
    """What is to be solved, where, and by whom."""

    functional: Functional
    problems: Sequence[Listed]
    variation: Variation
    groups: Groups


class Ensemble(AnyProblem):
    """A problem that is an experiment. Its results are constants."""

    _experiment: Experiment


def checked_groups(groups: object, comm: MPI.Intracomm, problems: Sequence[object]) -> Groups:
    """Those that a user has given, or else one of a mesh's ranks. Collective."""
    if not isinstance(groups, Groups | None):
        raise TypeError(f"groups must be an adjointfem.Groups(count), not {groups!r}.")
    groups = groups or Groups(1, comm)
    with fail_together(groups._everyone):
        if MPI.Comm.Compare(comm, groups.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise ValueError(
                "With groups, each needs a mesh of its own. Build it on groups.comm, as in "
                "read_mesh(path, groups.comm)."
            )
        for problem in problems:
            if isinstance(problem, Ensemble) and problem._experiment.groups.count > 1:
                raise ValueError(
                    f"A {type(problem).__name__} among another one's problems cannot have groups. "
                    "Give them to the outermost."
                )
    return groups


def listed_problems(problems: object, owner: str) -> list[Listed]:
    """One, or a list of them."""
    listed: list[Any] = list(problems) if isinstance(problems, list | tuple) else [problems]
    if not all(isinstance(problem, AnyProblem | Derived) for problem in listed):
        raise TypeError(f"{owner} takes a problem, or a list of them, after the functional.")
    return listed


class _Borrowed(Controls):
    """Controls whose direction is the outer chain's."""

    are_all = False
    lent: Direction

    def direction(self) -> Direction:
        return self.lent


class Members:
    """An experiment's inner chain. ``time`` is as in ``Run``. Every method is collective."""

    def __init__(self, experiment: Experiment, time: float | None) -> None:
        self.variation, self._time, self.groups = experiment.variation, time, experiment.groups
        varied = self.variation.inputs
        self._controls = _Borrowed(list(varied))
        self.evaluation = Evaluation([experiment.functional], experiment.problems, self._controls)
        self.links, self.computed = self.evaluation.chain.links, self.evaluation.chain.outputs
        self.meshes = list({m.ufl_domain(): m for link in self.links for m in link.meshes}.values())
        read = list({id(t): t for k in self.links for t in (*k.inputs, *k.observed)}.values())
        self._check([*read, *read_by(self.evaluation, 0)])
        # A maximum's shift is set at each member, so it is no input.
        shifts = [c for c in self.evaluation.calibrated if among(c, read)]
        self._borrowed = [
            *(v.terminal for t in varied for v in variables_of(t)),
            *shifts,
            *self.computed,
        ]
        self.inputs = [terminal for terminal in read if not among(terminal, self._borrowed)]

    @property
    def count(self) -> int:
        return self.variation.count

    @property
    def share(self) -> slice:
        """The members that this group solves."""
        return self.groups._share(self.count)

    def values(
        self, callback: Callback | None = None, then: Callable[[int], None] | None = None
    ) -> Array:
        """The functional at all groups' members. ``then`` works at each while it is solved."""
        values = np.zeros(self.count, SCALAR)

        def work(member: int) -> None:
            [values[member]] = self.evaluation.values(callback)
            if then:
                then(member)

        self.visit(work)
        return self.groups._sum(values)

    def fixed_arrays(self) -> list[Array]:
        return [array for link in self.links for array in link.fixed_arrays()]

    def variables_in(self, gradient: Gradient) -> list[Terminal]:
        """Those of an outer gradient that the members depend on, and do not compute themselves."""
        return [
            variable.terminal
            for variable in gradient
            if variable in gradient.knots or self._is_free(variable)
        ]

    def borrow(self, direction: Direction) -> None:
        """Let tangents follow the outer chain's direction."""
        changes = direction.changes.items()
        self._controls.lent = Direction(
            {v: change for v, change in changes if not among(v.terminal, self._borrowed)}
        )

    def design(self) -> bytes:
        """A digest of all that the values at the members depend on."""
        self._settle()
        data = current_values(self.inputs)
        geometries = [mesh.geometry for mesh in self.meshes]
        named = {
            "the mesh": [array for g in geometries for array in (g.x, *g.dofmaps)],
            "the data of a fem.dirichletbc": self.fixed_arrays(),
            "the cases' values": [*self.variation.arrays()],
            "a Misfit's data": self.evaluation.refresh_measurements(),
        }
        for terminal, array in zip(self.inputs, data, strict=True):
            named.setdefault(f"the values of {describe(terminal)}", []).append(array)
        self.groups._require_same(named)
        return fingerprint(array for arrays in named.values() for array in arrays)

    def visit(self, work: Callable[[int], None]) -> None:
        """Do some work at each of this group's members, and then put back what that has changed."""
        with restored(self._borrowed), fail_together(self.groups._everyone):
            self._set_clocks()
            members = range(self.count)[self.share]
            with counting(self.variation.member, len(members)) as count:
                for done, member in enumerate(members, 1):
                    self._work_at(member, work)
                    count(done)
        self._settle()

    def _work_at(self, member: int, work: Callable[[int], None]) -> None:
        self.variation.take(member)
        try:
            work(member)
        except Exception as error:
            if isinstance(error, SolverError):
                error.args = (f"{self.variation.where(member)}: {error}",)
            else:
                error.add_note(f"{self.variation.where(member)}.")
            raise

    def _settle(self) -> None:
        """Let the design fields follow the inputs' own values: an outer chain may share them."""
        self._set_clocks()
        with fail_together(self.groups._everyone):
            for link in self.links:
                if any(isinstance(result, Derived) for result in link.results):
                    link.solve(None, samples=False)

    def _set_clocks(self) -> None:
        for terminal in self.inputs:
            if isinstance(terminal, Time) and self._time is not None:
                terminal.set_time(self._time)

    def _is_free(self, variable: Variable) -> bool:
        terminal = variable.terminal
        if isinstance(terminal, Shape):
            return not among(terminal, self.computed)
        return among(terminal, self.inputs) and not isinstance(terminal, TimeSeries)

    def _check(self, read: Sequence[Terminal]) -> None:
        inputs = self.variation.inputs
        with fail_together(self.groups._everyone):
            for number, terminal in enumerate(inputs, 1):
                name = f"{self.variation.input} {number} of {len(inputs)}"
                if among(terminal, self.computed):
                    raise ValueError(f"One of the problems sets {name}. Use a new fem.Constant.")
                if not among(terminal, read):
                    raise ValueError(
                        f"Neither the functional nor its problems read {name}. Write the Constant "
                        "or Function itself in a form or an adjointfem.DirichletBC, not its value, "
                        "and list the problem that reads it."
                    )
            require_seen(inputs, self.evaluation.chain)
