"""A sweep of 200 frequencies by modes, against the same sweep by direct solves.

A steel cantilever in plane stress, 1 x 0.25 m, with a loss factor of 0.02, is shaken by an oblique
traction on its free end. The functional is the integral of |U|^2 over the solid and a band, and
the control is each cell's modulus. The band holds several bending and stretching modes. It starts
above the first, whose peak would hide any error in the rest.

Each side's clock runs from the function space to the answer, so the modal side pays for its search
for modes. Both compile their forms beforehand, on the coarsest mesh. The derivative's error is in
the Euclidean norm of its entries. A plain direct solve orders its unknowns once for all
frequencies; for a functional, each frequency has factors of its own, kept for the adjoint.
"""

import argparse
import gc
import os
import sys
from dataclasses import dataclass

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import adjointfem as af
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem, mesh

from timing import COMM, clocked

CORNER, COARSEST_CELLS = (1.0, 0.25), (20, 5)
E, NU, DENSITY, LOSS_FACTOR, TRACTION = 210e9, 0.3, 7850.0, 0.02, (1e6, 1e6)
BAND = np.linspace(500, 5000, 200)
LEAST_RATIO, MOST_ERROR = 10, 0.01


@dataclass(frozen=True)
class Sweep:
    """One side's answer. The seconds are for a plain solve, the value, and the derivative too."""

    value: float
    derivative: np.ndarray
    seconds: tuple[float, float, float]


def displacement_space(size: int) -> fem.FunctionSpace:
    cells = [size * count for count in COARSEST_CELLS]
    beam = mesh.create_rectangle(COMM, [(0, 0), CORNER], cells, mesh.CellType.quadrilateral)
    return fem.functionspace(beam, ("Lagrange", 1, (2,)))


def band_response(
    V: fem.FunctionSpace, modes: int | None
) -> tuple[af.FrequencyResponse, af.ReducedFunctional]:
    beam, u, v = V.mesh, af.State(V), ufl.TestFunction(V)
    root, tip = (
        mesh.locate_entities_boundary(beam, 1, lambda x, end=end: np.isclose(x[0], end))
        for end in (0, CORNER[0])
    )
    dx = ufl.dx(beam, degree=2)
    ds = ufl.Measure("ds", beam, subdomain_data=mesh.meshtags(beam, 1, tip, 1))
    modulus = fem.Function(fem.functionspace(beam, ("DG", 0)))
    modulus.x.array[:] = E

    R = (
        solid.inertia(u, v, DENSITY)
        + solid.Isotropic(modulus, NU, plane=solid.PLANE_STRESS).internal_work(u, v)
    ) * dx
    problem = af.FrequencyResponse(
        R,
        u,
        [af.DirichletBC(V, 0, root)],
        load=ufl.dot(ufl.as_vector(TRACTION), v) * ds(1),
        frequencies=BAND,
        loss_factor=LOSS_FACTOR,
        modes=modes,
    )
    square = ufl.dot(problem.real, problem.real) + ufl.dot(problem.imag, problem.imag)
    return problem, af.ReducedFunctional(af.BandIntegral(square * dx), problem, modulus)


def sweep(V: fem.FunctionSpace, modes: int | None) -> Sweep:
    def solve() -> None:
        problem, _ = band_response(V, modes)
        problem.solve()

    gc.collect()  # the other side's garbage is not to be collected on the clock
    _, alone = clocked(solve)
    (_, J), set_up = clocked(lambda: band_response(V, modes))
    value, forward = clocked(J)
    derivative, backward = clocked(J.derivative)
    owned = derivative.x.array[: derivative.function_space.dofmap.index_map.size_local]
    seconds = alone, set_up + forward, set_up + forward + backward
    return Sweep(value, np.concatenate(COMM.allgather(owned)), seconds)


def main() -> int:
    """Print the comparison, and return the exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--size", type=int, default=7, help="a mesh of 20 x 5 times this (default: 7)"
    )
    parser.add_argument("--modes", type=int, default=20, help="default: 20")
    parser.add_argument("--quick", action="store_true", help="size 1, with no target for the speed")
    args = parser.parse_args()
    if min(args.size, args.modes) < 1:
        parser.error("--size and --modes must be at least 1")

    coarsest, V = displacement_space(1), displacement_space(1 if args.quick else args.size)
    for modes in (None, args.modes):
        band_response(coarsest, modes)[1].derivative()
    direct, modal = sweep(V, None), sweep(V, args.modes)

    errors = (
        abs(modal.value / direct.value - 1),
        np.linalg.norm(modal.derivative - direct.derivative) / np.linalg.norm(direct.derivative),
    )
    unknowns = V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    lines = [
        f"{unknowns:,} unknowns, {len(BAND)} frequencies, {args.modes} modes, {COMM.size} rank(s)",
        f"{'':22}{'direct, s':>10}{'modal, s':>10}{'ratio':>8}{'modal error':>13}",
    ]
    misses = []
    names, errors = ("solve alone", "value", "value and derivative"), (errors[0], *errors)
    for name, slow, fast, error in zip(names, direct.seconds, modal.seconds, errors, strict=True):
        lines.append(f"{name:22}{slow:10.2f}{fast:10.2f}{slow / fast:8.1f}{error:13.1e}")
        checks = {
            f"the modal error is over {MOST_ERROR:.0%}": error < MOST_ERROR,
            f"the ratio is under {LEAST_RATIO}": args.quick or slow >= LEAST_RATIO * fast,
        }
        misses += [f"FAILED {name}: {fault}" for fault, holds in checks.items() if not holds]
    if COMM.rank == 0:
        print(*lines, sep="\n", flush=True)
        for miss in misses:
            print(miss, file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
