"""The mesh of a body of revolution, by which a term knows that it is on one."""

from typing import NoReturn

import ufl
from ufl.algorithms.analysis import extract_type

from ..variables.expressions import Expr, fold, rebuilt


class Section(ufl.Mesh):
    """UFL's side of an (r, z) mesh, in which a radius below ``tolerance`` is on the axis."""

    def __init__(self, plane: ufl.Mesh, tolerance: float) -> None:
        super().__init__(plane.ufl_coordinate_element())
        self.tolerance = tolerance


class _Unweighted(ufl.Constant):
    """A factor of one that no form can hold, and that the revolved measures take out."""

    def count(self) -> NoReturn:
        # A form sorts its constants by this as it is made, so the error is at the user's line.
        raise ValueError(
            "A term on a revolved mesh needs the weight 2 pi r, which this measure lacks. Use the "
            "dx and ds of the domain that axisymmetric.revolve returns, not ufl.dx or ufl.ds."
        )


def section_of(field: Expr) -> Section | None:
    """The revolved mesh that a field is on, if there is one."""
    return next((d for d in ufl.domain.extract_domains(field) if isinstance(d, Section)), None)


def guarded(field: Expr) -> Expr:
    """The field; but if it tests a revolved body, only a revolved measure can integrate it."""
    section = section_of(field)
    if section is None or not extract_type(field, ufl.Argument):
        return field
    return _Unweighted(section, count=-1) * field


def unguarded(integrand: Expr) -> Expr:
    """The inverse of ``guarded``, for all the fields in an integrand."""

    def rule(node: Expr, *operands: Expr) -> Expr:
        return ufl.as_ufl(1) if isinstance(node, _Unweighted) else rebuilt(node, *operands)

    return fold(rule, integrand)


def require_unrevolved(field: Expr, physics: str) -> None:
    """Refuse a revolved mesh, for a physics that would be wrong on it."""
    if section_of(field):
        raise ValueError(
            f"The terms of {physics} have no axisymmetric form: only those of heat and solids do. "
            "Write your own, or use a mesh that is not revolved."
        )
