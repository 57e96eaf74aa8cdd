"""Rate-independent plasticity at small strain, with the radial return as its local equation."""

from collections.abc import Sequence

import ufl
from dolfinx import fem

from ..._frozen import Frozen
from ..._repr import described
from ...symbolic.history import InternalVariable, Previous
from ...variables.expressions import Expr, terminals
from ...variables.state import State
from .._arrays import entries
from .._parameters import Parameter, as_not_negative, as_positive
from ._hardening import Hardening, LinearHardening
from ._kinematics import dimension, gradient, stress_work, symmetric
from ._linear import Isotropic

# A point that has just flowed is on the yield surface to round-off. With this margin it starts the
# next step as elastic; from the plastic tangent, Newton would overshoot where the load falls.
MARGIN = 1e-10

# The entries that fix a symmetric tensor with no trace, by the mesh's dimension.
KEPT = {1: [(0, 0)], 2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (0, 1), (0, 2), (1, 2)]}


class _Plasticity(Frozen):
    """The return to a yield surface, and the quantities that follow from it."""

    _live = ("stress",)  # internal_work reads it

    history: InternalVariable
    """The plastic strain's independent entries, and then the equivalent plastic strain."""
    stress: Expr
    """3 x 3."""
    plastic_strain: Expr
    """3 x 3, with no trace."""
    back_stress: Expr
    """The centre of the yield surface: 2/3 of the kinematic modulus times the plastic strain."""
    equivalent_plastic_strain: Expr
    """The sum over the steps of ``sqrt(2/3)`` times the norm of the change in plastic strain."""
    flow_stress: Expr
    """The present radius of the yield surface, as a von Mises stress."""
    strain_energy: Expr
    """``stress : elastic strain / 2``, which unloading would give back, in a unit of volume."""
    plastic_work: Expr
    """The flow stress, integrated over the equivalent plastic strain at the present parameters."""

    def __init__(
        self,
        u: Expr,
        elastic: Isotropic,
        yield_stress: Parameter,
        hardening: Hardening | None,
        degree: int | None,
        kinematic_modulus: Parameter,
    ) -> None:
        self._given = u, yield_stress
        law, n = law_of(hardening), elastic._directions(u)
        kinematic = as_not_negative(kinematic_modulus, "kinematic_modulus")
        kept, space = KEPT[dimension(u)], space_of(u)
        degree = 2 * space.ufl_element().embedded_superdegree if degree is None else degree
        self.history = InternalVariable(space.mesh, (len(kept) + 1,), degree=degree, name="history")
        *now, a = self.history
        *before, a_before = Previous(self.history)
        self.plastic_strain, self.equivalent_plastic_strain = _traceless(now), a
        self.flow_stress = law.flow_stress(yield_stress, a)
        self.plastic_work = law.work(yield_stress, a)

        strain = symmetric(gradient(u)) - elastic._thermal_strain(n)
        self.stress = elastic._stress_of(strain - self.plastic_strain, n)
        self.strain_energy = ufl.inner(self.stress, strain - self.plastic_strain) / 2

        # All is in units of strain: the trial von Mises stress is stiffness * size.
        if n == 2:  # a sheet's thickness changes so that it is free of stress
            strain = elastic._completed(strain - self.plastic_strain, n) + self.plastic_strain
        stiffness = as_positive(elastic.E, "E") if n == 1 else 3 * elastic._shear_modulus()
        self.back_stress, shift = 2 / 3 * kinematic * self.plastic_strain, kinematic / stiffness
        trial = strain - (1 + shift) * _traceless(before)
        if n == 1:
            parts, square = [trial[0, 0]], trial[0, 0] ** 2
        else:
            deviator = ufl.dev(trial)
            parts, square = [deviator[at] for at in kept], 2 / 3 * ufl.inner(deviator, deviator)
        reach = (1 + MARGIN) * law.flow_stress(yield_stress, a_before) / stiffness
        flows = ufl.gt(square, reach**2)
        size = ufl.sqrt(ufl.conditional(flows, square, 1))  # no derivative meets the root of zero
        share = ufl.conditional(flows, (a - a_before) / size, 0)
        flow_rule = [p - p0 - share * e for p, p0, e in zip(now, before, parts, strict=True)]
        consistency = (1 + shift) * (a - a_before) - ufl.conditional(
            flows, size - self.flow_stress / stiffness, 0
        )
        self.history.set_equation(ufl.as_vector([*flow_rule, consistency]))

    def __repr__(self) -> str:
        return described(self, self._given[0], yield_stress=self._given[1])

    def internal_work(self, v: Expr) -> Expr:
        """``stress : grad v``, for ``dx``."""
        return stress_work(self.stress, v)


class J2Plasticity(_Plasticity):
    """Von Mises plasticity of the displacement u, in 2-D or 3-D. Collective.

    The stress is ``C : (strain - plastic strain)``, with the C and the thermal strain of
    ``elastic``. Its von Mises value q is at most the flow stress Y(a), which ``hardening`` raises
    from ``yield_stress``. Each step is a radial return: if the trial q, at the last level's
    plastic strain, is over Y, then

        trial q - 3 mu (a - a_before) = Y(a),
        change in plastic strain = 3/2 (a - a_before) dev(trial stress) / trial q.

    With a ``kinematic_modulus``, all that holds for the stress less ``back_stress``. In plane
    stress the sheet's thickness is solved for too. List ``history`` among the problem's states.

    Args:
        u: The displacement: a ``State``, or a part of one.
        elastic: An ``Isotropic`` material.
        yield_stress: The flow stress Y(0).
        hardening: A ``LinearHardening`` or a ``VoceHardening``. With none, Y is constant.
        degree: That of the quadrature rule at whose points ``history`` lives: by default twice that
            of u, which integrates a mass term exactly.
        kinematic_modulus: Prager's. In a first tensile test it acts as ``LinearHardening`` does.

    Example:
        >>> elastic = solid.Isotropic(210e3, 0.3, plane=solid.PLANE_STRAIN)
        >>> steel = solid.J2Plasticity(w, elastic, 250, hardening=solid.LinearHardening(1000))
        >>> R, states = steel.internal_work(z) * dx, [w, steel.history]
    """

    def __init__(
        self,
        u: Expr,
        elastic: Isotropic,
        yield_stress: Parameter,
        *,
        hardening: Hardening | None = None,
        degree: int | None = None,
        kinematic_modulus: Parameter = 0,
    ) -> None:
        if not isinstance(elastic, Isotropic):
            raise TypeError(
                "The radial return needs isotropic elasticity at small strain. Give "
                f"solid.Isotropic(E, nu), not {type(elastic).__name__}."
            )
        if dimension(u) == 1 and elastic._directions(u) == 1:
            raise ValueError(
                "For a bar with free sides, use solid.UniaxialPlasticity(u, E, yield_stress). For "
                "a layer with held sides, give the elastic material plane=solid.PLANE_STRAIN."
            )
        if elastic.thermal and entries(elastic.thermal.coefficient, "coefficient").ndim:
            raise ValueError("J2Plasticity is isotropic, so give ThermalExpansion one coefficient.")
        super().__init__(u, elastic, yield_stress, hardening, degree, kinematic_modulus)


class UniaxialPlasticity(_Plasticity):
    """Plasticity of a bar with free sides, whose displacement is u. Collective.

    The stress is ``E (u_x - plastic strain)``, and its size is at most the flow stress Y(a). If
    the trial stress s is over that, ``|s| - E (a - a_before) = Y(a)``, and the plastic strain
    changes by ``a - a_before`` in the direction of s. The rest is as in ``J2Plasticity``.

    Args:
        u: The displacement: a ``State`` on a 1-D mesh, or a part of one.
        E: Young's modulus.
        yield_stress: The flow stress Y(0).
        hardening: A ``LinearHardening`` or a ``VoceHardening``. With none, Y is constant.
        degree: That of the quadrature rule at whose points ``history`` lives: by default twice that
            of u, which integrates a mass term exactly.
        kinematic_modulus: Prager's. In a first tensile test it acts as ``LinearHardening`` does.

    Example:
        >>> V = fem.functionspace(dolfinx.mesh.create_unit_interval(mesh.comm, 4), ("P", 1))
        >>> u, v = af.State(V), ufl.TestFunction(V)
        >>> wire = solid.UniaxialPlasticity(u, 210e3, 250)
        >>> R, states = wire.internal_work(v) * ufl.dx, [u, wire.history]
    """

    def __init__(
        self,
        u: Expr,
        E: Parameter,
        yield_stress: Parameter,
        *,
        hardening: Hardening | None = None,
        degree: int | None = None,
        kinematic_modulus: Parameter = 0,
    ) -> None:
        if dimension(u) != 1:
            raise ValueError(
                f"UniaxialPlasticity is for a bar, but the displacement is in {dimension(u)}-D. "
                "Use solid.J2Plasticity."
            )
        super().__init__(u, Isotropic(E, 0), yield_stress, hardening, degree, kinematic_modulus)


def law_of(hardening: Hardening | None) -> Hardening:
    if not isinstance(hardening, Hardening | None):
        raise TypeError(
            "hardening must be None, solid.LinearHardening(modulus) or "
            f"solid.VoceHardening(saturation_stress, rate), not {hardening!r}."
        )
    return hardening or LinearHardening(0)


def space_of(u: Expr) -> fem.FunctionSpace:
    """The space of the highest degree among the states in a displacement."""
    spaces = [state.function_space for state in terminals(u) if isinstance(state, State)]
    if not spaces:
        raise TypeError(
            "The displacement of a material with a history must be a State, or a part of one."
        )
    return max(spaces, key=lambda space: space.ufl_element().embedded_superdegree)


def _traceless(kept: Sequence[Expr]) -> Expr:
    """The 3 x 3 tensor of some kept entries. In 1-D, the two other directions are alike."""
    if len(kept) == 1:
        return ufl.diag(ufl.as_vector([kept[0], -kept[0] / 2, -kept[0] / 2]))
    xx, yy, xy, xz, yz = [*kept, 0, 0][:5]
    return ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])
