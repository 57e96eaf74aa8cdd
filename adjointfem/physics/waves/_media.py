"""Equations of the form ``inertia u'' = div flux(grad u)``, and their absorbing variants."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import combinations, permutations
from math import pi, prod

import basix.ufl
import ufl
from dolfinx import fem
from ufl import dot, grad, inner

from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from ...variables.spaces import mesh_of_domain
from ...variables.state import Frequency, State
from .._parameters import Parameter, as_positive
from .._section import require_unrevolved
from ._layer import AbsorbingLayer


class _Medium(ABC):
    _rank: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            as_positive(value, name)

    @abstractmethod
    def _inertia(self) -> Expr: ...

    @abstractmethod
    def _flux(self, gradient: Expr) -> Expr: ...

    @abstractmethod
    def _impedance(self, rate: Expr, n: Expr) -> Expr:
        """The flux of a wave that leaves head on, with its sign turned."""

    def residual(self, u: Expr, v: Expr) -> Expr:
        """The equation, for ``dx``. A boundary with no term is a hard wall, or a free surface."""
        self._mesh_of(u)
        return inner(self._inertia() * Dt(u, 2), v) + inner(self._flux(grad(u)), grad(v))

    def absorbing(self, u: Expr, v: Expr) -> Expr:
        """Dashpots, for ``ds``, which let a wave out head on, but reflect a sixth of one at 45°."""
        return inner(self._impedance(Dt(u), ufl.FacetNormal(self._mesh_of(u))), v)

    def sponge(self, u: Expr, v: Expr, layer: AbsorbingLayer) -> Expr:
        """For ``dx``, beside ``residual``: it turns each d/dt into d/dt plus the layer's damping.

        It needs no more unknowns, but a layer of two wavelengths to reflect only a per cent or two.
        """
        self._mesh_of(u)
        rate = sum(layer.damping)
        return inner(self._inertia() * rate * (2 * Dt(u) + rate * u), v)

    def stretched(self, u: Expr, v: Expr, layer: AbsorbingLayer) -> Expr:
        """``residual`` with a perfectly matched layer, for a ``FrequencyResponse``.

        Each axis is stretched by the complex factor ``1 + damping / (i omega)``.
        """
        omega = 2 * pi * Frequency(mesh_of_domain(self._mesh_of(u)))
        factors = [1 - 1j * rate / omega for rate in layer.damping]
        inverse = ufl.diag(ufl.as_vector([1 / factor for factor in factors]))
        flux = dot(self._flux(dot(grad(u), inverse)), inverse)
        return prod(factors) * (inner(self._inertia() * Dt(u, 2), v) + inner(flux, grad(v)))

    def matched(self, u: State, v: Expr, layer: AbsorbingLayer) -> tuple[Expr, list[State]]:
        """``residual`` with a perfectly matched layer in time, and the states that it adds.

        Half a wavelength of it is enough. List those states after u. They are of first order, so
        the explicit scheme that suits is ``SSPRK(4)``, or ``SSPRK(3)``.
        """
        if not isinstance(u, State):
            raise TypeError("A matched layer takes a whole State, and no part of a mixed one.")
        axes, rates, V = (
            range(self._mesh_of(u).geometric_dimension),
            layer.damping,
            u.function_space,
        )
        options = {"shape": grad(u).ufl_shape, "discontinuous": True}
        nodes = V.mesh.basix_cell(), V.ufl_element().degree, basix.LagrangeVariant.gll_warped
        memory = State(
            fem.functionspace(V.mesh, basix.ufl.element("P", *nodes, **options)), "memory"
        )

        def along(gradient: Expr, axis: int) -> Expr:
            return dot(gradient, ufl.diag(ufl.as_vector([int(i == axis) for i in axes])))

        first, second, third = (sum(map(prod, combinations(rates, k))) for k in (1, 2, 3))
        pull = first * Dt(u) + second * u
        flux = sum(along(self._flux(along(memory, i)), i) for i in axes)
        decay = sum(along(rates[i] * memory - (first - 2 * rates[i]) * grad(u), i) for i in axes)
        states, terms = [memory], self.residual(u, v)
        if len(axes) == 3:
            states.append(integral := State(V.clone(), "integral"))
            terms += inner(Dt(integral) - u, ufl.TestFunction(integral.function_space))
            pull += third * integral
            for i, j, k in permutations(axes):
                flux += rates[k] * along(self._flux(along(grad(integral), j)), i)
                decay -= rates[j] * rates[k] / 2 * along(grad(integral), i)
        terms += inner(Dt(memory) + decay, ufl.TestFunction(memory.function_space))
        return terms + inner(self._inertia() * pull, v) + inner(flux, grad(v)), states

    def energy(self, u: Expr) -> Expr:
        """That in a unit volume, which the equation conserves."""
        self._mesh_of(u)
        return (inner(self._inertia() * Dt(u), Dt(u)) + inner(self._flux(grad(u)), grad(u))) / 2

    def _mesh_of(self, u: Expr) -> ufl.Mesh:
        mesh = ufl.domain.extract_unique_domain(u) if isinstance(u, ufl.core.expr.Expr) else None
        if mesh is None or u.ufl_shape != (mesh.geometric_dimension,) * self._rank:
            kind = ("scalar", "vector with a component for each axis")[self._rank]
            raise ValueError(f"The field of an {type(self).__name__} medium is a {kind}.")
        require_unrevolved(u, "waves")
        return mesh


@dataclass(frozen=True, eq=False)
class Acoustic(_Medium):
    """``p'' / (density speed^2) = div(grad p / density)``, for the pressure p.

    Args:
        speed: That of sound. In a ``FrequencyResponse`` it may be complex.
        density: The mass of a unit volume.

    Example:
        >>> R = waves.Acoustic(1500, density=1000).residual(u, v) * dx
    """

    speed: Parameter
    density: Parameter = 1
    _rank = 0

    def _inertia(self) -> Expr:
        return 1 / (ufl.as_ufl(self.density) * ufl.as_ufl(self.speed) ** 2)

    def _flux(self, gradient: Expr) -> Expr:
        return gradient / self.density

    def _impedance(self, rate: Expr, n: Expr) -> Expr:
        return rate / self.density / self.speed


@dataclass(frozen=True, eq=False)
class Elastic(_Medium):
    """``density u'' = div stress``, for an isotropic solid; in 2-D it is in plane strain.

    Args:
        p_speed: That of pressure waves.
        s_speed: That of shear waves, which is less.
        density: The mass of a unit volume.

    Example:
        >>> R = waves.Elastic(3200, 1847.5, density=2200).residual(w, z) * dx
    """

    p_speed: Parameter
    s_speed: Parameter
    density: Parameter
    _rank = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        speeds = [speed for speed in (self.p_speed, self.s_speed) if isinstance(speed, int | float)]
        if len(speeds) == 2 and 3 * speeds[0] ** 2 <= 4 * speeds[1] ** 2:
            raise ValueError("p_speed must be over 1.155 times s_speed, or the solid is unstable.")

    def _inertia(self) -> Expr:
        return ufl.as_ufl(self.density)

    def _flux(self, gradient: Expr) -> Expr:
        axial, shear = (self._inertia() * ufl.as_ufl(c) ** 2 for c in (self.p_speed, self.s_speed))
        dilation = ufl.tr(gradient) * ufl.Identity(gradient.ufl_shape[0])
        return (axial - 2 * shear) * dilation + shear * (gradient + gradient.T)

    def _impedance(self, rate: Expr, n: Expr) -> Expr:
        normal = dot(rate, n) * n
        return self._inertia() * (normal * self.p_speed + (rate - normal) * self.s_speed)
