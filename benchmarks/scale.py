"""Time and memory in long and in large runs.

Each figure is of one value and one derivative at a changed control, in a process of its own.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from math import isclose
from pathlib import Path
from statistics import median
from typing import Any

from measurement import Measurement
from process import ADJOINTFEM, BENCHMARKS, Settings, run_script, run_side
from references import REFERENCES

MOST_GROWTH_IN_STEPS, MOST_DRIFT, MOST_GIB, LEAST_SPEEDUP = 1.2, 1.02, 20, 1.5
MOST_GIB_OF_A_DESIGN = 6

type Checks = Iterator[tuple[str, float, bool]]
"""Each ratio's meaning, its value, and whether it meets its target."""


def run(
    equation: str,
    cells: int,
    steps: int,
    ranks: int = 1,
    snapshots: int = 0,
    evaluations: int = 1,
    count: bool = False,
) -> dict[str, Any]:
    """One run's figures, which it also prints."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "figures.json"
        arguments = [result, equation, cells, steps, snapshots, evaluations, *["--count"] * count]
        if not run_script(ADJOINTFEM, BENCHMARKS / "large.py", arguments, ranks):
            raise SystemExit(f"The {equation} run failed; its message is above.")
        figures: dict[str, Any] = json.loads(result.read_text())
    print(
        "{equation:7}{unknowns:10,} unknowns {steps:5} steps {ranks} ranks {seconds:8.2f} s "
        "(first value {first_seconds:.2f} s) {peak_mib:6.0f} MiB, on one rank at most "
        "{largest_peak_mib:.0f}".format(equation=equation, steps=steps, ranks=ranks, **figures),
        flush=True,
    )
    return figures


def memory() -> Checks:
    """Thirty snapshots at ten times the steps, and fifty evaluations."""
    short, long = (run("heat", 128, steps, snapshots=30)["peak_mib"] for steps in (500, 5000))
    yield "peak memory, 5,000 over 500 steps", long / short, long / short <= MOST_GROWTH_IN_STEPS
    for ranks in (1, 2):
        resident = run("nlheat", 48, 20, ranks, evaluations=50)["resident_mib"]
        drift = resident[-1] / resident[4]
        yield f"memory after 50 over 5 evaluations, {ranks} ranks", drift, drift <= MOST_DRIFT


def growth() -> Checks:
    """Each workload at ten times the unknowns."""
    for name in REFERENCES:
        base, large = (
            run_side(ADJOINTFEM, name, Settings(1, quick=False, tenfold=tenfold), repeats=3)
            for tenfold in (False, True)
        )
        if not (base and large):
            raise SystemExit(f"The {name} run failed; its message is above.")
        print(f"{name}: {large.median_seconds:.2f} s, {large.peak_mib:.0f} MiB\n{large.profile}")
        yield (
            f"{name}'s time at ten times the size",
            large.median_seconds / base.median_seconds,
            True,
        )


def files() -> Checks:
    """A mesh of each format on four ranks, beside DOLFINx's own on one."""
    with tempfile.TemporaryDirectory() as folder:
        script, result = BENCHMARKS / "files.py", Path(folder) / "result"

        def peak(name: object, ranks: int) -> float:
            if not run_script(ADJOINTFEM, script, ["read", name, result], ranks):
                raise SystemExit(f"Reading {name} failed; its message is above.")
            return float(result.read_text())

        if not run_script(ADJOINTFEM, script, ["write", folder], ranks=1):
            raise SystemExit("Writing the meshes failed; its message is above.")
        paths = sorted(path for path in Path(folder).iterdir() if path.suffix != ".h5")
        whole = median(peak("box", 1) for _ in range(3))
        for path in paths:
            copies = median(peak(path, 4) for _ in range(3)) / whole
            yield f"meshes that the fullest rank holds, reading {path.name}", copies, copies < 2


def design() -> Checks:
    """A million unknowns at a contrast of 1e6, by algebraic and by geometric multigrid."""
    for levels in (0, 3):
        with tempfile.TemporaryDirectory() as folder:
            result = Path(folder) / "measurement.json"
            if not run_script(ADJOINTFEM, BENCHMARKS / "contrast.py", [result, levels], ranks=1):
                raise SystemExit("The run failed; its message is above.")
            found = Measurement.read(result)
        print(f"{found.median_seconds:.1f} s, {found.answers[0]}\n{found.profile}")
        gib = found.peak_mib / 2**10
        yield f"GiB with {levels} coarser meshes", gib, gib <= MOST_GIB_OF_A_DESIGN


def collectives() -> Checks:
    """The global collectives in a mean step of both sweeps, set-up included."""
    for equation in ("heat", "nlheat"):
        count = run(equation, 128, 100, ranks=2, count=True)["collectives"]
        yield f"collectives in a step of {equation}", count / 100, True


def on_two_ranks(equation: str, cells: int, has_target: bool = True) -> Checks:
    one, two = runs = [run(equation, cells, 20, ranks) for ranks in (1, 2)]
    for ranks, figures in enumerate(runs, start=1):
        print(f"\nOn {ranks}:\n{figures['profile']}")
        gib = figures["peak_mib"] / 2**10
        yield f"GiB on {ranks} ranks", gib, gib <= MOST_GIB
    gap = max(abs(b / a - 1) for a, b in zip(one["answer"], two["answer"], strict=True))
    yield "relative difference of the answers", gap, isclose(gap, 0, abs_tol=1e-6)
    speedup = one["seconds"] / two["seconds"]
    yield "speed of two ranks over one", speedup, speedup >= LEAST_SPEEDUP or not has_target


PARTS = {
    "memory": memory,
    "growth": growth,
    "design": design,
    "files": files,
    "collectives": collectives,
    "solid": lambda: on_two_ranks("solid", 32),
    "plate": lambda: on_two_ranks("plate", 178, has_target=False),
    "large-plate": lambda: on_two_ranks("plate", 577),
}


def main() -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    misses = 0
    for part in parts:
        print(f"\n== {part}", flush=True)
        for meaning, figure, holds in PARTS[part]():
            print(f"   {meaning}: {figure:.3g}{'' if holds else '   FAILED'}", flush=True)
            misses += not holds
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
