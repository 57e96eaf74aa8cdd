"""A field's values, gathered so that every rank has them all. Collective."""

from adjointfem import design
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.core.expr import Expr


def size_of(V: fem.FunctionSpace) -> int:
    """Its degrees of freedom on all ranks."""
    return V.dofmap.index_map.size_global * V.dofmap.index_map_bs


def interpolated(expression: Expr, mesh: Mesh, element: tuple[str, int]) -> fem.Function:
    """Its present values. Unlike a design field, they stay when the state or the mesh changes."""
    V = fem.functionspace(mesh, element)
    function = fem.Function(V)
    function.interpolate(fem.Expression(expression, V.element.interpolation_points))
    return function


def largest(function: fem.Function) -> float:
    """Of its nodal values. A design field is first brought up to date."""
    if isinstance(function, design.Field):
        function.update()
    return _joined(function.function_space.mesh, function.x.array).max()


def on_grid(function: fem.Function) -> np.ndarray:
    """The values of a function whose nodes form a grid, by y, x and component, on every rank."""
    V = function.function_space
    owned, shape = V.dofmap.index_map.size_local, function.ufl_shape
    nodes = _joined(V.mesh, V.tabulate_dof_coordinates()[:owned, : V.mesh.geometry.dim])
    places = []
    for x in nodes.T[::-1]:
        lines = np.sort(x)
        lines = lines[np.diff(lines, prepend=-np.inf) > 1e-9 * np.ptp(x)]
        places.append(np.searchsorted(lines, x, side="right") - 1)
    grid = np.zeros((*(np.max(places, axis=1) + 1), *shape))
    grid[*places] = _joined(V.mesh, function.x.array.reshape(-1, *shape)[:owned])
    return grid


def in_cells(expression: Expr, mesh: Mesh, points: ArrayLike) -> np.ndarray:
    """Its values at points of the reference cell, by cell, point and component, on every rank."""
    owned = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    return _joined(mesh, fem.Expression(expression, np.array(points, float)).eval(mesh, owned))


def _joined(mesh: Mesh, own: np.ndarray) -> np.ndarray:
    return np.concatenate(mesh.comm.allgather(own))
