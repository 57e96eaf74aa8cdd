"""The folder from which a killed optimisation goes on.

``optimization.json`` says whose it is. The last two iterates are checkpoints in the format of
``storage.checkpoints``, numbered by their row in the history, with one part for each of ``Saved``'s
fields.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._parallel import fail_together
from ..storage.checkpoints import Checkpoints
from ..storage.shelves import writing
from ..variables.expressions import values_of
from .program import Program

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Saved:
    x: Array
    history: np.recarray
    length: float
    """The stage's measure of distance."""
    states: list[Array]
    """Nonlinear steady solves start from them."""
    memory: dict[str, Array]
    """The method's."""


class Archive:
    """Every method is collective."""

    def __init__(self, folder: Path, program: Program) -> None:
        folder = folder / f"group{program.peers.rank}" if program.peers.rank else folder
        self.folder, self._comm = folder, program.comm
        self._files = Checkpoints(folder, "iterate", "optimization", self._comm)
        sizes = [block.stop - block.start for block in program.flat.blocks]
        outputs = [values_of(output).size for output in program.outputs()]
        self._claim(
            {
                "format": FORMAT_VERSION,
                "number of ranks": self._comm.size,
                "sizes of the controls": self._comm.allgather(sizes),
                "sizes of the states": self._comm.allgather(outputs),
                "number of constraints": program.form.weights.shape[1] - 1,
            }
        )
        # A kill may fall between two groups' writes.
        own = set(self._files.numbers())
        self._numbers = sorted(own.intersection(*program.peers.allgather(own)))

    def read(self) -> Saved | None:
        """The last iterate that is whole."""
        for number in reversed(self._numbers):
            if parts := self._files.read(number):
                [x], [history], [length], states, [names, *arrays] = parts
                memory = dict(zip(names.tolist(), arrays, strict=True))
                return Saved(x, history.view(np.recarray), float(length), states, memory)
        return None

    def write(self, saved: Saved) -> None:
        number, names = len(saved.history), np.array(list(saved.memory), dtype=str)
        singles = [[np.asarray(item)] for item in (saved.x, saved.history, saved.length)]
        self._files.write(number, [*singles, saved.states, [names, *saved.memory.values()]])
        for old in set(self._numbers) - {number, number - 1}:
            self._files.remove(old)
        self._numbers = [number - 1, number]

    def _claim(self, about: dict[str, object]) -> None:
        path = self.folder / "optimization.json"
        with writing(self.folder, self._comm):
            if self._comm.rank == 0 and not path.exists():
                self.folder.mkdir(parents=True, exist_ok=True)
                (draft := path.with_suffix(".draft")).write_text(json.dumps(about) + "\n")
                draft.replace(path)
        with fail_together(self._comm):
            if self._comm.rank == 0:
                try:
                    found = dict(json.loads(path.read_text()))
                except (OSError, TypeError, ValueError):
                    raise refusal(self.folder, f"{path.name} is damaged") from None
                for name, value in about.items():
                    if found.get(name) != value:
                        was = f", which was {found.get(name)}" if isinstance(value, int) else ""
                        raise refusal(self.folder, f"it differs from this one in the {name}{was}")


def refusal(folder: Path, fault: str) -> ValueError:
    """The error for a folder that belongs to something else."""
    return ValueError(
        f"The optimisation saved in {folder} cannot go on: {fault}. Run it as it was, or name "
        "another restart folder; this one is left as it is."
    )
