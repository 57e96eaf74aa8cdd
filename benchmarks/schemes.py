"""What a step of each scheme costs, against one of backward Euler.

All take the workload's steps. Each time is the median of values and derivatives at a changed
control, so it includes the factorisations, and not the compilation.
"""

import argparse
import os
import sys

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import adjointfem as af
import numpy as np

from adjointfem_side import transient_problem
from definitions import CHANGED_SCALE, FIRST_SCALE, Size
from derivatives import seconds
from workloads import build_workload, set_control

SCHEMES = af.BDF(1), af.DIRK(2), af.DIRK(4), af.Radau(3), af.Radau(5), af.Gauss(4)
MOST_FOR_RADAU = 4


def compare(name: str, repeats: int, quick: bool) -> list[str]:
    """Print one workload's rows, and return what it misses."""
    workload, functionals = build_workload(name, Size.QUICK if quick else Size.FULL), []
    for scheme in SCHEMES:
        problem, u, control = transient_problem(workload, scheme)
        functional = af.TimeIntegral(workload.cost(u), "right")
        functionals.append(af.ReducedFunctional(functional, problem, control))

    def one_round(J: af.ReducedFunctional) -> tuple[float, float]:
        set_control(J.controls, FIRST_SCALE)
        J()
        set_control(J.controls, CHANGED_SCALE)
        return seconds(J), seconds(J.derivative)

    rounds = np.array([[*map(one_round, functionals)] for _ in range(1 + repeats)])[1:]
    values, both = np.median([rounds[..., 0], rounds.sum(axis=2)], axis=1)
    misses = []
    for scheme, J, value, whole in zip(SCHEMES, functionals, values, both, strict=True):
        ratios, gap = (value / values[0], whole / both[0]), J() / functionals[2]() - 1
        columns = [f"{t:8.2f} {r:6.2f}" for t, r in zip((value, whole), ratios, strict=True)]
        print(f"{name:8} {scheme!r:15}", *columns, f"{gap:9.1e}", flush=True)
        is_judged = name == "heat" and repr(scheme) == repr(af.Radau(5)) and not quick
        if is_judged and max(ratios) > MOST_FOR_RADAU:
            misses.append(f"{name}: {scheme!r} costs over {MOST_FOR_RADAU} times BDF(1)")
        if is_judged and not abs(gap) < 1e-5:
            misses.append(f"{name}: {scheme!r} and DIRK(4) disagree")
    return misses


def main() -> int:
    """Run on one rank, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=["heat"], help="default: %(default)s")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="coarse workloads, with no target")
    args = parser.parse_args()
    print("workload scheme          value, s  ratio  both, s  ratio  from DIRK(4)")
    misses = [m for name in args.workloads for m in compare(name, args.repeats, args.quick)]
    for miss in misses:
        print(f"FAILED {miss}", file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
