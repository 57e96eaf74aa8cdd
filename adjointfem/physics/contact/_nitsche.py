"""The contact pressure, and its work."""

from collections.abc import Callable

import basix.ufl
import ufl

from ..._frozen import Frozen
from ...variables.expressions import Expr, differentiate, lowered, substitute
from .._parameters import Parameter, as_positive
from ..solid._kinematics import resized
from ..solid._material import Material

_SAFETY = 10
"""The stiffness, in units of degree^2 modulus / h. It must outweigh the stress on a facet."""


class Contact(Frozen):
    """The derivative of the energy ``(max(P - k g, 0)^2 - P^2) / 2 k``."""

    gap: Expr
    """The distance to the other side, which is negative where they overlap."""
    pressure: Expr
    """The contact force on a unit of undeformed area."""

    def _make_contact(
        self,
        u: Expr,
        gap: Expr,
        direction: Callable[[Expr], Expr],
        material: Material | None,
        stiffness: Parameter,
    ) -> None:
        """``direction`` gives that of the force on the body, from its displacement."""
        if not isinstance(material, Material | None) or (material is None and stiffness is None):
            raise TypeError(
                "Contact needs the body's elastic or hyperelastic material. For a shell or a "
                "material with a history, give a stiffness alone, which is a penalty."
            )
        domain, self._u = ufl.domain.extract_unique_domain(u), u
        element = basix.ufl.element("P", domain.ufl_cell().cellname, 3, shape=u.ufl_shape)
        self._stand_ins = w, change = [
            ufl.Coefficient(ufl.FunctionSpace(domain, element)) for _ in range(2)
        ]
        self._own = ufl.zero()
        if material:
            normal = ufl.FacetNormal(domain)
            traction = resized(material.first_piola_stress(w), len(u)) * normal
            self._own = lowered(ufl.dot(direction(w), traction))
            if stiffness is None:
                slope = differentiate(lowered(ufl.dot(normal, traction)), [w], [change])
                slope = ufl.replace(slope, {ufl.grad(change): ufl.outer(normal, normal)})
                across = ufl.JacobianInverse(domain) * normal
                modulus = substitute(slope, dict.fromkeys((w, change), ufl.zero(len(u))))
                stiffness = (
                    _SAFETY * degree_of(u) ** 2 * modulus * ufl.sqrt(ufl.dot(across, across))
                )
        self._stiffness, self._inner = (
            as_positive(stiffness, "stiffness"),
            substitute(self._own, {w: u}),
        )
        self.gap, self.pressure = gap, ufl.max_value(self._inner - self._stiffness * gap, 0)

    def _work(self, v: Expr, opening: Expr) -> Expr:
        """``opening`` is the gap's virtual change."""
        w, change = self._stand_ins
        virtual = substitute(differentiate(self._own, [w], [change]), {w: self._u, change: v})
        return (self.pressure - self._inner) / self._stiffness * virtual - self.pressure * opening


def degree_of(u: Expr) -> int:
    degrees = [f.ufl_element().embedded_superdegree for f in ufl.algorithms.extract_coefficients(u)]
    return max(degrees, default=1)
