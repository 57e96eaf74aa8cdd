"""What the writer and the plotter share: checks of their input, and values at chosen points."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..forms.symbolic import Expr
from ._means import CellMeans, held_at_points

_SHAPES = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")


def as_functions(fields: Mapping[str, Expr]) -> dict[str, fem.Function]:
    """The fields, checked, with cell means for those at quadrature points. Collective."""
    if not isinstance(fields, Mapping):
        raise TypeError(f"Give the fields by name, as {{'u': u}}, not a {type(fields).__name__}.")
    if not fields:
        raise ValueError("There are no fields. Give at least one, as {'u': u}.")
    functions = {}
    for name, field in fields.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise ValueError(f"{name!r} cannot name a field. Use one line of printable text.")
        at_points = held_at_points(field)
        if not (at_points or isinstance(field, fem.Function)):
            raise TypeError(
                f"Field {name!r} is a {type(field).__name__}, not a Function. "
                "Interpolate it into a Function first."
            )
        for function in at_points or [field]:
            if problem := _why_not_drawable(function):
                raise ValueError(f"Field {name!r} {problem}")
        functions[name] = CellMeans(field) if at_points else field
    return functions


def _why_not_drawable(field: fem.Function) -> str | None:
    element = field.ufl_element()
    if element.is_mixed:
        return "is on a mixed space. Give each part, w.sub(i), a name of its own."
    if np.iscomplexobj(field.x.array):
        return "is complex. Give its real and imaginary parts as two real fields."
    if (shape := field.function_space.mesh.topology.cell_name()) not in _SHAPES:
        return f"is on {shape} cells. Use a mesh of one of: {', '.join(_SHAPES)}."
    return None


def output_path(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> Path:
    """The path, with the first of the suffixes if it has none."""
    path = Path(path)
    if path.suffix and path.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot write {path}. End its name with {' or '.join(suffixes)}.")
    return path if path.suffix else path.with_suffix(suffixes[0])


def degree_of(field: fem.Function) -> int:
    return field.ufl_element().embedded_superdegree


def owned_cells(mesh: Mesh) -> NDArray[np.int32]:
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def positions(
    mesh: Mesh, reference_points: NDArray[np.float64], cells: NDArray[np.int32]
) -> NDArray[np.float64]:
    """The (x, y, z) of the reference points in each cell."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, reference_points.astype(mesh.geometry.x.dtype))[0, :, :, 0]
    return basis @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]


class Sampler:
    """Evaluates a field at the same reference points in many cells. Collective."""

    def __init__(self, field: fem.Function, reference_points: NDArray[np.float64]) -> None:
        self._field = field
        self._mesh = field.function_space.mesh
        self._expression = fem.Expression(
            field, reference_points, comm=self._mesh.comm, dtype=field.x.array.dtype.type
        )

    def __call__(self, cells: NDArray[np.int32]) -> NDArray[np.float64]:
        """The present values, of shape (cells, points, *value shape)."""
        if isinstance(self._field, CellMeans):
            self._field.update()
        self._field.x.scatter_forward()  # Owned cells reach ghost coefficients.
        return self._expression.eval(self._mesh, cells)
