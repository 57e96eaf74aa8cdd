"""The implicit workloads' meshes and spaces in DOLFINx."""

from dataclasses import dataclass

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from definitions import Size, first_control
from equations import BEAM, Equation, equation_of


@dataclass(frozen=True)
class Workload:
    """A discrete problem."""

    equation: Equation
    space: fem.FunctionSpace
    held_facets: NDArray[np.int32]

    @property
    def held_space(self) -> fem.FunctionSpace:
        """The part of the space that is zero on the held facets."""
        return self.space.sub(0) if self.equation.has_pressure else self.space

    @property
    def dx(self) -> ufl.Measure:
        """The measure of every form, so that all sides integrate by the same rule."""
        return ufl.dx(domain=self.space.mesh, degree=self.equation.quadrature_degree)

    def residual(self, u: Expr, rate: Expr, m: Expr) -> ufl.Form:
        """The weak form of the equation."""
        v, x = ufl.TestFunction(self.space), ufl.SpatialCoordinate(self.space.mesh)
        return self.equation.integrand(u, rate, v, m, x) * self.dx

    def cost(self, u: Expr, weight: Expr | float = 1) -> ufl.Form:
        """The form that J sums over time."""
        return weight * self.equation.cost(u) * self.dx

    def control_space(self) -> fem.FunctionSpace:
        """A new space for the control."""
        return fem.functionspace(self.space.mesh, ("DG", 0))


def set_control(m: fem.Function, scale: float) -> None:
    """Set m to `scale` times the first control."""
    m.interpolate(lambda x: scale * first_control(x))
    m.x.scatter_forward()


def sum_of_entries(function: fem.Function) -> float:
    dofmap = function.function_space.dofmap
    owned = dofmap.index_map.size_local * dofmap.index_map_bs
    return float(MPI.COMM_WORLD.allreduce(function.x.array[:owned].sum()))


def build_workload(name: str, size: Size) -> Workload:
    equation = equation_of(name, size)
    if len(equation.cells) == 3:
        corners = [np.zeros(3), np.array(BEAM)]
        grid = mesh.create_box(MPI.COMM_WORLD, corners, equation.cells, mesh.CellType.hexahedron)
        element = basix.ufl.element("Lagrange", grid.basix_cell(), 1, shape=(3,))
    else:
        grid = mesh.create_unit_square(MPI.COMM_WORLD, *equation.cells)
        element = basix.ufl.element("Lagrange", grid.basix_cell(), 1)
    if equation.has_pressure:
        velocity = basix.ufl.element("Lagrange", grid.basix_cell(), 2, shape=(2,))
        element = basix.ufl.mixed_element([velocity, element])

    def is_held(x: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.isclose(x[0], 0) | equation.has_pressure & np.isclose(abs(x[1] - 0.5), 0.5)

    facets = mesh.locate_entities_boundary(grid, grid.topology.dim - 1, is_held)
    return Workload(equation, fem.functionspace(grid, element), facets)
