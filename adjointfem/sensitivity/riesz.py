"""Inner products on the controls, and their Riesz maps: from a derivative to the gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

from mpi4py import MPI
import numpy as np
import scipy.linalg
import scipy.sparse
import ufl
from dolfinx import fem

from .._arguments import require_not_negative
from .._arrays import Array
from .._errors import SolverError
from .._parallel import on_any_rank
from ..solvers.gram import Gram
from ..solvers.spanned import SpannedGram, is_spanning
from ..variables.expressions import Terminal, describe, is_timed
from ..variables.series import TimeSeries
from .controls import Controls
from .flat import Flat
from .operators import OperatorGram, RieszMap


@dataclass(frozen=True, kw_only=True)
class Sobolev:
    """An inner product whose gradients are smooth over a ``length``, and over a ``duration``.

    In space it is the integral of ``u v + length^2 grad u . grad v``, and over a series' times
    that of ``u v + duration^2 u' v'``. "L2" is ``Sobolev()``, and "H1" is ``Sobolev(length=1)``.

    Args:
        length: In the mesh's units. Any but 0 needs a continuous control.
        duration: In the units of time.

    Example:
        >>> f = fem.Function(V)
        >>> smooth = af.ReducedFunctional(f * ds("right"), [], f).gradient(af.Sobolev(length=0.2))
    """

    length: float = 0.0
    duration: float = 0.0

    def __post_init__(self) -> None:
        require_not_negative(self.length, "length")
        require_not_negative(self.duration, "duration")


type Choice = str | float | Sobolev | ufl.Form | RieszMap
type Riesz = Choice | Sequence[Choice]

_ROUND_OFF = 1e-10
_NAMED = {"L2": Sobolev(), "H1": Sobolev(length=1.0)}


class InnerProduct:
    """Its matrix M, on flat vectors. That stays as it is until ``refresh``. Collective."""

    def __init__(self, controls: Controls, riesz: Riesz) -> None:
        self.flat, self._choices = Flat(controls), _for_each(riesz, controls.terminals)
        self.blocks = [
            Block(*pair, controls.comm)
            for pair in zip(controls.terminals, self._choices, strict=True)
        ]

    def is_named(self, riesz: Riesz) -> bool:
        """Whether this is what ``riesz`` means."""
        others = _for_each(riesz, self.flat.controls.terminals)
        return all(
            a is b or (not isinstance(a, ufl.Form) and type(a) is type(b) and a == b)
            for a, b in zip(self._choices, others, strict=True)
        )

    def refresh(self) -> None:
        """Follow the mesh, and the coefficients in a user's form."""
        for block in self.blocks:
            if block.gram:
                block.gram.refresh()

    def solve(self, derivative: Array) -> Array:
        """``M^-1 derivative``."""
        return self._by_block(Block.solve, derivative)

    def multiply(self, vector: Array) -> Array:
        """``M vector``."""
        return self._by_block(Block.multiply, vector)

    def diagonal(self) -> Array:
        """M's; it is zero on the entries that a user's form does not reach."""
        return self._by_block(Block.scale, np.ones(self.flat.size))

    def norm(self, vector: Array) -> float:
        """That of a change in the controls."""
        return self._root(self.flat.dot(vector, self.multiply(vector)))

    def dual_norm(self, derivative: Array) -> float:
        """The norm of a derivative's gradient."""
        return self._root(self.flat.dot(derivative, self.solve(derivative)))

    def _by_block(self, action: Callable[["Block", Array], Array], vector: Array) -> Array:
        parts = zip(self.blocks, self.flat.blocks, strict=True)
        return np.concatenate(
            [action(block, block.by_knot(vector[part])).ravel() for block, part in parts]
        )

    def _root(self, square: float) -> float:
        if square < 0:
            raise ValueError("The form given as riesz is not positive definite. Check its signs.")
        return float(np.sqrt(square))


class Block:
    """One control's matrix: that of the hat functions in time, times that in space."""

    def __init__(self, control: Terminal, choice: Choice, comm: MPI.Intracomm) -> None:
        self._name = describe(control)
        is_plain = isinstance(choice, str) and choice == "l2"
        weight = float(choice) if isinstance(choice, Real) else 1.0
        scales = choice if isinstance(choice, Sobolev) else Sobolev()
        self.is_local = True
        """Whether its diagonal is as good an inner product, on any mesh and knots."""
        self._bands = np.array([[0.0], [weight]])
        if isinstance(control, TimeSeries) and not isinstance(choice, RieszMap):
            plain = np.outer([0, 1], np.ones_like(control.times))
            self._bands = plain if is_plain else weight * _hats(control.times, scales.duration)
            self.is_local = not scales.duration
        self.gram: Gram | SpannedGram | OperatorGram | None = None
        if isinstance(choice, RieszMap):
            self.gram, self.is_local = OperatorGram(choice, control, comm), False
        elif isinstance(choice, ufl.Form):
            self.gram, self.is_local = Gram.of(choice), False
            _require_inner_product(self.gram)
        elif isinstance(control, fem.Function) and not is_plain:
            self.gram = Gram.of(_bilinear(control.function_space, scales.length))
            self.is_local &= not scales.length
        elif is_spanning(control) and not is_plain:
            self.gram = SpannedGram(control, scales.length)

    @property
    def in_time(self) -> scipy.sparse.csr_array:
        beside, diagonal = self._bands[0, 1:], self._bands[1]
        count = len(diagonal)
        bands = [[*beside, 0], diagonal, [0, *beside]]
        return scipy.sparse.dia_array((bands, [-1, 0, 1]), shape=(count, count)).tocsr()

    def by_knot(self, vector: Array) -> Array:
        knots = self._bands.shape[1]
        return vector.reshape(knots, len(vector) // knots)

    def solve(self, rows: Array) -> Array:
        if self.gram:
            if isinstance(self.gram, Gram):
                self._require_reached(self.gram, rows)
            try:
                rows = self.gram.solve(rows)
            except SolverError as error:
                raise ValueError(
                    f"The inner product for {self._name} is singular, or its form holds NaN. A "
                    "form in gradients alone needs a term in the functions themselves."
                ) from error
        if len(rows) == 1 or not rows.size:
            return rows / self._bands[1, 0]
        solution: Array = scipy.linalg.solveh_banded(self._bands, rows)
        return solution

    def multiply(self, rows: Array) -> Array:
        in_space = np.array([self.gram.multiply(row) for row in rows]) if self.gram else rows
        if isinstance(self.gram, Gram):
            in_space[:, self.gram.held] = 0  # a gradient along a boundary leaves round-off there
        product: Array = self.in_time @ in_space
        return product

    def scale(self, rows: Array) -> Array:
        """The product with the diagonal."""
        in_space = self.gram.diagonal().real if self.gram else 1
        if isinstance(self.gram, Gram):
            in_space = np.where(self.gram.held, 0, in_space)
        product: Array = self._bands[1][:, None] * rows * in_space
        return product

    def _require_reached(self, gram: Gram, rows: Array) -> None:
        sizes = [np.abs(part).max(initial=0) for part in (rows[:, gram.held], rows)]
        outside, anywhere = np.max(gram.layout.comm.allgather(sizes), axis=0)
        if outside > _ROUND_OFF * anywhere:
            raise ValueError(
                f"The functional depends on entries of {self._name} that the form given as riesz "
                "does not reach. Integrate that form over all places where the control acts."
            )


def _for_each(riesz: Riesz, controls: Sequence[Terminal]) -> list[Choice]:
    """One valid choice for each control. A single form or prior is for those it fits."""
    choices: list[Choice]
    if isinstance(riesz, list | tuple):
        if len(choices := list(riesz)) != len(controls):
            raise ValueError(f"riesz must have one entry for each of the {len(controls)} controls.")
    elif isinstance(riesz, ufl.Form | RieszMap) and any(
        _fits(riesz, control) for control in controls
    ):
        choices = [riesz if _fits(riesz, control) else "L2" for control in controls]
    else:
        choices = [riesz] * len(controls)
    for choice, control in zip(choices, controls, strict=True):
        if isinstance(choice, ufl.Form):
            if not _fits(choice, control):
                raise ValueError(
                    "A form given as riesz must be bilinear, in a ufl.TrialFunction and a "
                    f"ufl.TestFunction of the space of {describe(control)}, and free of time."
                )
        elif isinstance(choice, RieszMap):
            if not _fits(choice, control):
                raise ValueError(f"The prior given as riesz is not that of {describe(control)}.")
        elif not (
            isinstance(choice, Sobolev)
            or (isinstance(choice, str) and choice in ("l2", *_NAMED))
            or (isinstance(choice, Real) and 0 < float(choice) < np.inf)
        ):
            raise ValueError(
                'riesz is "l2", "L2" or "H1", a positive number, a Sobolev, a form or a '
                f"RieszMap, not {choice!r}."
            )
    return [_NAMED.get(choice, choice) if isinstance(choice, str) else choice for choice in choices]


def _fits(form: ufl.Form | RieszMap, control: Terminal) -> bool:
    if isinstance(form, RieszMap):
        return form._fits(control)
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    is_field = isinstance(control, fem.Function)
    return is_field and spaces == [control.function_space] * 2 and not is_timed(form)


def _hats(times: Array, duration: float) -> Array:
    """The upper and the main diagonal of the inner product of the knots' hat functions."""
    gaps = np.diff(times)
    beside, own = gaps / 6 - duration**2 / gaps, gaps / 3 + duration**2 / gaps
    return np.array([np.append(0, beside), np.append(0, own) + np.append(own, 0)])


def _bilinear(space: fem.FunctionSpace, length: float) -> ufl.Form:
    g, v, element = ufl.TrialFunction(space), ufl.TestFunction(space), space.ufl_element()
    integrand = ufl.inner(g, v)
    if length and not element.is_real:
        if element.sobolev_space not in (ufl.H1, ufl.H2):
            raise ValueError('The "H1" gradient needs a continuous control. Use "L2".')
        integrand += length**2 * ufl.inner(ufl.grad(g), ufl.grad(v))
    return integrand * ufl.dx


def _require_inner_product(gram: Gram) -> None:
    comm = gram.layout.comm
    probe = np.random.default_rng(comm.rank).uniform(-1, 1, gram.layout.size)
    product, transposed = gram.multiply(probe), gram.multiply(probe, transpose=True)
    gap, size = (comm.allreduce(np.abs(v).sum()) for v in (product - transposed, product))
    is_negative = on_any_rank(comm, (gram.diagonal().real[~gram.held] < 0).any())
    if not gap < _ROUND_OFF * size or is_negative:
        raise ValueError(
            "The form given as riesz is no inner product: it must be symmetric and positive "
            "definite, as (inner(u, v) + c * inner(grad(u), grad(v))) * dx is."
        )
