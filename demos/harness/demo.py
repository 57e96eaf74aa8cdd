"""One run of a demo: its arguments, its table of figures, its files and its exit status."""

import argparse
import ast
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import adjointfem as af
from mpi4py import MPI
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from .pictures import add_legends


class Demo:
    """One run of a demo.

    Args:
        script: The demo's ``__file__``. It names the default folder and the picture.
        quick: What ``--quick`` does, for ``--help``.
        lenient: Whether a quick run may miss its references and still succeed.

    Attributes:
        parser: It has ``--out`` and ``--quick``. Add other flags before the arguments are used.
        summary: What ``finish`` writes to summary.json. It starts with the number of ranks.
    """

    comm = MPI.COMM_WORLD

    def __init__(self, script: str, *, quick: str, lenient: bool = False) -> None:
        self._name, self._lenient = Path(script).stem, lenient
        problem = ast.get_docstring(ast.parse(Path(script).read_bytes())) or ""
        self.parser = argparse.ArgumentParser(description=problem.partition("\n")[0])
        add = self.parser.add_argument
        add("--out", type=Path, default=Path("out", self._name), help="a folder (%(default)s)")
        add("--quick", action="store_true", help=quick)
        self.summary: dict[str, Any] = {"ranks": self.comm.size}
        self._rows = [("", "found", "reference", "error", "allowed", "")]
        self._misses: list[str] = []
        self._figures: dict[str, Figure] = {}

    @cached_property
    def args(self) -> argparse.Namespace:
        return self.parser.parse_args()

    @property
    def quick(self) -> bool:
        return self.args.quick

    @property
    def out(self) -> Path:
        return self.args.out

    def say(self, text: object) -> None:
        """Print once."""
        if self.comm.rank == 0:
            print(text, flush=True)

    def stop(self, message: object) -> NoReturn:
        """Exit with the status 1, and one line."""
        sys.exit(f"error: {message}" if self.comm.rank == 0 else 1)

    @contextmanager
    def stopping(self, *kinds: type[Exception]) -> Iterator[None]:
        """Errors of these kinds are the user's to mend, so they get one line and no traceback."""
        try:
            yield
        except kinds as error:
            self.stop(error)

    def report(self, **figures: Any) -> None:
        """Put figures with no reference in the summary, and the single numbers in the table."""
        self.summary |= figures
        for name, value in figures.items():
            if isinstance(value, int | float | str | np.generic):
                self._rows.append((name, _short(value), "", "", "", ""))

    def check(
        self,
        name: str,
        value: Any,
        reference: ArrayLike | None = None,
        *,
        rtol: float | None = None,
        over: float | None = None,
        under: float | None = None,
        within: tuple[float, float] | None = None,
        binding: bool | None = None,
    ) -> None:
        """Put a figure in the summary, and in the table beside its reference and its limits.

        Args:
            name: Its key in the summary.
            value: A number, or a list of which each entry is checked. NaN meets no limit.
            reference: The exact or published value. With no ``rtol`` it is only shown.
            rtol: The relative error allowed.
            over: An exclusive lower limit.
            under: An exclusive upper limit.
            within: Two inclusive limits.
            binding: Whether a miss fails the run. It does, unless the run is quick and lenient.
        """
        self.summary[name] = value
        references = np.broadcast_to(np.nan if reference is None else reference, np.shape(value))
        for index, found in np.ndenumerate(value):
            error, limits = found / references[index] - 1, {}
            if rtol is not None:
                limits[f"{100 * rtol:g}%"] = abs(error) <= rtol
            if over is not None:
                limits[f"over {over:.7g}"] = found > over
            if under is not None:
                limits[f"under {under:.7g}"] = found < under
            if within is not None:
                limits["{:g} to {:g}".format(*within)] = within[0] <= found <= within[1]
            label = f"{name}{list(index) or ''}"
            beside = ("", "") if reference is None else (_short(references[index]), f"{error:.1e}")
            verdict = self._judge(label, all(limits.values()), binding)
            self._rows.append((label, _short(found), *beside, ", ".join(limits), verdict))

    def require(self, name: str, is_met: object, *, binding: bool | None = None) -> None:
        """A condition that is in the table, but not in the summary. ``binding`` is as above."""
        verdict = self._judge(name, bool(is_met), binding)
        self._rows.append((name, "yes" if is_met else "no", "", "", "yes", verdict))

    def _judge(self, name: str, is_met: bool, binding: bool | None) -> str:
        if is_met:
            return ""
        if binding is None:
            binding = not (self._lenient and self.quick)
        if binding:
            self._misses.append(name)
        return "MISSED" if binding else "(not binding in this run)"

    @contextmanager
    def series(
        self,
        name: str,
        fields: Mapping[str, Expr],
        read: Callable[[], object] = lambda: None,
        *,
        every: int = 1,
        until: float = np.inf,
    ) -> Iterator["Recorder"]:
        """A callback for a solve, which writes the fields to NAME.pvd.

        It calls ``read`` at each level, and keeps the results in its ``readings``. It then writes,
        if the step is a multiple of ``every`` and the time is before ``until``.
        """
        with af.FieldSeries(self.out / f"{name}.pvd", fields) as series:
            yield Recorder(series, read, every, until)

    def watch(
        self,
        problem: Any,
        name: str,
        fields: Mapping[str, Expr],
        read: Callable[[], ArrayLike],
        **options: Any,
    ) -> np.ndarray:
        """Solve a problem with a ``series`` as its callback, and return the readings by level."""
        with self.series(name, fields, read, **options) as record:
            problem.solve(callback=record)
        return np.array(record.readings)

    def show(
        self,
        fields: Mapping[str, Expr],
        title: str | None = None,
        history: np.recarray | None = None,
        *,
        name: str | None = None,
        **undrawn: Expr,
    ) -> None:
        """Draw fields in NAME.png, and an optimiser's history in history.png.

        NAME.pvd has those fields and the undrawn ones. The name is the demo's by default.
        """
        name = name or self._name
        af.plot_fields(self.out / f"{name}.png", fields, title)
        af.write_fields(self.out / f"{name}.pvd", {**fields, **undrawn})
        if history is not None:
            af.plot_history(self.out / "history.png", history, title)

    def figure(self, size: tuple[float, float], name: str | None = None) -> Figure:
        """An empty figure, of a size in inches, that ``finish`` saves as NAME.png.

        The name is the demo's by default. A panel with labels and no legend is then given one.
        """
        self._figures[name or self._name] = figure = Figure(size, layout="constrained")
        return figure

    def panels(
        self, *shape: int, size: tuple[float, float], name: str | None = None, **options: Any
    ) -> Any:
        """The axes of a new ``figure``. The rows, columns and options are for its ``subplots``."""
        return self.figure(size, name).subplots(*shape, **options)

    def finish(self, **figures: Any) -> None:
        """Report some last figures, write and print all, and exit if one has missed. Collective."""
        self.report(**figures)
        if self.comm.rank == 0:
            self.out.mkdir(parents=True, exist_ok=True)
            for name, figure in self._figures.items():
                add_legends(figure)
                figure.savefig(self.out / f"{name}.png", dpi=130)
            text = json.dumps(self.summary, indent=2, default=lambda value: value.tolist())
            (self.out / "summary.json").write_text(text + "\n")
        ranks = "1 rank" if self.comm.size == 1 else f"{self.comm.size} ranks"
        self.say(f"\n{_table(self._rows)}\n\nRan on {ranks}. Written to {self.out}")
        self.comm.barrier()  # A rank that failed early would abort the first while it draws.
        if self._misses:
            self.stop(f"missed {', '.join(self._misses)}")


@dataclass
class Recorder:
    """The callback of ``Demo.series``."""

    series: af.FieldSeries
    read: Callable[[], object]
    every: int
    until: float
    readings: list[Any] = field(default_factory=list)

    def __call__(self, level: af.Snapshot) -> None:
        self.readings.append(self.read())
        if level.step % self.every == 0 and level.time < self.until:
            self.series.write(level.time)


def _short(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _table(rows: list[Any]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    columns = [f"{side}{width}" for side, width in zip("<>>><<", widths, strict=True)]
    return "\n".join("  ".join(map(format, row, columns)).rstrip() for row in rows)
