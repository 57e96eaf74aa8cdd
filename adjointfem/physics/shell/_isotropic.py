"""A shell's section of one isotropic material."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array
from .._arrays import entries
from .._layers import Layer, Section, Sheet
from .._parameters import Parameter, as_not_negative, as_parameter, as_positive, as_scalar


@dataclass(frozen=True, eq=False)
class Isotropic(Section):
    """A section of one isotropic material, in plane stress.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        thickness: It may be a field, and may jump between cells.
        density: The mass of a unit of volume.
        expansion: The thermal strain of a degree.

    Example:
        >>> float(shell.Isotropic(E=12, nu=0, thickness=0.1).D[0, 0])
        0.001
    """

    E: Parameter
    nu: Parameter
    thickness: Parameter
    _: KW_ONLY
    density: Parameter = None
    expansion: Parameter = 0.0

    _has_axes = False

    def __post_init__(self) -> None:
        _ = self._layers

    @cached_property
    def _layers(self) -> list[Layer]:
        return [Layer(_Plain(self), 0, as_positive(self.thickness, "The thickness"), 0)]


class _Plain(Sheet):
    def __init__(self, given: Isotropic) -> None:
        nu = as_scalar(given.nu, "nu", lambda nu: -1 < nu <= 0.5, "above -1 and at most 0.5")
        E, alpha = as_positive(given.E, "E"), as_parameter(given.expansion, "expansion")
        C, G = E / (1 - nu**2), E / (2 * (1 + nu))
        self.density = None if given.density is None else as_not_negative(given.density, "density")
        self._invariants = np.zeros((5, 3, 3), dtype=object)
        self._invariants[0] = entries([[C, nu * C, 0], [nu * C, C, 0], [0, 0, G]], "A stiffness")
        self._moduli, self._strain = entries([G, G], "G"), entries([alpha, alpha, 0], "expansion")

    @property
    def _stiffnesses(self) -> Array:
        return self._invariants

    @property
    def _shear_moduli(self) -> Array:
        return self._moduli

    @property
    def _expansion(self) -> Array:
        return self._strain
