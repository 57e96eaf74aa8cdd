"""Bodies of revolution, for heat and solids, on a mesh of their section in (r, z).

The first coordinate is the radius, and the second runs along the axis. Integrands stay those of a
unit volume or area, and the measures hold the weight 2 pi r::

    domain = axisymmetric.revolve(af.read_mesh("vessel.msh"))
    steel = solid.Isotropic(210e9, 0.3, plane=solid.AXISYMMETRIC)
    R = steel.internal_work(u, v) * domain.dx + solid.pressure(v, p) * domain.ds("bore")
"""

from copy import copy
from math import floor, log10, pi
from typing import Any

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._parallel import comm_of
from ..variables.expressions import Expr
from ..variables.submeshes import is_submesh, renamed, root_of
from ._section import Section, unguarded

__all__ = ["revolve"]


def revolve[Domain](domain: Domain) -> Domain:
    """The body that a 2-D domain sweeps as it turns about the line x[0] = 0. Collective.

    It is a ``Domain`` with the same cells and groups. Its ``dx``, ``ds`` and ``dS`` hold the factor
    2 pi r, so their integrals are over the whole body. Its ``dP`` is still a sum, so a load there
    is the total on a ring. Make all spaces and constants on its ``mesh``: there, the terms of
    ``heat`` and ``solid`` refuse any other measure, and materials need ``plane=AXISYMMETRIC``.

    Args:
        domain: A ``Domain`` in the half-plane r >= 0, whose coordinates are (r, z).

    Example:
        >>> from adjointfem.physics import axisymmetric
        >>> cylinder = axisymmetric.revolve(domain)
        >>> af.integrate(1 * cylinder.dx), af.integrate(1 * cylinder.ds("right"))
        (3.1416, 6.2832)
    """
    # Domain's package is below this one, so it is known by its attributes.
    mesh = getattr(domain, "mesh", None)
    if not (isinstance(mesh, Mesh) and isinstance(getattr(domain, "dx", None), ufl.Measure)):
        raise TypeError(
            f"revolve takes a Domain, not a {type(domain).__name__}. Give it read_mesh(path), or "
            "Domain(mesh, boundaries=...), and then make the spaces on the result's mesh."
        )
    if is_submesh(mesh) and not isinstance(root_of(mesh).ufl_domain(), Section):
        raise ValueError("Revolve the whole domain, and then take its submeshes.")
    if not isinstance(mesh.ufl_domain(), Section):
        whole = root_of(mesh).ufl_domain()
        tolerance = whole.tolerance if is_submesh(mesh) else _tolerance_of_axis(mesh)
        mesh = renamed(mesh, Section(mesh.ufl_domain(), tolerance))
    body = copy(domain)
    vars(body).update(mesh=mesh, _alike=revolve)
    for name, value in vars(domain).items():
        if isinstance(value, ufl.Measure) and not isinstance(value, _Revolved):
            vars(body)[name] = _Revolved(value(domain=mesh.ufl_domain()))
    return body


def _tolerance_of_axis(mesh: Mesh) -> float:
    """A radius that no cell resolves, if the mesh can be a section. Collective."""
    if (mesh.topology.dim, mesh.geometry.dim) != (2, 2):
        raise ValueError(
            f"revolve needs a 2-D mesh with the two coordinates (r, z), not one of "
            f"{mesh.topology.dim}-D cells with {mesh.geometry.dim}. Mesh the body's section."
        )
    r = mesh.geometry.x[:, 0][mesh.geometry.dofmaps[0]]
    least, width = (
        comm_of(mesh).allreduce(float(x.min(initial=np.inf)), op=MPI.MIN)
        for x in (r, np.ptp(r, axis=1))
    )
    tolerance = 10.0 ** (floor(log10(width)) - 4)  # round, so that like meshes share their forms
    if least < -tolerance:
        raise ValueError(
            f"The mesh reaches r = {least:.3g}, across the axis. The radius is x[0], so mesh only "
            "the half of the section with x[0] >= 0, or move the mesh there."
        )
    return tolerance


class _Revolved(ufl.Measure):
    """Another measure, times the circumference."""

    __slots__ = ("_plane",)

    def __init__(self, plane: ufl.Measure) -> None:
        super().__init__(
            plane.integral_type(),
            domain=plane.ufl_domain(),
            subdomain_id=plane.subdomain_id(),
            metadata=plane.metadata(),
            subdomain_data=plane.subdomain_data(),
        )
        self._plane = plane

    def __repr__(self) -> str:
        return f"revolved {self._plane!r}"

    def __call__(self, *args: Any, **kwargs: Any) -> ufl.Measure:
        return _Revolved(self._plane(*args, **kwargs))

    def reconstruct(self, *args: Any, **kwargs: Any) -> ufl.Measure:
        return _Revolved(self._plane.reconstruct(*args, **kwargs))

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        if not isinstance(integrand, int | float | ufl.core.expr.Expr):
            return NotImplemented
        integrand, section = ufl.as_ufl(integrand), self.ufl_domain()
        others = set(ufl.domain.extract_domains(integrand)) - {section}
        has_twin = any(other.ufl_cargo() is section.ufl_cargo() for other in others)
        if has_twin or not isinstance(section, Section):
            raise ValueError(
                "A revolved measure was given something of another mesh, such as the one from "
                "before revolve. Call domain = axisymmetric.revolve(domain) once, and then make "
                "all spaces, constants and coordinates on domain.mesh."
            )
        return self._weight() * unguarded(integrand) * self._plane

    def _weight(self) -> Expr:
        section = self.ufl_domain()
        r = ufl.SpatialCoordinate(section)[0]
        match self.integral_type():
            case "cell":
                # Where a Shape has pushed the mesh across the axis: no number, not a wrong one.
                return 2 * pi * r / ufl.conditional(ufl.lt(r, -section.tolerance), 0.0, 1.0)
            case "exterior_facet":
                return 2 * pi * r
            case "interior_facet":
                return 2 * pi * r("+")
        return 1
