"""The six workloads, in numbers and formulas that every side can import."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]

END_TIME = 1.0
FIRST_SCALE, CHANGED_SCALE = 1.0, 1.1


class Size(Enum):
    """Quick has a quarter of the cells each way and of the steps; tenfold ten times the cells."""

    QUICK, FULL, TENFOLD = "quick", "full", "tenfold"

    def cells(self, count: int, dimension: int) -> int:
        """Along one axis."""
        return round(
            count * {"quick": 1 / 4, "full": 1, "tenfold": 10 ** (1 / dimension)}[self.value]
        )

    def steps(self, count: int) -> int:
        return count // 4 if self is Size.QUICK else count


def first_control(x: Array) -> Array:
    """That of all but the compliance."""
    return 1 + x[0] * x[1] / 2


@dataclass(frozen=True)
class Acoustics:
    """fwi: ``m u'' = Laplace u + f(t) g(x)`` on the unit square, from rest and held all round.

    The elements are P1 with vertex quadrature, which is the five-point stencil, and the steps are
    central differences. m is P1 too. J is the right-endpoint sum of h times the integral of u^2
    over a strip.
    """

    cells: int
    steps: int
    step: float

    @classmethod
    def of(cls, size: Size) -> "Acoustics":
        """The strip's edges stay on the mesh, and the Courant number stays as it is."""
        cells = 8 * size.cells(32, 2)
        return cls(cells, size.steps(1000), 0.512 / cells)

    @staticmethod
    def wavelet(t: Any, exp: Any = np.exp) -> Any:
        """f, Ricker's, of numbers or of UFL."""
        phase = (10 * np.pi * (t - 0.15)) ** 2
        return 100 * (1 - 2 * phase) * exp(-phase)

    @staticmethod
    def is_near_source(x: Array) -> NDArray[np.bool_]:
        return np.maximum(abs(x[0] - 0.375), abs(x[1] - 0.25)) < 1 / 16 - 1e-9

    @classmethod
    def source(cls, x: Array) -> Array:
        """g."""
        squares = (x[0] - 0.375) ** 2 + (x[1] - 0.25) ** 2
        return cls.is_near_source(x) * np.exp(-squares / 2e-4) / 2e-4

    @staticmethod
    def in_strip(x: Array) -> Array:
        """One inside, and a half on its edges."""
        return (1 + np.sign(1 / 16 - abs(x[1] - 0.8125))) / 2

    def nodes(self) -> Array:
        """Their coordinates, by axis, and then along x and y."""
        return np.indices((self.cells + 1,) * 2) / self.cells

    def amplitudes(self) -> Array:
        """Each step's f, in the two-step form of the scheme. From rest, the first is halved."""
        return self.wavelet(self.step * np.arange(self.steps)) * np.r_[0.5, np.ones(self.steps - 1)]


@dataclass(frozen=True)
class Cantilever:
    """compliance: a box 2 x 1 x 1 of Q1 hexahedra, held at x = 0 and pulled down at x = 2.

    The control is each cell's density, and J the work of the unit traction.
    """

    cells: int
    """Across the box."""
    shear_modulus = 1 / 2.6
    lame = 0.3 / (1.3 * 0.4)
    void = 1e-6

    @classmethod
    def of(cls, size: Size) -> "Cantilever":
        return cls(size.cells(24, 3))

    @staticmethod
    def density(x: Array) -> Array:
        """The first control."""
        return 0.5 + 0.4 * np.sin(3 * np.pi * x).prod(axis=0)

    @classmethod
    def modulus(cls, density: Any) -> Any:
        """Young's, of numbers or of UFL."""
        return cls.void + (1 - cls.void) * density**3
