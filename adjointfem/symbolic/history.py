"""What a problem remembers: internal variables, and values at the time level before."""

from collections.abc import Sequence
from numbers import Integral

import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms.analysis import extract_arguments, extract_type

from .._arguments import require_count
from ..variables.expressions import Clock, Expr, Symbolic, Terminal, among, lowered, terminals
from ..variables.state import Rate, Recalled, State, jets_of
from .analytic import analytic
from .marks import by_chain_rule


class InternalVariable(State):
    """A state at quadrature points, which solves an equation at each one alone. Collective.

    Give it that equation with ``set_equation``, and list it among a problem's states. It is
    eliminated point by point, and is never an unknown of the global linear system.

    Args:
        mesh: That of its cells.
        shape: That of its value. Its components should be of like size; give others a variable of
            their own.
        degree: That of the quadrature rule whose points it has. Every integral that holds it then
            uses that rule.
        name: For messages.

    Example:
        >>> q = af.InternalVariable(mesh, degree=2)
        >>> q.set_equation(q - u**2)
        >>> af.SteadyProblem(R, [u, q], bcs).solve()
        >>> af.integrate(q * dx)
        0.3333
    """

    def __init__(
        self, mesh: Mesh, shape: Sequence[int] = (), *, degree: int, name: str = "q"
    ) -> None:
        require_count(degree, "An InternalVariable's degree")
        if not isinstance(mesh, Mesh):
            raise TypeError(f"An InternalVariable needs a mesh, not a {type(mesh).__name__}.")
        sizes = shape if isinstance(shape, list | tuple) else [None]
        if not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
            raise ValueError(f"An InternalVariable's shape is like () or (3, 3), not {shape!r}.")
        element = basix.ufl.quadrature_element(mesh.basix_cell(), tuple(shape), degree=degree)
        super().__init__(fem.functionspace(mesh, element), name)
        self.degree = degree
        self._equation: Expr | None = None

    def set_equation(self, g: Expr) -> None:
        """State ``g = 0``, in UFL of this variable's shape, before a problem is made.

        g may hold states and their gradients, other internal variables, ``Previous`` and ``Dt`` of
        those, time and controls. Its derivative by the internal variables must be regular.
        """
        if self._equation is not None:
            raise ValueError(f"{self.name!r} has its equation already. Make a new variable.")
        if not isinstance(g, ufl.core.expr.Expr) or extract_arguments(g):
            raise TypeError(
                f"The equation of {self.name!r} must be a UFL expression that is to be zero, with "
                "no test function and no measure."
            )
        if g.ufl_shape != self.ufl_shape:
            raise ValueError(
                f"{self.name!r} has the shape {self.ufl_shape}, but its equation has {g.ufl_shape}."
            )
        self._equation = analytic(lowered(by_chain_rule(g)))


def Previous(expression: Expr) -> Expr:
    """A UFL expression of states, as it was at the last time level. Collective.

    Every stage of a step sees the same value, and the first level sees the initial data.

    Args:
        expression: Of states or internal variables, with no ``Time``, ``Dt`` or ``Previous`` in it.

    Example:
        >>> doubling = (u - 2 * af.Previous(u)) * v * dx
        >>> af.TransientProblem(doubling, u, scheme=af.BDF(1), times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # after four steps
        16.0
    """
    if not isinstance(expression, ufl.core.expr.Expr):
        raise TypeError(f"Previous takes a UFL expression, not a {type(expression).__name__}.")
    used = terminals(expression)
    states = [terminal for terminal in used if isinstance(terminal, State)]
    if not states or any(isinstance(terminal, Rate | Clock | Recalled) for terminal in used):
        raise ValueError(
            "Previous takes an expression of States or InternalVariables, with no Time, Dt or "
            "Previous in it. To remember one of those, make an InternalVariable that equals it."
        )
    if isinstance(expression, State):
        return recalled(expression)
    return ufl.replace(expression, {state: recalled(state) for state in states})


def recalled(state: State, earlier: int = 0) -> Recalled:
    """What holds a state's value at an earlier point of a step. Collective."""
    if earlier not in state._recalled:
        name = f"{state.name} at earlier point {earlier}" if earlier else f"Previous({state.name})"
        state._recalled[earlier] = Recalled(state.function_space.clone(), name)
    return state._recalled[earlier]


def equation_of(variable: InternalVariable) -> Expr:
    """Its g."""
    if variable._equation is None:
        raise ValueError(
            f"The InternalVariable {variable.name!r} has no equation. Call its set_equation first."
        )
    return variable._equation


def is_global(state: State) -> bool:
    """Whether it is an unknown of the global linear system."""
    return not isinstance(state, InternalVariable | Recalled)


def recalled_in(forms: Sequence[ufl.Form], states: Sequence[State]) -> list[State]:
    """The previous values of some states that the forms, or the states' own equations, hold."""
    equations = [equation_of(state) for state in states if isinstance(state, InternalVariable)]
    used = terminals(*forms, *equations)
    return [held for state in states for held in state._recalled.values() if among(held, used)]


def require_listed(states: Sequence[State], used: Sequence[Terminal]) -> None:
    """Refuse history that belongs to the problem of some states, but that it would not update."""
    jets = [jet for state in states for jet in jets_of(state)]
    for terminal in (terminal for terminal in used if not among(terminal, states)):
        if among(terminal, [held for state in states for held in state._recalled.values()]):
            raise ValueError(
                f"A functional holds {terminal.name}, but the problem's equations do not, so it "
                "is not kept. Sum what you need in an InternalVariable."
            )
        if isinstance(terminal, InternalVariable):
            drivers = _drivers(terminal, [terminal])
            if not drivers or any(among(driver, jets) for driver in drivers):
                raise ValueError(
                    f"The InternalVariable {terminal.name!r} is not among the problem's states, so "
                    f"nothing would update it. List it there, as in [u, {terminal.name}]."
                )


def _drivers(variable: InternalVariable, seen: list[Terminal]) -> list[Terminal]:
    """The global states, and rates, that its equation rests on."""
    found = []
    for terminal in terminals(equation_of(variable)):
        if isinstance(terminal, InternalVariable):
            found += [] if among(terminal, seen) else _drivers(terminal, [*seen, terminal])
        elif isinstance(terminal, State | Rate) and not isinstance(terminal, Recalled):
            found.append(terminal)
    return found


def is_at_points(terminal: object) -> bool:
    """Whether it is a function with values at quadrature points alone."""
    return isinstance(terminal, fem.Function) and terminal.ufl_element().has_custom_quadrature


def require_at_points(symbolic: Symbolic) -> None:
    """Refuse a lowered form that needs a quadrature function anywhere but at its points."""
    for integral in symbolic.integrals():
        used = list(filter(is_at_points, terminals(integral)))
        if not used:
            continue
        gradients = extract_type(integral, ufl.classes.Grad)
        if integral.integral_type() != "cell" or any(
            is_at_points(gradient.ufl_operands[0]) for gradient in gradients
        ):
            raise ValueError(
                f"{used[0].name!r} has values at the cells' quadrature points alone, so it has no "
                "gradient and no value on facets. Use it in a dx integral."
            )
        if len({f.ufl_element().custom_quadrature()[0].tobytes() for f in used}) > 1:
            names = ", ".join(repr(f.name) for f in used)
            raise ValueError(f"{names} meet in one integral, so give them the same degree.")
