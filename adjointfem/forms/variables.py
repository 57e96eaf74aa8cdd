"""The things that derivatives are taken by, and forms' partial derivatives by them."""

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from .assembly import compile_form
from .symbolic import Array, Expr, Symbolic, Terminal, differentiate, uses, values_of

type Gradient = dict["Variable", Array]
"""For each variable, this rank's share of a derivative, ghosts included and not yet summed."""


class Variable:
    """A function or a constant, with what it takes to differentiate by it."""

    def __init__(self, terminal: Terminal) -> None:
        self.terminal = terminal

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variable) and other.terminal is self.terminal

    def __hash__(self) -> int:
        return id(self.terminal)

    def zeros(self) -> Array:
        """An empty share of a derivative."""
        return np.zeros_like(values_of(self.terminal)).ravel()

    def space(self, mesh: Mesh) -> fem.FunctionSpace:
        """The space of its variations; for a constant, a new real space. Collective."""
        if isinstance(self.terminal, fem.Function):
            return self.terminal.function_space
        element = basix.ufl.real_element(mesh.basix_cell(), self.terminal.ufl_shape)
        return fem.functionspace(mesh, element)

    def differentiate(self, symbolic: Symbolic, direction: Expr) -> Symbolic:
        """The derivative in the direction of an argument or function of ``space``."""
        if isinstance(self.terminal, fem.Function):
            return differentiate(symbolic, [self.terminal], [direction])
        # UFL differentiates by functions alone.
        stand_in = ufl.Coefficient(direction.ufl_function_space())
        marked = ufl.replace(symbolic, {self.terminal: stand_in})
        return ufl.replace(
            differentiate(marked, [stand_in], [direction]), {stand_in: self.terminal}
        )

    def collect(self, share: Array, comm: MPI.Intracomm) -> fem.Function | Array:
        """Sum the ranks' shares into a new function, or an array for a constant. Collective."""
        if isinstance(self.terminal, fem.Constant):
            return np.asarray(comm.allreduce(share)).reshape(self.terminal.ufl_shape)
        function = fem.Function(self.terminal.function_space, name=f"dJ/d{self.terminal.name}")
        function.x.array[:] = share
        function.x.scatter_reverse(la.InsertMode.add)
        function.x.scatter_forward()
        return function


class Partials:
    """The partial derivatives of a scalar form, each compiled when first needed."""

    def __init__(self, form: ufl.Form, mesh: Mesh) -> None:
        self._form, self._mesh = form, mesh
        self._compiled: dict[Variable, fem.Form | None] = {}

    def by(self, variable: Variable) -> fem.Form | None:
        """One derivative, or None if it is zero. Collective."""
        if variable not in self._compiled:
            derivative = ufl.Form([])
            if uses(self._form, [variable.terminal]):
                test = ufl.TestFunction(variable.space(self._mesh))
                derivative = variable.differentiate(self._form, test)
            self._compiled[variable] = compile_form(derivative)
        return self._compiled[variable]

    def add_to(self, gradient: Gradient, weight: complex = 1) -> None:
        """Add the weighted derivatives at the loaded values. Collective."""
        for variable, share in gradient.items():
            if (form := self.by(variable)) is None:
                continue
            if weight == 1:
                fem.assemble_vector(share, form)
            else:
                share[:] += weight * fem.assemble_vector(np.zeros_like(share), form)
