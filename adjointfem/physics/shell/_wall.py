"""A shell's strains, resultants and stresses, however its rotation is described."""

from functools import cached_property
from numbers import Integral, Real
from typing import NamedTuple

import ufl
from dolfinx.mesh import Mesh

from ..._arrays import Array
from ..._frozen import Frozen
from ...symbolic.prestress import prestress
from ...symbolic.rates import Dt
from ...variables.expressions import Expr, components, is_zero
from .._layers import Layer, Section
from .._parameters import Parameter, as_parameter
from .._rotations import Quaternion
from ._geometry import Surface

_DRILLING_SLACK = 0.02
"""The flexibility of the rotation about the normal, in h^2 / D. With none it would lock."""


class Variation(NamedTuple):
    """A virtual displacement, and a virtual rotation about the global axes."""

    displacement: Expr
    rotation: Expr


class _Strains(NamedTuple):
    """In the surface's axes; or the resultants that work on them."""

    membrane: Expr
    bending: Expr
    shear: Expr
    drilling: Expr


class Wall(Frozen):
    """``turn`` is a finite rotation, or else the vector of a small one. Collective."""

    section: Section
    """What it is made of."""

    def _make_wall(
        self,
        mesh: Mesh,
        section: Section,
        displacement: Expr,
        turn: Quaternion | Expr,
        offset: Parameter,
        direction: Parameter,
        outward: Parameter,
        temperature_change: Parameter,
    ) -> None:
        if not isinstance(section, Section):
            raise TypeError(
                "A shell's section is a shell.Isotropic, or one of physics.laminate, not a "
                f"{type(section).__name__}."
            )
        if section._has_axes and direction is None:
            raise ValueError(
                "A laminate needs the shell's direction, from which its angles are measured, such "
                "as direction=(1, 0, 0)."
            )
        self.section, self._displacement, self._turn = section, displacement, turn
        self._surface = Surface(mesh, direction, outward)
        self._offset = as_parameter(offset, "offset")
        faces = components(as_parameter(temperature_change, "temperature_change", [(), (2,)]))
        slope = (faces[1] - faces[0]) / section.thickness if len(faces) == 2 else ufl.zero()
        self._temperatures = sum(faces) / len(faces), slope
        if section._has_axes or not (is_zero(self._offset) and is_zero(slope)):
            self._surface.note_if_unoriented()

    @property
    def normal(self) -> Expr:
        """That at rest, towards the top."""
        self._surface.note_if_unoriented()
        return self._surface.normal

    @property
    def strain_energy(self) -> Expr:
        """That of a unit of area, for ``dx``."""
        hot = sum(ufl.dot(a, b) for a, b in zip(self._thermal, self._strains, strict=False))
        held = sum(
            ufl.inner(a, b)
            for a, b in zip(self._elastic(self._strains), self._strains, strict=True)
        )
        return self._weight * (held / 2 - hot + self._thermal_energy)

    @property
    def membrane_forces(self) -> Expr:
        """The integral of the stress through the thickness: 3 x 3, in the global axes."""
        return self._in_space(self._resultants.membrane) * self._surface.at_samples

    @property
    def moments(self) -> Expr:
        """That of the stress times the height above the section's middle, likewise."""
        self._surface.note_if_unoriented()
        return self._in_space(self._resultants.bending) * self._surface.at_samples

    @property
    def shear_forces(self) -> Expr:
        """That of the transverse shear stress: a vector along the surface."""
        self._surface.note_if_unoriented()
        return self._combined(self._resultants.shear) * self._surface.at_samples

    def stress(self, at: Parameter = 1, ply: int | None = None) -> Expr:
        """The 3 x 3 stress at a height, in the global axes as they were at rest.

        Like the resultants, it has values only at the points where strains are accurate. Integrate
        it, take its ``KS`` or write it to a file; for sensors, take its ``design.CellMeans``.

        Args:
            at: From -1 on the bottom face to 1 on the top one, of the ply if there are several.
            ply: Its number, from 0 at the bottom.
        """
        layer = self._layer(ply, at)
        in_plane = _tensor(layer.turn).T * self.ply_stress(ply, at)
        shear = self.section._shear_profile(ply or 0, at) * self.shear_forces
        return self._in_space(in_plane) + 2 * ufl.sym(ufl.outer(shear, self._surface.normal))

    def ply_strain(self, ply: int | None, at: Parameter) -> Expr:
        """The elastic strains (11, 22, 12) in a ply's own axes, at a place as in ``stress``."""
        layer, (mean, slope) = self._layer(ply, at), self._temperatures
        z, strains = layer.height(at), self._strains
        free = (mean + z * slope) * _tensor(layer.sheet._expansion)
        return (
            _tensor(layer.turn) * (strains.membrane + z * strains.bending) - free
        ) * self._surface.at_samples

    def ply_stress(self, ply: int | None, at: Parameter) -> Expr:
        """The stresses, likewise."""
        return _tensor(self._layer(ply, at).sheet._stiffness) * self.ply_strain(ply, at)

    def _layer(self, ply: int | None, at: Parameter) -> Layer:
        layers = self.section._layers
        if ply is None and len(layers) == 1:
            ply = 0
        if not (isinstance(ply, Integral) and -len(layers) <= ply < len(layers)):
            raise ValueError(f"Say which ply is meant, from 0 to {len(layers) - 1}, not {ply!r}.")
        if isinstance(at, Real) and abs(float(at)) > 1:
            raise ValueError(f"A height goes from -1 on the bottom to 1 on the top, not {at}.")
        return layers[ply]

    def _work(self, virtual: Variation, damping: Expr | None = None) -> Expr:
        """That of the resultants, or of those which a ``damping`` time gives the strains' rates."""
        if damping is None:
            resultants = [*map(prestress, self._resultants)]
        else:
            resultants = [damping * x for x in self._elastic(_Strains(*map(Dt, self._strains)))]
        pairs = zip(resultants, self._changes(virtual), strict=True)
        return self._weight * sum(ufl.inner(a, b) for a, b in pairs)

    def _inertial_work(
        self, virtual: Variation, acceleration: Expr, spin: Expr, spin_rate: Expr
    ) -> Expr:
        """The section has the same inertia about its normal as about any other axis."""
        mass, first, second = self._inertias
        arm = first * self._director
        swing = ufl.cross(spin_rate, arm) + ufl.cross(spin, ufl.cross(spin, arm))
        moment = second * spin_rate + ufl.cross(arm, acceleration)
        return ufl.dot(mass * acceleration + swing, virtual.displacement) + ufl.dot(
            moment, virtual.rotation
        )

    def _weight_work(self, virtual: Variation, gravity: Expr) -> Expr:
        mass, first, _ = self._inertias
        shift = mass * virtual.displacement + ufl.cross(virtual.rotation, first * self._director)
        return -ufl.dot(gravity, shift)

    def _pressure_work(self, virtual: Variation, p: Parameter, follows: bool) -> Expr:
        area = ufl.cross(*self._tangents_now) if follows else self.normal
        self._surface.note_if_unoriented()
        return as_parameter(p, "A pressure") * ufl.dot(area, virtual.displacement)

    @cached_property
    def _inertias(self) -> tuple[Expr, Expr, Expr]:
        """The mass's moments about the mesh."""
        (mass, first, second), z = map(self.section._inertia, range(3)), self._offset
        return mass, first + z * mass, second + z * (2 * first + z * mass)

    @cached_property
    def _director(self) -> Expr:
        normal = self._surface.normal
        return self._turn.rotate(normal) if isinstance(self._turn, Quaternion) else normal

    @cached_property
    def _tangents_now(self) -> list[Expr]:
        slopes = self._surface.along(self._displacement)
        return [
            tangent + slope for tangent, slope in zip(self._surface.tangents, slopes, strict=True)
        ]

    @cached_property
    def _strains(self) -> _Strains:
        surface, turn, u = self._surface, self._turn, self._displacement
        if not isinstance(turn, Quaternion):
            return self._changes(Variation(u, turn))
        slopes, back = surface.slopes(u), turn.conjugate
        pairs = zip(self._tangents_now, surface.along(u), strict=True)
        changes = map(Quaternion, surface.along(turn.scalar), surface.along(turn.vector))
        return self._resolved(
            surface.stretch(surface.slopes().plus(slopes, 0.5), slopes),
            [back.shift(tangent) + slope for tangent, slope in pairs],
            [*map(turn.turning, changes)],
        )

    def _changes(self, virtual: Variation) -> _Strains:
        """Those in the strains."""
        surface, turn, position = self._surface, self._turn, self._surface.slopes()
        tangents, back = surface.tangents, lambda vector: vector
        if isinstance(turn, Quaternion):
            position = position.plus(surface.slopes(self._displacement), 1)
            tangents, back = self._tangents_now, turn.conjugate.rotate
        pairs = zip(surface.along(virtual.displacement), tangents, strict=True)
        return self._resolved(
            surface.stretch(position, surface.slopes(virtual.displacement)),
            [back(slope + ufl.cross(tangent, virtual.rotation)) for slope, tangent in pairs],
            [*map(back, surface.along(virtual.rotation))],
        )

    def _resolved(self, stretch: Expr, slips: list[Expr], turns: list[Expr]) -> _Strains:
        """From the change in each tangent as the section sees it, and its turning along each."""
        (x, y), normal, dot = self._surface.tangents, self._surface.normal, ufl.dot
        twist = dot(turns[1], y) - dot(turns[0], x)
        bending = ufl.as_vector([dot(turns[0], y), -dot(turns[1], x), twist])
        shear = ufl.as_vector([dot(normal, slip) for slip in slips])
        drilling = (dot(slips[0], y) - dot(slips[1], x)) / 2
        return _Strains(stretch + self._offset * bending, bending, shear, drilling)

    @cached_property
    def _resultants(self) -> _Strains:
        N, M, Q, drilling = self._elastic(self._strains)
        return _Strains(N - self._thermal[0], M - self._thermal[1], Q, drilling)

    def _elastic(self, strains: _Strains) -> _Strains:
        A, B, D, S, drilling = self._stiffnesses
        e, kappa = strains[:2]
        return _Strains(
            A * e + B * kappa, B * e + D * kappa, S * strains.shear, drilling * strains.drilling
        )

    @cached_property
    def _stiffnesses(self) -> tuple[Expr, Expr, Expr, Expr, Expr]:
        A, B, D = (_tensor(self.section._stiffness(power)) for power in range(3))
        S = _tensor(self.section._shear_stiffness)
        mean, rigidity = ufl.tr(S) / 2, (3 * (D[0, 0] + D[1, 1]) + 2 * D[0, 1] + 4 * D[2, 2]) / 8
        slacks = self._surface.shear_slack, _DRILLING_SLACK * self._surface.size_squared
        shear, drilling = (1 / (1 + slack * mean / rigidity) for slack in slacks)
        return A, B, D, shear * S, drilling * mean

    @cached_property
    def _thermal(self) -> list[Expr]:
        """The forces and moments that the temperature would cause if nothing moved."""
        mean, slope = self._temperatures
        moments = [_tensor(self.section._thermal(power)) for power in range(3)]
        return [mean * moments[k] + slope * moments[k + 1] for k in range(2)]

    @property
    def _thermal_energy(self) -> Expr:
        (mean, slope), total = self._temperatures, 0
        for sheet, moments in self.section._moments:
            squares = mean**2 * moments[0, 0] + slope * (
                2 * mean * moments[1, 0] + slope * moments[2, 0]
            )
            total += squares * (sheet._expansion @ sheet._stiffness @ sheet._expansion) / 2
        return total

    @cached_property
    def _weight(self) -> Expr:
        """The reduced rule does not lock; t^2 / (t^2 + h^2) of the full one steadies it."""
        t, is_reduced = ufl.as_ufl(self.section.thickness), self._surface.is_reduced
        share = t**2 / (t**2 + self._surface.size_squared)
        return 2 * (share + is_reduced * (1 - 2 * share))

    def _combined(self, vector: Expr) -> Expr:
        x, y = self._surface.tangents
        return vector[0] * x + vector[1] * y

    def _in_space(self, stress: Expr) -> Expr:
        x, y = self._surface.tangents
        return ufl.outer(stress[0] * x + stress[2] * y, x) + ufl.outer(
            stress[2] * x + stress[1] * y, y
        )


def _tensor(array: Array) -> Expr:
    return ufl.as_tensor(array.tolist())
