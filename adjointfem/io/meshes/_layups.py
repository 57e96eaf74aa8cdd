"""What a deck says of its shells, whatever its format."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ._raw_mesh import Reals

NO_LIMIT = 1e30


class Material(NamedTuple):
    """In plane stress, with the names of ``physics.laminate``."""

    E1: float
    E2: float
    nu12: float
    G12: float
    G13: float
    G23: float
    density: float = 0.0
    along: float = 0.0
    """The thermal expansion along the fibres."""
    across: float = 0.0
    Xt: float = NO_LIMIT
    Xc: float = NO_LIMIT
    Yt: float = NO_LIMIT
    Yc: float = NO_LIMIT
    S: float = NO_LIMIT
    interaction: float = 0.0

    @classmethod
    def isotropic(cls, E: float, nu: float, G: float | None = None) -> "Material":
        G = G or E / (2 * (1 + nu))
        return cls(E, E, nu, G, G, G)

    @property
    def is_isotropic(self) -> bool:
        """To the digits that a deck's field holds."""
        plain = Material.isotropic(self.E1, self.nu12)
        return bool(np.allclose(self[:6], plain[:6], 1e-3, 0)) and self.along == self.across

    def with_limits(self, limits: list[float], are_strains: bool) -> "Material":
        """Xt, Xc, Yt, Yc and S. A blank one in compression is that in tension."""
        moduli = [self.E1, self.E1, self.E2, self.E2, self.G12] if are_strains else [1] * 5
        tensile = [limits[i] for i in (0, 0, 2, 2, 4)]
        found = [
            abs(x or t) * E or NO_LIMIT for x, t, E in zip(limits, tensile, moduli, strict=True)
        ]
        return self._replace(**dict(zip(("Xt", "Xc", "Yt", "Yc", "S"), found, strict=True)))


class Ply(NamedTuple):
    material: Material
    thickness: float
    degrees: float = 0.0


class Layup(NamedTuple):
    """From the bottom to the top."""

    plies: tuple[Ply, ...]
    offset: float = 0.0
    """The height of its middle above the nodes."""
    added_mass: float = 0.0
    """That on a unit of area."""

    @property
    def thickness(self) -> float:
        return sum(ply.thickness for ply in self.plies)


class Element(NamedTuple):
    corners: Reals
    layup: Layup
    direction: Reals
    """Its projection is the plies' zero angle."""


@dataclass
class Shells:
    elements: list[Element] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def normal_of(corners: Reals) -> Reals:
    normal: Reals = np.cross(corners[2] - corners[0], corners[-1] - corners[1])
    return normal / np.linalg.norm(normal)
