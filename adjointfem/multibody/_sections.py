"""The cross-sections of beams."""

from dataclasses import dataclass
from math import pi

import ufl

from .._frozen import keep_copies
from ..physics._parameters import Parameter, as_not_negative, as_positive, as_scalar
from ..variables.expressions import Expr


@dataclass(frozen=True, eq=False, kw_only=True)
class Section:
    """A beam's stiffness and inertia for each unit of length, in its principal axes y and z.

    Each is a number, or UFL in controls and in fields on the beam's mesh. Where there are two, for
    y and for z, one value serves both.

    Args:
        axial: EA.
        shear: GA along y and z, with any shear factor.
        torsion: GJ.
        bending: EI about y and z.
        mass: rho A.
        rotary_inertia: rho I about y and z. That about the beam's axis is their sum.

    Example:
        >>> blade = multibody.Section(
        ...     axial=1e7, shear=3e6, torsion=80, bending=(50, 900), mass=1, rotary_inertia=1e-4
        ... )
    """

    axial: Parameter
    shear: Parameter | tuple[Parameter, Parameter]
    torsion: Parameter
    bending: Parameter | tuple[Parameter, Parameter]
    mass: Parameter
    rotary_inertia: Parameter | tuple[Parameter, Parameter]

    def __post_init__(self) -> None:
        keep_copies(self)
        self._stiffnesses()
        self._inertias()

    def _stiffnesses(self) -> tuple[Expr, Expr]:
        """The diagonal matrices that give the forces and the moments."""
        forces = [as_positive(self.axial, "axial"), *_pair(self.shear, "shear")]
        moments = [as_positive(self.torsion, "torsion"), *_pair(self.bending, "bending")]
        return ufl.diag(ufl.as_vector(forces)), ufl.diag(ufl.as_vector(moments))

    def _inertias(self) -> tuple[Expr, Expr]:
        y, z = _pair(self.rotary_inertia, "rotary_inertia")
        return as_positive(self.mass, "mass"), ufl.diag(ufl.as_vector([y + z, y, z]))


def rectangular_section(
    width: Parameter, height: Parameter, *, E: Parameter, nu: Parameter, density: Parameter
) -> Section:
    """A solid rectangle, with the shear factor 5/6.

    Its torsion constant is Saint-Venant's ``A^4 / (40 I_polar)``, which is within a tenth.

    Args:
        width: Along y.
        height: Along z.
        E: Young's modulus.
        nu: Poisson's ratio.
        density: The mass of a unit volume.

    Example:
        >>> strip = multibody.rectangular_section(3, 2, E=100, nu=0.3, density=1)
        >>> float(strip.bending[0])  # E width height^3 / 12
        200.0
    """
    w, h = as_positive(width, "width"), as_positive(height, "height")
    y, z = w * h**3 / 12, h * w**3 / 12
    return _uniform(w * h, 5 / 6, (w * h) ** 4 / (40 * (y + z)), (y, z), (E, nu, density))


def circular_section(
    radius: Parameter,
    inner_radius: Parameter = 0,
    *,
    E: Parameter,
    nu: Parameter,
    density: Parameter,
) -> Section:
    """A rod or a tube, with Cowper's shear factor.

    Args:
        radius: The outer one.
        inner_radius: That of the bore.
        E: Young's modulus.
        nu: Poisson's ratio.
        density: The mass of a unit volume.

    Example:
        >>> tube = multibody.circular_section(0.02, 0.018, E=70e9, nu=0.33, density=2700)
    """
    r, s = as_positive(radius, "radius"), as_not_negative(inner_radius, "inner_radius")
    if (
        isinstance(radius, int | float)
        and isinstance(inner_radius, int | float)
        and float(s) >= float(r)
    ):
        raise ValueError(f"inner_radius must be less than the radius, {radius}.")
    nu, m = _poisson_ratio(nu), (s / r) ** 2
    factor = 6 * (1 + nu) * (1 + m) ** 2 / ((7 + 6 * nu) * (1 + m) ** 2 + (20 + 12 * nu) * m)
    second = pi * (r**4 - s**4) / 4
    return _uniform(pi * (r**2 - s**2), factor, 2 * second, (second, second), (E, nu, density))


def _uniform(
    area: Expr,
    shear_factor: Expr,
    torsion: Expr,
    seconds: tuple[Expr, Expr],
    material: tuple[Parameter, Parameter, Parameter],
) -> Section:
    E, density = as_positive(material[0], "E"), as_positive(material[2], "density")
    G = E / (2 * (1 + _poisson_ratio(material[1])))
    return Section(
        axial=E * area,
        shear=shear_factor * G * area,
        torsion=G * torsion,
        bending=(E * seconds[0], E * seconds[1]),
        mass=density * area,
        rotary_inertia=(density * seconds[0], density * seconds[1]),
    )


def _poisson_ratio(nu: Parameter) -> Expr:
    return as_scalar(nu, "nu", lambda number: -1 < number <= 0.5, "above -1 and at most 0.5")


def _pair(value: Parameter, name: str) -> list[Expr]:
    values = value if isinstance(value, list | tuple) else (value, value)
    if len(values) != 2:
        raise ValueError(f"{name} is one value, or two: for y and for z.")
    return [as_positive(item, name) for item in values]
