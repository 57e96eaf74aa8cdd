"""What the parts of a system have in common, and where they keep their unknowns."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import NamedTuple

from mpi4py import MPI
import basix.ufl
import dolfinx.graph
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_mesh

from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._parallel import comm_of
from ..assembly.kernel import compile_expression, compile_form, share_of
from ..assembly.taped import taped_values
from ..physics._parameters import Parameter, as_parameter
from ..symbolic.analytic import analytic
from ..symbolic.quadrature import with_fixed_quadrature
from ..variables.expressions import Expr, Symbolic, components, lowered, terminals
from ..variables.keys import regard_as_point
from ..variables.spaces import is_shared
from ..variables.state import State, Time
from ._lines import straight_cells


class Matter(NamedTuple):
    """A body's mass, for each unit of a measure, and how it moves."""

    measure: ufl.Measure
    density: Expr
    start: Expr
    displacement: Expr
    velocity: Expr
    angular_velocity: Expr = ufl.zero(3)
    spin_momentum: Expr = ufl.zero(3)


class Part(Frozen):
    """Something that adds unknowns, terms or mass to a system."""

    _live = ("name",)

    _state: State | None = None
    _initial_rate: Expr | None = None
    _matter: Matter | None = None

    def __init__(self, system: "Assembly", name: str | None) -> None:
        if not isinstance(system, Assembly):
            raise TypeError(f"A body needs a multibody.System, not a {type(system).__name__}.")
        system._require_open()
        count = 1 + sum(type(part) is type(self) for part in system._parts)
        self.name = f"{type(self).__name__} {count}" if name is None else str(name)
        self._system = system
        self._terms: list[ufl.Form] = []
        self._stored_energy: list[ufl.Form] = []

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def _join(self) -> None:
        """The last step of making a part, so that a refused one leaves no trace."""
        self._system._parts.append(self)

    def _add(self, term: ufl.Form) -> None:
        self._system._require_open()
        self._terms.append(term)

    def _residual(self) -> list[ufl.Form]:
        return self._terms


class Assembly(Frozen):
    """A system's parts, with a mesh of length 1 on which their plain numbers live. Collective."""

    def __init__(self, gravity: Parameter | None, comm: MPI.Intracomm) -> None:
        self.mesh = _unit_line(comm)
        """For the ``Constant`` and ``TimeSeries`` of rigid bodies, joints and loads."""
        self.dx = ufl.Measure("dx", self.mesh, metadata={"quadrature_degree": 0})
        """A scalar times this is a form with that value, for functionals."""
        self.time = Time(self.mesh)
        """The ``Time``, for loads and prescribed motions."""
        self._gravity = ufl.zero(3) if gravity is None else self._vector(gravity, "gravity")
        self._parts: list[Part] = []
        self._is_closed = False
        self._compiled: dict[Symbolic, Callable[[], Array]] = {}

    def evaluate(self, quantity: Expr | ufl.Form) -> Array:
        """The value now of a form, or of UFL in frames and joints, on every rank. Collective."""
        if not isinstance(quantity, ufl.Form | ufl.core.expr.Expr):
            raise TypeError(f"evaluate takes UFL, not a {type(quantity).__name__}.")
        if quantity not in self._compiled:
            self._compiled[quantity] = self._compile(quantity)
        return self._compiled[quantity]()

    def _compile(self, quantity: Symbolic) -> Callable[[], Array]:
        if isinstance(quantity, ufl.Form):
            kernel, comm = (
                compile_form(analytic(with_fixed_quadrature(quantity))),
                comm_of(self.mesh),
            )
            return lambda: np.array(comm.allreduce(share_of(kernel)))
        _require_one_value(quantity, "What evaluate takes")
        # With the time at its end, even a vector of plain numbers is on the mesh.
        vector = analytic(lowered(ufl.as_vector([*components(quantity), self.time])))
        values = taped_values(vector, self.mesh) or partial(
            compile_expression(vector, np.array([[0.5]]), self.mesh).eval,
            self.mesh,
            np.zeros(1, dtype=np.int32),
        )
        return lambda: np.reshape(values().ravel()[:-1], quantity.ufl_shape)

    def _require_open(self) -> None:
        if self._is_closed:
            raise ValueError(
                "The system has made a problem, which would miss a later part or load. Add them "
                "all first; a Constant can switch a load off."
            )

    def _unknowns(self, count: int, name: str) -> State:
        element = basix.ufl.real_element(self.mesh.basix_cell(), (count,))
        return State(fem.functionspace(self.mesh, element), name)

    def _parameter(
        self, value: Parameter, name: str, shapes: tuple[tuple[int, ...], ...] = ((),)
    ) -> Expr:
        """One value as UFL. Numbers become a constant, so that like parts share compiled forms."""
        if (numbers := plain_numbers(value, name)) is not None and numbers.shape in shapes:
            return fem.Constant(self.mesh, numbers.astype(SCALAR))
        expression = as_parameter(value, name, shapes)
        _require_one_value(expression, name)
        return expression

    def _vector(self, value: Parameter, name: str) -> Expr:
        return self._parameter(value, name, ((3,),))

    def _amount(self, value: Parameter, name: str) -> Expr:
        if isinstance(value, Real) and value < 0:
            raise ValueError(f"{name} must be zero or positive, not {value}.")
        return self._parameter(value, name)

    def _direction(self, value: Parameter, name: str) -> Expr:
        if (numbers := plain_numbers(value, name)) is not None and not numbers.any():
            raise ValueError(f"{name} must have a direction, so it cannot be zero.")
        vector = self._vector(value, name)
        return vector / ufl.sqrt(ufl.dot(vector, vector))


def plain_numbers(value: Parameter, name: str) -> Array | None:
    """A value as finite numbers, or None if it holds anything else."""

    def is_plain(item: object) -> bool:
        if isinstance(item, list | tuple):
            return all(map(is_plain, item))
        return isinstance(item, Real | np.ndarray)

    try:
        numbers = np.array(value, dtype=float) if is_plain(value) else None
    except (TypeError, ValueError):
        return None
    if numbers is not None and not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, not {value}.")
    return numbers


def _require_one_value(expression: Expr, name: str) -> None:
    is_placed = ufl.algorithms.analysis.extract_type(expression, ufl.classes.GeometricQuantity)
    if is_placed or not all(map(is_shared, terminals(expression))):
        raise ValueError(
            f"{name} must have one value, so it cannot hold a field or the position on a mesh. "
            "For a point of a flexible body, use a frame of it."
        )


def _unit_line(comm: MPI.Intracomm) -> Mesh:
    """One cell on each rank."""
    ends = np.arange(comm.rank, comm.rank + 1 + (comm.rank == comm.size - 1))
    points = np.outer(ends / comm.size, [1.0, 0, 0])
    cell = np.array([[comm.rank, comm.rank + 1]])

    def stay(*arguments: object) -> object:
        return dolfinx.graph.adjacencylist(np.array([[comm.rank]], dtype=np.int32))._cpp_object

    regard_as_point(line := create_mesh(comm, cell, straight_cells(), points, partitioner=stay))
    return line
