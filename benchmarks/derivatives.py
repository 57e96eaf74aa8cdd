"""The cost of twelve functionals, and of a Hessian product, against one value and derivative.

The twelve split the workload's functional into slabs along x, so all depend on the state at every
step, and their sum checks them. Each time is a median, at a changed control, after compilation.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from statistics import median

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import adjointfem as af
import numpy as np
import ufl
from dolfinx import fem

from adjointfem_side import transient_problem
from definitions import CHANGED_SCALE, FIRST_SCALE, Size
from workloads import Workload, build_workload, set_control

DEFAULT_WORKLOADS = ("heat", "wave")
SLABS = 12
MOST_FOR_TWELVE, MOST_FOR_HESSIAN = 5, 2


def slab_costs(workload: Workload, u: af.State) -> list[ufl.Form]:
    """The workload's cost on each of twelve slabs of cells."""
    space = workload.control_space()
    x = space.tabulate_dof_coordinates()[:, 0]
    slab = np.floor(SLABS * x / space.mesh.geometry.x[:, 0].max())
    indicators = [fem.Function(space) for _ in range(SLABS)]
    for number, indicator in enumerate(indicators):
        indicator.x.array[:] = slab == number
    return [workload.cost(u, indicator) for indicator in indicators]


def reduced(workload: Workload, split: bool) -> af.ReducedFunctional:
    """The workload's functional, whole or in slabs, on a problem of its own."""
    problem, u, control = transient_problem(workload)
    costs = slab_costs(workload, u) if split else [workload.cost(u)]
    return af.ReducedFunctional([af.TimeIntegral(c, "right") for c in costs], problem, control)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(name: str, repeats: int, quick: bool) -> list[str]:
    """Print one workload's row, and return what it misses."""
    workload = build_workload(name, Size.QUICK if quick else Size.FULL)
    one, twelve = reduced(workload, split=False), reduced(workload, split=True)
    rounds = []
    for _ in range(1 + repeats):  # the first round compiles
        for J in (one, twelve):
            set_control(J.controls, FIRST_SCALE)
            J()
            set_control(J.controls, CHANGED_SCALE)
        rounds.append(
            [seconds(w) for w in (one.derivative, twelve.derivative, lambda: one.hessian(1))]
        )
    single, many, hessian = (median(times) for times in zip(*rounds[1:], strict=True))
    columns = [f"{time:10.2f} {time / single:6.2f}" for time in (many, hessian)]
    print(f"{name:8} {single:8.2f}", *columns, flush=True)

    whole, parts = one.derivative()[0].x.array, sum(d.x.array for d in twelve.derivative())
    checks = {
        "the slabs do not sum to the whole": abs(parts - whole).max() < 1e-10 * abs(whole).max(),
        f"twelve cost over {MOST_FOR_TWELVE} times one": quick or many <= MOST_FOR_TWELVE * single,
        f"a Hessian product costs over {MOST_FOR_HESSIAN}": quick
        or hessian <= MOST_FOR_HESSIAN * single,
    }
    return [f"{name}: {fault}" for fault, holds in checks.items() if not holds]


def main() -> int:
    """Run on one rank, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "workloads", nargs="*", default=DEFAULT_WORKLOADS, help="default: %(default)s"
    )
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="coarse workloads, with no target")
    args = parser.parse_args()
    print("workload   one, s  twelve, s  ratio Hessian, s  ratio")
    misses = [m for name in args.workloads for m in compare(name, args.repeats, args.quick)]
    for miss in misses:
        print(f"FAILED {miss}", file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
