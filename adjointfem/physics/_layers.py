"""The section of a shell: layers in plane stress, and their sums through the thickness.

Strains and stresses in the plane are Voigt's (11, 22, 12), with the engineering shear strain.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl

from .._arrays import Array
from ..variables.expressions import Expr
from ._arrays import Tensor, entries, joined
from ._parameters import Parameter


class Sheet(ABC):
    """A material in plane stress.

    Turned by an angle a, each of its tensors is a sum of five invariants, with the weights
    ``(1, cos 2a, sin 2a, cos 4a, sin 4a)``.
    """

    density: Parameter

    @property
    @abstractmethod
    def _stiffnesses(self) -> Array:
        """The invariants of its 3 x 3 stiffness."""

    @property
    @abstractmethod
    def _shear_moduli(self) -> Array:
        """Those across the sheet, along its two axes."""

    @property
    @abstractmethod
    def _expansion(self) -> Array:
        """The strain of a degree, in its own axes."""

    @property
    def _stiffness(self) -> Array:
        """In its own axes."""
        own: Array = self._stiffnesses[[0, 1, 3]].sum(axis=0)
        return own


class Layer(NamedTuple):
    """A sheet, with the height of its middle above the section's."""

    sheet: Sheet
    middle: Expr
    thickness: Expr
    angle: Expr

    @property
    def weights(self) -> Array:
        a = self.angle
        return entries([1, *(f(n * a) for n in (2, 4) for f in (ufl.cos, ufl.sin))], "An angle")

    @property
    def turn(self) -> Array:
        """The matrix that takes a strain into the sheet's own axes."""
        _, c, s, *_ = self.weights
        rows = [[(1 + c) / 2, (1 - c) / 2, s / 2], [(1 - c) / 2, (1 + c) / 2, -s / 2], [-s, s, c]]
        return entries(rows, "An angle")

    def height(self, at: Expr) -> Expr:
        """From -1 at its bottom to 1 at its top."""
        return self.middle + at * self.thickness / 2


class Section(ABC):
    """What a shell is made of. Its matrices are about its middle, in the shell's axes."""

    thickness: Parameter
    _has_axes = True

    @property
    @abstractmethod
    def _layers(self) -> Sequence[Layer]:
        """Where its stresses are taken."""

    @property
    def A(self) -> Tensor:
        """The 3 x 3 matrix from the middle's strain to the forces on a unit of length."""
        return plain(self._stiffness(0))

    @property
    def B(self) -> Tensor:
        """That from the curvature to the forces, and from the strain to the moments."""
        return plain(self._stiffness(1))

    @property
    def D(self) -> Tensor:
        """That from the curvature to the moments."""
        return plain(self._stiffness(2))

    @property
    def S(self) -> Tensor:
        """The 2 x 2 matrix from the transverse shear strains to the shear forces."""
        return plain(self._shear_stiffness)

    @cached_property
    def _moments(self) -> list[tuple[Sheet, Array]]:
        """For each sheet, the integrals of its five weights times 1, z and z^2."""
        sums: dict[Sheet, Array] = {}
        for layer in self._layers:
            t, z = layer.thickness, layer.middle
            powers = entries([t, t * z, t * (z**2 + t**2 / 12)], "A thickness")
            sums[layer.sheet] = sums.get(layer.sheet, 0) + np.outer(powers, layer.weights)
        return list(sums.items())

    def _stiffness(self, power: int) -> Array:
        parts = [np.tensordot(m[power], sheet._stiffnesses, 1) for sheet, m in self._moments]
        stiffness: Array = np.sum(parts, axis=0)
        return stiffness

    def _thermal(self, power: int) -> Array:
        """The moment of the stress that a degree causes where nothing yields."""
        parts = []
        for sheet, moments in self._moments:
            along, across, _ = sheet._stiffness @ sheet._expansion
            parts.append(turned(along, across, moments[power])[[0, 1, 0], [0, 1, 1]])
        stress: Array = np.sum(parts, axis=0)
        return stress

    def _inertia(self, power: int) -> Expr:
        if any(sheet.density is None for sheet, _ in self._moments):
            raise ValueError("The shell's material has no density. Give it one.")
        return sum(ufl.as_ufl(sheet.density) * m[power, 0] for sheet, m in self._moments)

    @cached_property
    def _shear_stiffness(self) -> Array:
        """That which stores the energy of the shear stresses that bending causes."""
        layers = self._layers
        if len(layers) == 1:
            [layer] = layers
            along, across = layer.sheet._shear_moduli
            return turned(along, across, layer.weights * entries(5 / 6 * layer.thickness, "t"))
        points, weights = np.polynomial.legendre.leggauss(3)
        flexibility = np.zeros((2, 2), dtype=object)
        for i, layer in enumerate(layers):
            squares = [
                w * self._shear_profile(i, x) ** 2
                for x, w in zip(points.tolist(), weights.tolist(), strict=True)
            ]
            share = sum(squares) * layer.thickness / 2
            along, across = (share / G for G in layer.sheet._shear_moduli)
            flexibility += turned(along, across, layer.weights)
        (a, b), (_, c) = flexibility
        return entries([[x / (a * c - b**2) for x in row] for row in ((c, -b), (-b, a))], "S")

    def _shear_profile(self, ply: int, at: Expr) -> Expr:
        """The transverse shear stress under a unit of force, by each layer's mean modulus."""
        neutral, rigidity, below = self._bending
        layer = self._layers[ply]
        own = ((layer.height(-1) - neutral) ** 2 - (layer.height(at) - neutral) ** 2) / 2
        return (below[ply] + _modulus(layer) * own) / rigidity

    @cached_property
    def _bending(self) -> tuple[Expr, Expr, list[Expr]]:
        """The neutral height, the rigidity about it, and the first moment below each layer."""
        sums = [
            sum(sheet._stiffnesses[0, 0, 0] * m[k, 0] for sheet, m in self._moments)
            for k in range(3)
        ]
        neutral, below = sums[1] / sums[0], [ufl.as_ufl(0)]
        for layer in self._layers:
            force = _modulus(layer) * layer.thickness
            below.append(below[-1] + force * (neutral - layer.middle))
        return neutral, sums[2] - neutral * sums[1], below


def turned(along: Expr, across: Expr, weights: Array) -> Array:
    """The 2 x 2 tensor with these principal values, under the weights of an angle."""
    half = 0 if along is across else (along - across) / 2
    mean, c, s = (along + across) / 2 * weights[0], half * weights[1], half * weights[2]
    return entries([[mean + c, s], [s, mean - c]], "A tensor")


def _modulus(layer: Layer) -> Expr:
    return layer.sheet._stiffnesses[0, 0, 0]


def plain(matrix: Array) -> Tensor:
    """Numbers if it holds nothing else, and else UFL."""
    if all(isinstance(ufl.as_ufl(x), ufl.classes.ConstantValue) for x in matrix.flat):
        return matrix.astype(float)
    return joined(matrix)
