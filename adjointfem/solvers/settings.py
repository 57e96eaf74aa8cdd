"""How a user wants a problem solved."""

from dataclasses import dataclass, field
from typing import Self

from ..linalg.inverse import LinearSettings
from ..linalg.options import Options, UserOptions, split_options
from ..linalg.presets import Preset
from .picard import Picard
from .system import Solver


@dataclass(frozen=True)
class Settings:
    """The default is a direct solver and Newton's method."""

    linear: LinearSettings = field(default_factory=LinearSettings)
    newton_options: UserOptions = field(default_factory=UserOptions)
    picard: Picard | None = None
    solver: Solver | None = None
    """It takes every solve, in place of those that the forms would choose."""

    def __post_init__(self) -> None:
        if not isinstance(self.picard, Picard | None):
            raise TypeError(f"picard must be an adjointfem.Picard(), not {self.picard!r}.")

    @classmethod
    def of(
        cls, options: Options | None, preset: Preset | None = None, picard: Picard | None = None
    ) -> Self:
        """From a problem's ``petsc_options``, ``linear_solver`` and ``picard``."""
        linear, newton = split_options(options)
        return cls(LinearSettings(linear, preset), newton, picard)
