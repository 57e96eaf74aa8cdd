"""Laminates of orthotropic plies, as the sections of a ``shell.Shell``, and their failure.

Plies are listed from the bottom to the top, which the shell's normal points to. An angle is in
radians, about the normal, from the shell's ``direction`` to the fibres. Any number may be a control
or a field. Strains and stresses in the plane are (11, 22, 12), with the engineering shear strain.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import product

import numpy as np
import ufl

from .._arrays import Array
from .._frozen import keep_copies
from ..variables.expressions import Expr, components
from ._arrays import Tensor, entries
from ._layers import Layer, Section, Sheet, plain, turned
from ._parameters import Parameter, as_not_negative, as_parameter, as_positive, as_scalar
from .shell._wall import Wall

__all__ = [
    "Lamina",
    "Laminate",
    "LaminationParameters",
    "Ply",
    "Strengths",
    "largest_strain",
    "tsai_wu",
]

_AT_REST = 1e-30
"""Keeps a square root differentiable at zero."""


@dataclass(frozen=True, eq=False)
class Strengths:
    """The stresses, or the strains, at which a ply fails. All are positive.

    Args:
        Xt: In tension along the fibres.
        Xc: In compression along them.
        Yt: In tension across them.
        Yc: In compression across them.
        S: In shear.
        interaction: Tsai and Wu's ``F12 / sqrt(F11 F22)``, between -1 and 1.

    Example:
        >>> strengths = laminate.Strengths(Xt=1500e6, Xc=1200e6, Yt=50e6, Yc=250e6, S=70e6)
    """

    Xt: Parameter
    Xc: Parameter
    Yt: Parameter
    Yc: Parameter
    S: Parameter
    interaction: Parameter = -0.5

    def __post_init__(self) -> None:
        self._limits()
        as_scalar(self.interaction, "interaction", lambda x: abs(x) < 1, "between -1 and 1")

    def _limits(self) -> list[Expr]:
        return [as_positive(getattr(self, name), name) for name in ("Xt", "Xc", "Yt", "Yc", "S")]


@dataclass(frozen=True, eq=False)
class Lamina(Sheet):
    """An orthotropic material whose axis 1 is along the fibres, and 3 across the ply.

    Args:
        E1: Young's modulus along the fibres.
        E2: That across them.
        nu12: The contraction along 2 under a pull along 1.
        G12: The shear modulus in the plane.
        G13: That across the ply, along the fibres; by default G12.
        G23: That across both; by default G13.
        density: The mass of a unit of volume.
        expansion: The thermal strains of a degree, along 1 and 2.
        strengths: The ``Strengths`` in stress.
        strain_limits: The ``Strengths`` in strain; by default those in stress over the moduli.

    Example:
        >>> carbon = laminate.Lamina(E1=140e9, E2=10e9, nu12=0.3, G12=5e9, G23=3.5e9, density=1600)
    """

    E1: Parameter
    E2: Parameter
    nu12: Parameter
    G12: Parameter
    _: KW_ONLY
    G13: Parameter = None
    G23: Parameter = None
    density: Parameter = None
    expansion: Parameter = (0, 0)
    strengths: Strengths | None = None
    strain_limits: Strengths | None = None

    def __post_init__(self) -> None:
        keep_copies(self)
        _ = self._stiffnesses, self._shear_moduli, self._expansion
        if self.density is not None:
            as_not_negative(self.density, "density")
        if not all(isinstance(x, Strengths | None) for x in (self.strengths, self.strain_limits)):
            raise TypeError("A Lamina's strengths and strain_limits are laminate.Strengths.")

    @cached_property
    def _stiffnesses(self) -> Array:
        E1, E2, G = (as_positive(getattr(self, name), name) for name in ("E1", "E2", "G12"))
        nu = as_parameter(self.nu12, "nu12")
        scale = 1 - nu**2 * E2 / E1
        if isinstance(scale, ufl.classes.ConstantValue) and float(scale) <= 0:
            raise ValueError("nu12 makes the lamina unstable: its square must be under E1 / E2.")
        mean, half, cross = (E1 + E2) / scale, (E1 - E2) / (2 * scale), nu * E2 / scale
        U1, U3 = (3 * mean + 2 * cross + 4 * G) / 8, (mean - 2 * cross - 4 * G) / 8
        U4, U5 = cross + U3, G + U3
        invariants = [
            [[U1, U4, 0], [U4, U1, 0], [0, 0, U5]],
            [[half, 0, 0], [0, -half, 0], [0, 0, 0]],
            [[0, 0, half / 2], [0, 0, half / 2], [half / 2, half / 2, 0]],
            [[U3, -U3, 0], [-U3, U3, 0], [0, 0, -U3]],
            [[0, 0, U3], [0, 0, -U3], [U3, -U3, 0]],
        ]
        return entries(invariants, "A stiffness")

    @cached_property
    def _shear_moduli(self) -> Array:
        along = self.G12 if self.G13 is None else self.G13
        across = along if self.G23 is None else self.G23
        return entries([as_positive(along, "G13"), as_positive(across, "G23")], "A modulus")

    @cached_property
    def _expansion(self) -> Array:
        return entries([*components(as_parameter(self.expansion, "expansion", [(2,)])), 0], "It")


@dataclass(frozen=True, eq=False)
class Ply:
    """One layer of a ``Laminate``.

    Args:
        lamina: Its material.
        thickness: It may be zero, as where a ply is dropped.
        angle: That of its fibres.

    Example:
        >>> ply = laminate.Ply(laminate.Lamina(140e9, 10e9, 0.3, 5e9), 0.125e-3, np.pi / 4)
    """

    lamina: Lamina
    thickness: Parameter
    angle: Parameter = 0.0

    def __post_init__(self) -> None:
        _require_lamina(self.lamina)
        as_not_negative(self.thickness, "A ply's thickness")
        as_parameter(self.angle, "A ply's angle")


@dataclass(frozen=True, eq=False)
class Laminate(Section):
    """A stack of plies, by the classical theory of lamination.

    Its transverse shear stiffness stores the energy of the shear stresses that bending causes. For
    one material that is 5/6 of the plain sum, and for a sandwich about the core's.

    Args:
        plies: From the bottom to the top.
        symmetric: Whether their mirror image lies on top of them.

    Example:
        >>> glass = laminate.Lamina(E1=40, E2=10, nu12=0, G12=4)
        >>> stack = laminate.Laminate([laminate.Ply(glass, 1, a) for a in (0, np.pi / 2)])
        >>> stack.B.diagonal()
        array([-15.,  15.,   0.])
    """

    plies: Sequence[Ply]
    symmetric: bool = False

    def __post_init__(self) -> None:
        keep_copies(self)
        is_listed = isinstance(self.plies, tuple) and all(isinstance(x, Ply) for x in self.plies)
        if not (is_listed and self.plies):
            raise TypeError("A Laminate takes a list of one or more laminate.Ply.")

    @cached_property
    def thickness(self) -> Expr:  # type: ignore[override]
        """That of all plies."""
        return (1 + self.symmetric) * sum(ufl.as_ufl(ply.thickness) for ply in self.plies)

    @property
    def lamination_parameters(self) -> Tensor:
        """The rows ``in_plane``, ``coupling`` and ``bending`` of ``LaminationParameters``."""
        sums = np.sum([moments for _, moments in self._moments], axis=0)
        return plain(sums[:, 1:] / _scales(self.thickness)[:, None])

    @cached_property
    def _layers(self) -> list[Layer]:
        layers, bottom = [], -self.thickness / 2
        for ply in self.plies:
            t = ufl.as_ufl(ply.thickness)
            layers.append(Layer(ply.lamina, bottom + t / 2, t, ufl.as_ufl(ply.angle)))
            bottom += t
        mirrored = [layer._replace(middle=-layer.middle) for layer in reversed(layers)]
        return layers + mirrored * self.symmetric

    @cached_property
    def _moments(self) -> list[tuple[Sheet, Array]]:
        """A symmetric stack's first moments are zero, which UFL would not see."""
        kept = np.array([[1], [not self.symmetric], [1]], dtype=object)
        return [(sheet, moments * kept) for sheet, moments in super()._moments]


@dataclass(frozen=True, eq=False)
class LaminationParameters(Section):
    """A stack of one lamina, known by the means of ``V = (cos 2a, sin 2a, cos 4a, sin 4a)``.

    The matrices are linear in them. Whether some stack has them is not checked.

    Args:
        lamina: The material.
        thickness: t, that of the whole stack.
        in_plane: The integral of V through the thickness, over t.
        bending: That of ``V z^2``, over ``t^3 / 12``. By default it is ``in_plane``, as for many
            thin plies that are well mixed.
        coupling: That of ``V z``, over ``t^2 / 4``.
        angles: The plies whose stresses are taken, each as if it were on both faces.

    Example:
        >>> glass = laminate.Lamina(E1=40, E2=10, nu12=0, G12=4)
        >>> laminate.LaminationParameters(glass, 2, in_plane=(0, 0, 1, 0)).A.diagonal()
        array([50., 50.,  8.])
    """

    lamina: Lamina
    thickness: Parameter
    in_plane: Parameter
    bending: Parameter = None
    _: KW_ONLY
    coupling: Parameter = (0, 0, 0, 0)
    angles: Sequence[Parameter] = (0, np.pi / 4, -np.pi / 4, np.pi / 2)

    def __post_init__(self) -> None:
        keep_copies(self)
        _require_lamina(self.lamina)
        _ = self._moments, self._layers

    @cached_property
    def _layers(self) -> list[Layer]:
        t = as_positive(self.thickness, "The thickness")
        return [Layer(self.lamina, 0, t, as_parameter(a, "An angle")) for a in self.angles]

    @cached_property
    def _moments(self) -> list[tuple[Sheet, Array]]:
        bending = self.in_plane if self.bending is None else self.bending
        given = {"in_plane": self.in_plane, "coupling": self.coupling, "bending": bending}
        means = [
            [first, *components(as_parameter(value, name, [(4,)]))]
            for first, (name, value) in zip((1, 0, 1), given.items(), strict=True)
        ]
        scales = _scales(as_positive(self.thickness, "The thickness"))
        return [(self.lamina, entries(means, "A parameter") * scales[:, None])]

    @cached_property
    def _shear_stiffness(self) -> Array:
        along, across = 5 / 6 * self.lamina._shear_moduli
        return turned(along, across, self._moments[0][1][0])

    def _shear_profile(self, ply: int, at: Expr) -> Expr:
        return 1.5 * (1 - at**2) / self._layers[0].thickness


def tsai_wu(shell: Wall) -> Expr:
    """Tsai and Wu's failure index on both faces of each ply, as a vector for ``KS``.

    It is the f at which the stress over f lies on their surface, so it grows as the load does, and
    a ply fails at 1. Plies with no ``strengths``, such as a core, are left out.

    Args:
        shell: One whose section is a laminate.

    Example:
        >>> limits = laminate.Strengths(Xt=2, Xc=1, Yt=0.1, Yc=0.2, S=0.1)
        >>> ply = laminate.Ply(laminate.Lamina(140, 10, 0.3, 5, strengths=limits), 0.01)
        >>> skin = shell.Shell(s, laminate.Laminate([ply]), direction=(1, 0, 0))
        >>> failure = af.KS(laminate.tsai_wu(skin), ufl.dx, rho=50)
    """
    indices = []
    for ply, at, lamina in _faces(shell):
        if lamina.strengths is not None:
            Xt, Xc, Yt, Yc, S = lamina.strengths._limits()
            along, across, shear = components(shell.ply_stress(ply, at))
            x, y = along / ufl.sqrt(Xt * Xc), across / ufl.sqrt(Yt * Yc)
            square = x**2 + y**2 + 2 * x * y * lamina.strengths.interaction + (shear / S) ** 2
            half = ((1 / Xt - 1 / Xc) * along + (1 / Yt - 1 / Yc) * across) / 2
            indices.append(half + ufl.sqrt(half**2 + square + _AT_REST))
    return _listed(indices)


def largest_strain(shell: Wall) -> Expr:
    """Each elastic strain over its limit, in both senses and on both faces of each ply, for ``KS``.

    A ply fails where the largest of this vector reaches 1. Those with no limits are left out.

    Args:
        shell: One whose section is a laminate.

    Example:
        >>> limits = laminate.Strengths(Xt=2, Xc=1, Yt=0.1, Yc=0.2, S=0.1)
        >>> ply = laminate.Ply(laminate.Lamina(140, 10, 0.3, 5, strengths=limits), 0.01)
        >>> skin = shell.Shell(s, laminate.Laminate([ply]), direction=(1, 0, 0))
        >>> laminate.largest_strain(skin).ufl_shape
        (12,)
    """
    ratios = []
    for ply, at, lamina in _faces(shell):
        if given := lamina.strain_limits or lamina.strengths:
            moduli = (1, 1, 1) if lamina.strain_limits else (lamina.E1, lamina.E2, lamina.G12)
            x, y, xy = (
                e * E for e, E in zip(components(shell.ply_strain(ply, at)), moduli, strict=True)
            )
            Xt, Xc, Yt, Yc, S = given._limits()
            ratios += [x / Xt, -x / Xc, y / Yt, -y / Yc, xy / S, -xy / S]
    return _listed(ratios)


def _faces(shell: Wall) -> list[tuple[int, int, Lamina]]:
    if not isinstance(shell, Wall):
        raise TypeError(f"A failure criterion takes a shell.Shell, not a {type(shell).__name__}.")
    faces = product(enumerate(shell.section._layers), (-1, 1))
    return [(i, at, layer.sheet) for (i, layer), at in faces if isinstance(layer.sheet, Lamina)]


def _listed(values: list[Expr]) -> Expr:
    if not values:
        raise ValueError("No ply of this shell has strengths. Give them to its Lamina.")
    return ufl.as_vector(values)


def _scales(thickness: Expr) -> Array:
    return entries([thickness, thickness**2 / 4, thickness**3 / 12], "The thickness")


def _require_lamina(lamina: object) -> None:
    if not isinstance(lamina, Lamina):
        raise TypeError(f"A ply's material is a laminate.Lamina, not a {type(lamina).__name__}.")
