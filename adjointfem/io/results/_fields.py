"""What the writer and the plotter share: checks of their input, and values at chosen points."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.algorithms.analysis import extract_arguments, extract_type
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_unique_domain

from ..._arrays import Array
from ...assembly.kernel import compile_expression
from ...engine.derived import update_derived
from ...symbolic.history import is_at_points
from ...variables.expressions import Expr, lowered, present_values, terminals
from ...variables.spaces import domain_of, is_shared, mesh_of_domain
from ._means import CellMeans
from ._smoothness import Smoothness, smoothness_of

_SHAPES = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")

type Sampler = Callable[[Array], Array]
"""From cells to the present values there, of shape (cells, points, *value shape)."""


@dataclass(frozen=True, eq=False)
class Field:
    """A UFL expression that can be shown on a mesh."""

    expression: Expr
    mesh: Mesh
    smoothness: Smoothness

    def sampler(self, reference_points: Array) -> Sampler:
        """For the same points in each cell. Collective."""
        if _is_at_points(self.expression):
            means = CellMeans(self.expression, self.mesh)
            return lambda cells: means(cells)[:, None].repeat(len(reference_points), axis=1)
        expression = self.expression
        if _is_literal(lowered(expression)):  # DOLFINx evaluates nothing that has no mesh.
            expression = expression + fem.Constant(self.mesh, np.zeros(expression.ufl_shape))
        compiled = compile_expression(expression, reference_points, self.mesh)
        return lambda cells: compiled.eval(self.mesh, cells)


def require_named(fields: object) -> None:
    """Refuse all but a mapping from names to something."""
    if not isinstance(fields, Mapping):
        raise TypeError(f"Give the fields by name, as {{'u': u}}, not a {type(fields).__name__}.")
    if not fields:
        raise ValueError("There are no fields. Give at least one, as {'u': u}.")
    for name in fields:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise ValueError(f"{name!r} cannot name a field. Use one line of printable text.")


def as_fields(expressions: Mapping[str, Expr]) -> dict[str, Field]:
    """The fields, checked. One that is the same everywhere goes on the others' first mesh."""
    require_named(expressions)
    for name, expression in expressions.items():
        _require_drawable(name, expression)
    homes = {name: _home_of(name, expression) for name, expression in expressions.items()}
    domains = [*filter(None, homes.values()), *map(domain_of, terminals(*expressions.values()))]
    if not domains:
        raise ValueError(f"Field {next(iter(homes))!r} is on no mesh. Give a Function beside it.")
    fields = {}
    for name, expression in expressions.items():
        mesh = mesh_of_domain(homes[name] or domains[0])
        if (shape := mesh.topology.cell_name()) not in _SHAPES:
            raise ValueError(f"Field {name!r} is on {shape} cells, not on {', '.join(_SHAPES)}.")
        is_mean = _is_at_points(expression)
        smoothness = Smoothness(0, False) if is_mean else smoothness_of(expression)
        fields[name] = Field(expression, mesh, smoothness)
    return fields


def refresh(fields: Iterable[Field]) -> None:
    """Bring up to date the design fields and the ghosts that they rest on. Collective."""
    used = terminals(*(field.expression for field in fields))
    update_derived(used)
    for terminal in used:
        if isinstance(terminal, fem.Function):
            terminal.x.scatter_forward()


def positions(mesh: Mesh, reference_points: Array, cells: Array) -> Array:
    """The (x, y, z) of the reference points in each cell."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, reference_points.astype(mesh.geometry.x.dtype))[0, :, :, 0]
    return basis @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]


def _is_at_points(expression: Expr) -> bool:
    return any(map(is_at_points, terminals(expression)))


def _is_literal(expression: Expr) -> bool:
    return not (terminals(expression) or extract_type(expression, classes.GeometricQuantity))


def _require_drawable(name: str, expression: object) -> None:
    if not isinstance(expression, ufl.core.expr.Expr):
        raise TypeError(
            f"Field {name!r} is a {type(expression).__name__}. Give one Function or UFL "
            "expression, with no measure; for a number, give a fem.Constant."
        )
    if fault := _why_not_drawable(expression):
        raise ValueError(f"Field {name!r} {fault}")


def _why_not_drawable(expression: Expr) -> str | None:
    if isinstance(expression, fem.Function) and expression.ufl_element().is_mixed:
        return "is on a mixed space. Give each part, w.sub(i), a name of its own."
    if extract_arguments(expression):
        return "holds a test or trial function, which has no value. Put a Function in its place."
    if isinstance(expression, classes.Condition):
        return "is a condition. Give ufl.conditional(condition, 1.0, 0.0)."
    if expression.ufl_free_indices:
        return "has a free index. Make it a tensor, with ufl.as_tensor."
    if extract_type(expression, (classes.GeometricFacetQuantity, classes.Restricted)):
        return "has values on facets alone, as a normal or a jump does. Give one that cells have."
    if extract_type(expression, classes.ComplexValue) or any(
        np.iscomplexobj(present_values(terminal)) for terminal in terminals(expression)
    ):
        return "is complex. Give its real and imaginary parts as two real fields."
    return None


def _home_of(name: str, expression: Expr) -> ufl.Mesh | None:
    """The mesh of its functions and geometry, or None if it holds only what all meshes share."""
    domains = {domain_of(f) for f in terminals(expression) if not is_shared(f)} | {
        extract_unique_domain(terminal)
        for terminal in traverse_unique_terminals(expression)
        if isinstance(terminal, classes.GeometricQuantity)
    }
    if len(domains) > 1:
        raise ValueError(f"Field {name!r} mixes different meshes. Interpolate its parts onto one.")
    return domains.pop() if domains else None
