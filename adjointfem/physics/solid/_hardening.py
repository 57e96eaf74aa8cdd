"""Isotropic hardening: how the flow stress grows with the equivalent plastic strain a."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import ufl

from ...variables.expressions import Expr
from .._parameters import Parameter, as_not_negative, as_positive


class Hardening(ABC):
    """A law for the flow stress, which starts from the yield stress."""

    @abstractmethod
    def flow_stress(self, yield_stress: Parameter, a: Expr) -> Expr:
        """The stress at which the material flows, after the equivalent plastic strain a."""

    @abstractmethod
    def work(self, yield_stress: Parameter, a: Expr) -> Expr:
        """The integral of the flow stress from 0 to a."""


@dataclass(frozen=True, eq=False)
class LinearHardening(Hardening):
    """``yield_stress + modulus a``, for the equivalent plastic strain a.

    Args:
        modulus: H. The slope of a tensile test past yield is ``E H / (E + H)``.

    Example:
        >>> float(solid.LinearHardening(1000).flow_stress(250, 0.01))
        260.0
    """

    modulus: Parameter

    def __post_init__(self) -> None:
        self._modulus()

    def flow_stress(self, yield_stress: Parameter, a: Expr) -> Expr:
        return as_positive(yield_stress, "yield_stress") + self._modulus() * a

    def work(self, yield_stress: Parameter, a: Expr) -> Expr:
        return (as_positive(yield_stress, "yield_stress") + self._modulus() * a / 2) * a

    def _modulus(self) -> Expr:
        return as_not_negative(self.modulus, "The hardening modulus")


@dataclass(frozen=True, eq=False)
class VoceHardening(Hardening):
    """``yield_stress + (saturation_stress - yield_stress) (1 - exp(-rate a))``.

    a is the equivalent plastic strain.

    Args:
        saturation_stress: The flow stress that it tends to, which is at least the yield stress.
        rate: One over the plastic strain in which the gap to that falls by the factor e.

    Example:
        >>> float(solid.VoceHardening(400, rate=20).flow_stress(200, np.log(2) / 20))
        300.0
    """

    saturation_stress: Parameter
    rate: Parameter

    def __post_init__(self) -> None:
        self._parameters()

    def flow_stress(self, yield_stress: Parameter, a: Expr) -> Expr:
        saturation, rate = self._parameters()
        return saturation - self._gain(yield_stress) * ufl.exp(-rate * a)

    def work(self, yield_stress: Parameter, a: Expr) -> Expr:
        saturation, rate = self._parameters()
        return saturation * a - self._gain(yield_stress) * (1 - ufl.exp(-rate * a)) / rate

    def _parameters(self) -> tuple[Expr, Expr]:
        saturation = as_positive(self.saturation_stress, "saturation_stress")
        return saturation, as_positive(self.rate, "The hardening rate")

    def _gain(self, yield_stress: Parameter) -> Expr:
        start, end = yield_stress, self.saturation_stress
        if isinstance(start, Real) and isinstance(end, Real) and float(end) < float(start):
            raise ValueError(
                f"saturation_stress is {end}, under the yield stress of {start}. It is the flow "
                "stress that hardening tends to, not the rise; a material that softens has no "
                "result that is free of the mesh."
            )
        return self._parameters()[0] - as_positive(yield_stress, "yield_stress")
