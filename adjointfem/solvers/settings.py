"""How a user wants a problem solved."""

from dataclasses import dataclass, field

from ..linalg.options import UserOptions
from ..linalg.presets import Preset
from .picard import Picard


@dataclass(frozen=True)
class Settings:
    """The default is a direct solver and Newton's method."""

    linear_options: UserOptions = field(default_factory=UserOptions)
    newton_options: UserOptions = field(default_factory=UserOptions)
    preset: Preset | None = None
    picard: Picard | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.preset, Preset | None):
            raise TypeError(
                "linear_solver must be adjointfem.Multigrid() or adjointfem.FieldSplit(pressure), "
                f"not {self.preset!r}. PETSc's own options go in petsc_options."
            )
        if not isinstance(self.picard, Picard | None):
            raise TypeError(f"picard must be an adjointfem.Picard(), not {self.picard!r}.")
