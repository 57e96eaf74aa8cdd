"""ELLAM against SUPG with Crank-Nicolson steps, at equal L2 error.

The problem is that of demos/rotating_pulse.py: a Gaussian pulse makes one turn in a square, with
V = (-4 y, 4 x), D = 1e-4 and c = 0 on the boundary. The rival is a plain TransientProblem, which
assembles its matrices once, so that a step costs a few products and one solve with kept factors.

At each level of error, each side has the fastest setting that a search found: over the degree, the
mesh and the steps, and over SUPG's stabilisation or ELLAM's particles. ELLAM may not
take 1, 2 or 4 steps, which turn the mesh's vertices onto each other. --supg and --ellam try others.

Each side's clock runs from a new mesh to the answer, so ELLAM pays for its tracking. Both compile
their forms beforehand, on a coarse mesh. A time is the least of some repeats, taken in turns.
"""

import argparse
import gc
import os
import sys
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, replace

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import adjointfem as af
from adjointfem.transport import ELLAM, Dirichlet, Lattice
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dot, grad

from timing import COMM, clocked

DIFFUSIVITY, SPREAD, TURN = 1e-4, 0.004, np.pi / 2
LEAST_RATIO, AT_LEVEL = 5, 1e-3
"""The target, at the level nearest to the demo's error. The coarser ones show the trend."""


def pulse(square: mesh.Mesh, time: float) -> ufl.core.expr.Expr:
    """The exact solution, at the start or after whole turns."""
    (x, y), spread = ufl.SpatialCoordinate(square), SPREAD + 4 * DIFFUSIVITY * time
    return SPREAD / spread * ufl.exp(-((x + 0.25) ** 2 + y**2) / spread)


def rotation(square: mesh.Mesh) -> ufl.core.expr.Expr:
    x, y = ufl.SpatialCoordinate(square)
    return ufl.as_vector([-4 * y, 4 * x])


@dataclass(frozen=True)
class Setting(ABC):
    """A method on a square of ``cells`` x ``cells`` pairs of triangles."""

    degree: int
    cells: int
    steps: int

    @abstractmethod
    def problem(self, c: af.State, edges: np.ndarray, times: np.ndarray) -> af.TransientProblem:
        """The pulse's problem, with c = 0 on the edges."""

    def solve(self, square: mesh.Mesh) -> af.State:
        c = af.State(fem.functionspace(square, ("Lagrange", self.degree)))
        square.topology.create_connectivity(1, 2)
        edges = mesh.exterior_facet_indices(square.topology)
        self.problem(c, edges, np.linspace(0, TURN, self.steps + 1)).solve()
        return c


@dataclass(frozen=True)
class Supg(Setting):
    """Its parameter is ``stabilisation`` times the usual one, h / (2 degree |V|) in a fast flow."""

    stabilisation: float

    def problem(self, c: af.State, edges: np.ndarray, times: np.ndarray) -> af.TransientProblem:
        space, square = c.function_space, c.function_space.mesh
        v, V, D = ufl.TestFunction(space), rotation(square), DIFFUSIVITY
        carried = af.Dt(c) + dot(V, grad(c))
        R = carried * v + D * dot(grad(c), grad(v))
        if self.stabilisation:
            h = fem.Constant(square, 1 / (self.degree * self.cells))
            usual = 1 / ufl.sqrt(4 * dot(V, V) / h**2 + (12 * D / h**2) ** 2)
            tau = fem.Constant(square, self.stabilisation) * usual
            R += tau * (carried - D * div(grad(c))) * dot(V, grad(v))
        return af.TransientProblem(
            R * ufl.dx(degree=2 * self.degree),
            c,
            [af.DirichletBC(space, 0, edges)],
            scheme=af.Theta(0.5),
            times=times,
            initial=pulse(square, 0),
        )


@dataclass(frozen=True)
class Ellam(Setting):
    """Its particles are a ``Lattice`` with so many along a cell's edge."""

    particles_per_edge: int

    def problem(self, c: af.State, edges: np.ndarray, times: np.ndarray) -> af.TransientProblem:
        square = c.function_space.mesh
        return ELLAM(
            c,
            [Dirichlet(0, edges)],
            velocity=rotation(square),
            diffusivity=DIFFUSIVITY,
            times=times,
            initial=pulse(square, 0),
            particles=Lattice(self.particles_per_edge),
        )


FASTEST = {
    1e-2: (Supg(2, 29, 555, 0.015), Ellam(2, 25, 13, 7)),
    3e-3: (Supg(2, 43, 1140, 0.025), Ellam(2, 37, 17, 8)),
    1e-3: (Supg(2, 66, 2040, 0.1), Ellam(2, 55, 25, 10)),
}
"""By the relative L2 error allowed."""


def square_of(cells: int) -> mesh.Mesh:
    return mesh.create_rectangle(COMM, [(-0.5, -0.5), (0.5, 0.5)], (cells, cells))


def error_of(c: af.State) -> float:
    exact = pulse(c.function_space.mesh, TURN)
    gap, size = (af.integrate(f**2 * ufl.dx(degree=10)) for f in (c - exact, exact))
    return float(np.sqrt(gap / size))


def measure(setting: Setting) -> tuple[float, float]:
    """The error, and the seconds."""
    square = square_of(setting.cells)
    gc.collect()  # the other side's garbage is not to be collected on the clock
    c, seconds = clocked(lambda: setting.solve(square))
    return error_of(c), seconds


def compare(sides: tuple[Setting, Setting], repeats: int) -> np.ndarray:
    """A row for each side: its error, and its least seconds."""
    for side in sides:
        replace(side, steps=9).solve(square_of(6))
    return np.min([[measure(side) for side in sides] for _ in range(repeats)], axis=0)


def main() -> int:
    """Print the comparison, and return the exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, shared = parser.add_argument, ("DEGREE", "CELLS", "STEPS")
    add("--level", type=float, choices=FASTEST, help="one relative L2 error (default: each)")
    add("--supg", type=float, nargs=4, metavar=(*shared, "STABILISATION"), help="with --level")
    add("--ellam", type=int, nargs=4, metavar=(*shared, "PER_EDGE"), help="with --level")
    add("--repeats", type=int, default=3, help="default: 3")
    add("--quick", action="store_true", help="the first level once, with no target for the speed")
    args = parser.parse_args()
    if (args.supg or args.ellam) and not args.level:
        parser.error("--supg and --ellam need a --level")
    if min(args.repeats, *(args.supg or [1])[:3], *(args.ellam or [1])) < 1:
        parser.error("--repeats, the degrees, the cells and the steps must be at least 1")
    levels = [args.level] if args.level else list(FASTEST)[: 1 if args.quick else None]

    header = f"{'degree':>7}{'cells':>7}{'steps':>7}{'option':>8}{'L2 error':>10}{'seconds':>9}"
    lines = [f"One turn on {COMM.size} rank(s)", f"{'level':7}{'':6}{header}{'ratio':>7}"]
    misses = []
    for level in levels:
        supg, ellam = FASTEST[level]
        supg = Supg(*map(int, args.supg[:3]), args.supg[3]) if args.supg else supg
        ellam = Ellam(*args.ellam) if args.ellam else ellam
        rows = compare((supg, ellam), 1 if args.quick else args.repeats)
        for name, side, (error, seconds) in zip(
            ("SUPG", "ELLAM"), (supg, ellam), rows, strict=True
        ):
            setting = "{:7}{:7}{:7}{:8g}".format(*astuple(side))
            lines.append(f"{level:<7.1%}{name:6}{setting}{error:10.3%}{seconds:9.2f}")
            if not error <= level:
                misses.append(f"FAILED {level:.1%}: {name}'s error is over the level")
        ratio = rows[0, 1] / rows[1, 1]
        lines[-1] += f"{ratio:7.1f}"
        if not args.quick and level == AT_LEVEL and ratio < LEAST_RATIO:
            misses.append(f"FAILED {level:.1%}: the ratio is under {LEAST_RATIO}")
    if COMM.rank == 0:
        print(
            *lines,
            "The option is SUPG's stabilisation, or ELLAM's particles along an edge.",
            sep="\n",
        )
        sys.stdout.flush()
        for miss in misses:
            print(miss, file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
