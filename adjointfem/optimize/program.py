"""The nonlinear program that an optimiser sees: rows and their derivatives, on flat vectors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI
import numpy as np

from .._arrays import Array
from .._errors import not_finite
from .._parallel import on_any_rank
from ..sensitivity.flat import Flat
from ..sensitivity.reduced import ReducedFunctional
from ..sensitivity.riesz import InnerProduct, Riesz
from ..solvers.spanned import SpannedGram
from ..variables.expressions import Terminal
from .bounds import Bounds, flat_bounds
from .constraints import Constraint, StandardForm, listed
from .local import LocalConstraint, Penalty

type Constraints = Constraint | LocalConstraint | Sequence[Constraint | LocalConstraint]


@dataclass(eq=False)
class Point:
    """The controls x, with the user's functionals and the rows ``(f, c)`` there.

    A local constraint's functional is its value that is furthest out.
    """

    x: Array
    functionals: Array
    rows: Array
    slopes: Array
    """Each row's derivative, once asked for; until then it has no rows."""
    local_violation: float = 0.0
    objective_slope: Array = field(default_factory=lambda: np.zeros(0))
    """The first row's without the penalties."""
    has_failed: bool = False

    def rebuff(self, x: Array, flat: Flat) -> "Point":
        """A stand-in for a point where a solve fails, which any line search must turn down.

        Its objective has risen by as much as it should have fallen, on a parabola whose lowest
        point is a quarter of the way from here. Collective.
        """
        step = x - self.x
        rise = max(abs(flat.dot(self.slopes[0], step)), 1e-12 * abs(self.rows[0]), 1e-150)
        rows, slopes = self.rows.copy(), np.zeros_like(self.slopes)
        rows[0] += rise
        slopes[0] = 3 * rise * step / (flat.dot(step, step) or 1)
        return replace(self, x=x.copy(), rows=rows, slopes=slopes, has_failed=True)


class Program:
    """Least f for ``lower <= x <= upper`` and ``c = 0`` or ``c <= 0``. Methods are collective."""

    def __init__(
        self,
        J: ReducedFunctional,
        constraints: Constraints,
        bounds: Bounds,
        riesz: Riesz,
    ) -> None:
        self._bounds, self._constraints = bounds, constraints
        numbered = dict(enumerate(listed(constraints), start=1))
        self.penalties = {
            i: Penalty(c) for i, c in numbered.items() if isinstance(c, LocalConstraint)
        }
        """By the number of their functional."""
        functionals = [c.functional for c in (numbered | self.penalties).values()]
        self._sources, self._order = _joined(J, functionals)
        self.form = StandardForm(listed(constraints))
        J._controls.prepare()
        self.product = InnerProduct(J._controls, riesz)
        self.flat, self.comm = self.product.flat, J._controls.comm
        peers = [link.peers for source in self._sources for link in source._evaluation.chain.links]
        self.peers = max([MPI.COMM_SELF, *peers], key=MPI.Comm.Get_size)
        """Its rank is this one's group, where several run the same optimisation."""
        self.lower, self.upper = flat_bounds(bounds, self.flat)
        for block, entries in zip(self.product.blocks, self.flat.blocks, strict=True):
            if isinstance(block.gram, SpannedGram) and self.is_bounded(entries):
                block.gram.temper()
        self.diagonal = self.product.diagonal()
        self.evaluations = 0
        self._last: Point | None = None

    @property
    def is_constrained(self) -> bool:
        return len(self.form.is_equality) > 0

    def is_bounded(self, block: slice = slice(None)) -> bool:
        """Whether any of some entries has a bound."""
        limits = np.isfinite(self.lower[block]) | np.isfinite(self.upper[block])
        return on_any_rank(self.comm, limits.any())

    def is_boxed(self) -> bool:
        """Whether all entries have both bounds."""
        return not on_any_rank(self.comm, np.isinf(self.upper - self.lower).any())

    @contextmanager
    def same_limits(self, who: str) -> Iterator[None]:
        """Refuse a change to the user's bounds or constraints, which were read at the start."""
        bounds, constraints = flat_bounds(self._bounds, self.flat), listed(self._constraints)
        yield
        have_moved = not np.array_equal(bounds, flat_bounds(self._bounds, self.flat))
        if on_any_rank(self.comm, have_moved or constraints != listed(self._constraints)):
            raise ValueError(
                f"{who} changed the bounds or the list of constraints, which minimize reads only "
                "at its start. Call minimize again for each set of them."
            )

    def outputs(self) -> list[Terminal]:
        """All that the solves set."""
        return [terminal for J in self._sources for terminal in J._evaluation.chain.outputs]

    def clip(self, x: Array) -> Array:
        clipped: Array = np.clip(x, self.lower, self.upper)
        return clipped

    def is_at(self, point: Point | None, x: Array) -> bool:
        return point is not None and not on_any_rank(self.comm, (point.x != x).any())

    def solve(self, x: Array) -> Point:
        """A point with no slopes. The controls and states are left there."""
        self.flat.controls.assign(self.flat.unpack(x))
        functionals = np.array(self._each([J() for J in self._sources]))
        rows = self.form.weights @ functionals - self.form.offsets
        point = Point(x.copy(), functionals, rows, np.zeros((0, len(x))))
        for i, penalty in self.penalties.items():
            functionals[i], violation = penalty.standing()
            point.local_violation = max(point.local_violation, violation)
        return point

    def violation(self, point: Point) -> float:
        """The largest of any constraint."""
        return max(self.form.violation(point.rows), point.local_violation)

    def forget(self) -> None:
        """Call it when data has changed."""
        self._last = None

    def at(self, x: Array, slopes: bool = True) -> Point:
        """Solve there, unless that was the last place."""
        if not self.is_at(self._last, x):
            self._last = None
            self.evaluations += 1
            if not np.isfinite((point := self.solve(x)).rows).all():
                raise not_finite("A functional")
            self._last = point
        assert self._last is not None
        if slopes and not len(self._last.slopes):
            each = self._packed([J.derivative() for J in self._sources])
            self._last.slopes, self._last.objective_slope = self.form.weights @ each, each[0].copy()
        return self._last

    def curvatures(self, x: Array, direction: Array, exact: bool = True) -> Array:
        """Each row's Hessian, or Gauss-Newton matrix, on a direction."""
        self._last = self._last if self.is_at(self._last, x) else None
        self.solve(x)
        change = self.flat.controls.shaped(self.flat.unpack(direction))
        products = [(J.hessian if exact else J.gauss_newton)(change) for J in self._sources]
        rows: Array = self.form.weights @ self._packed(products)
        return rows

    def reach(self, point: Point) -> float:
        """The first step's length: the least that the value, the controls or the box suggest."""
        slope, room = self.product.dual_norm(point.slopes[0]), self.upper - self.lower
        lengths = [
            2 * abs(point.rows[0]) / slope if slope else 0,
            self.product.norm(point.x),
            self.product.norm(room) if self.is_boxed() else 0,
        ]
        return float(min(filter(None, lengths), default=1))

    def _packed(self, derivatives: Sequence[Any]) -> Array:
        return np.array([*map(self.flat.pack, self._each(derivatives))])

    def _each(self, results: Sequence[Any]) -> list[Any]:
        """One for each of the user's functionals, from one for each source."""
        pairs = zip(self._sources, results, strict=True)
        listed = [item for J, result in pairs for item in (result if J._many else [result])]
        return [listed[i] for i in self._order]


def _joined(
    J: ReducedFunctional, limited: Sequence[object]
) -> tuple[list[ReducedFunctional], list[int]]:
    """Reduced functionals that share what solves they can, and each functional's place in them."""
    functionals = [J, *limited]
    own = [i for i, f in enumerate(functionals) if i and isinstance(f, ReducedFunctional)]
    shared = [i for i in range(1, len(functionals)) if i not in own]
    sources = [f for f in functionals if isinstance(f, ReducedFunctional)]
    for source in sources:
        if source._many:
            raise ValueError(
                "minimize takes a ReducedFunctional of one functional, not of a list. Sum them, or "
                "make the others constraints."
            )
        if list(map(id, source._controls.terminals)) != list(map(id, J._controls.terminals)) or (
            isinstance(source.controls, list) != isinstance(J.controls, list)
        ):
            raise ValueError(
                "A constraint's ReducedFunctional must have the objective's controls, in the same "
                "order."
            )
    if shared:
        sources[0] = J._with([functionals[i] for i in shared])
    return sources, np.argsort([0, *shared, *own]).tolist()
