"""A functional on its own chain, solved at one node after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dolfinx import fem

from .._arrays import Array
from .._errors import SolverError
from .._parallel import fail_together
from .._progress import counting
from ..engine.derived import Derived
from ..engine.guards import restored
from ..functionals.algebra import Functional
from ..sensitivity.controls import Controls
from ..sensitivity.evaluation import Evaluation
from ..sensitivity.ordering import Listed
from ..sensitivity.visibility import require_seen
from ..variables.expressions import Terminal, among, describe
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.series import TimeSeries
from ..variables.shape import Shape
from ..variables.state import Time
from ..variables.watch import current_values, fingerprint
from ._groups import Groups


@dataclass(frozen=True)
class Experiment:
    """What is to be solved, where, and by whom."""

    functional: Functional
    problems: Sequence[Listed]
    constants: Sequence[fem.Constant]
    points: Array
    """The constants' values, with a row for each node."""
    groups: Groups


class _Borrowed(Controls):
    """Controls whose direction is the outer chain's."""

    are_all = False
    lent: Direction

    def direction(self) -> Direction:
        return self.lent


class Nodes:
    """An experiment's inner chain. ``time`` is as in ``Run``. Every method is collective."""

    def __init__(self, experiment: Experiment, time: float | None) -> None:
        self._experiment, self._time, self.groups = experiment, time, experiment.groups
        self.count = len(experiment.points)
        self.share = self.groups._share(self.count)
        """The nodes that this group solves."""
        self._controls = _Borrowed(list(experiment.constants))
        self.evaluation = Evaluation([experiment.functional], experiment.problems, self._controls)
        self.links, self.computed = self.evaluation.chain.links, self.evaluation.chain.outputs
        self.meshes = list({m.ufl_domain(): m for link in self.links for m in link.meshes}.values())
        read = list({id(t): t for k in self.links for t in (*k.inputs, *k.observed)}.values())
        self._check(read)
        # A maximum's shift is set at each node, so it is no input.
        shifts = [c for c in self.evaluation.calibrated if among(c, read)]
        self._borrowed = [*experiment.constants, *shifts, *self.computed]
        self.inputs = [terminal for terminal in read if not among(terminal, self._borrowed)]

    def fixed_arrays(self) -> list[Array]:
        return [array for link in self.links for array in link.fixed_arrays()]

    def variables_in(self, gradient: Gradient) -> list[Terminal]:
        """Those of an outer gradient that the nodes depend on, and do not compute themselves."""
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
        """A digest of all that the values at the nodes depend on."""
        self._settle()
        data = current_values(self.inputs, self.meshes[0])[:-1]
        geometries = [mesh.geometry for mesh in self.meshes]
        named = {
            "the mesh": [array for g in geometries for array in (g.x, *g.dofmaps)],
            "the data of a fem.dirichletbc": self.fixed_arrays(),
            "a Misfit's data": self.evaluation.refresh_measurements(),
        }
        for terminal, array in zip(self.inputs, data, strict=True):
            named.setdefault(f"the values of {describe(terminal)}", []).append(array)
        self.groups._require_same(named)
        return fingerprint(array for arrays in named.values() for array in arrays)

    def visit(self, work: Callable[[int], None]) -> None:
        """Do some work at each of this group's nodes, and then put back what that has changed."""
        with restored(self._borrowed), fail_together(self.groups._everyone):
            self._set_clocks()
            nodes = range(self.count)[self.share]
            with counting("node", len(nodes)) as count:
                for done, node in enumerate(nodes, 1):
                    self._work_at(node, work)
                    count(done)
        self._settle()

    def _work_at(self, node: int, work: Callable[[int], None]) -> None:
        point = self._experiment.points[node]
        for constant, value in zip(self._experiment.constants, point, strict=True):
            constant.value = value
        try:
            work(node)
        except Exception as error:
            values = ", ".join(f"{value:.6g}" for value in point)
            where = f"At node {node + 1} of {self.count}, where the uncertain inputs are ({values})"
            if isinstance(error, SolverError):
                error.args = (f"{where}: {error}",)
            else:
                error.add_note(f"{where}.")
            raise

    def _settle(self) -> None:
        """Let the design fields follow the constants' own values: an outer chain may share them."""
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
        constants = self._experiment.constants
        with fail_together(self.groups._everyone):
            for number, constant in enumerate(constants, 1):
                name = f"uncertain input {number} of {len(constants)}"
                if among(constant, self.computed):
                    raise ValueError(f"One of the problems sets {name}. Use a new fem.Constant.")
                if not among(constant, read):
                    raise ValueError(
                        f"Neither the functional nor its problems read {name}. Write the Constant "
                        "itself in a form or an adjointfem.DirichletBC, not its value, and list "
                        "the problem that reads it."
                    )
            require_seen(constants, self.evaluation.chain)
