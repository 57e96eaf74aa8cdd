"""Three tests that every shell element must pass, on quadrilaterals and on triangles.

The Scordelis-Lo roof carries its weight as a membrane, and its free edge sinks by 0.3020. A
cylinder between two diaphragms bends under two opposed forces, by 1.82488e-5 in the thin theory.
With transverse shear a point force has no converged deflection, so the summary names the mesh. And
a moment on its end rolls a strip up into a circle.

    mpirun -n 2 python demos/shells.py
"""

import adjointfem as af
from adjointfem.physics import shell
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, ds_on

demo = Demo(__file__, quick="take coarse quadrilaterals only", lenient=True)
CELLS = ["quadrilateral"] if demo.quick else ["quadrilateral", "triangle"]
SIZES = [4, 8, 12] if demo.quick else [4, 6, 8, 12, 16, 24]


def barrel(radius, angle, length, cells, cell, section):
    """A part of a cylinder along y, with a diaphragm at its end and mirrors at x = 0 and y = 0."""
    patch = lambda s, t: (radius * np.sin(angle * s), length * t, radius * np.cos(angle * s))  # noqa: E731
    mesh = shell.surface_mesh((patch, (cells, cells)), cell=cell)
    V = shell.function_space(mesh)
    u, v = af.State(V), ufl.TestFunction(V)
    bcs = shell.symmetry(V, boundary(mesh, x=0), "x") + shell.symmetry(V, boundary(mesh, y=0), "y")
    bcs += shell.simply_supported(V, boundary(mesh, y=length), along="xz")
    return u, v, shell.Shell(u, section).internal_work(v) * ufl.dx, bcs


def roof(cells: int, cell: str) -> float:
    angle = np.radians(40)
    u, v, R, bcs = barrel(25, angle, 25, cells, cell, shell.Isotropic(4.32e8, 0, 0.25))
    af.SteadyProblem(R + shell.load(v, (0, 0, -90)) * ufl.dx, u, bcs).solve()
    if (cells, cell) == (SIZES[-1], CELLS[0]):
        af.write_fields(demo.out / "roof.pvd", {"displacement": shell.displacement(u)})
    return -af.Sensors(u[2], [(25 * np.sin(angle), 0, 25 * np.cos(angle))]).read()[0]


def cylinder(cells: int, cell: str) -> float:
    u, v, R, bcs = barrel(300, np.pi / 2, 300, cells, cell, shell.Isotropic(3e6, 0.3, 3))
    bcs += shell.symmetry(u.function_space, boundary(u.function_space.mesh, z=0), "z")
    af.SteadyProblem(R + af.PointSource(v[2], (0, 0, 300), 0.25), u, bcs).solve()
    return -af.Sensors(u[2], [(0, 0, 300)]).read()[0]


*plots, strip_plot = demo.panels(1, 3, size=(13, 4))
tests = [("scordelis_lo", roof, 0.3020, 0.01), ("pinched_cylinder", cylinder, 1.82488e-5, 0.02)]
for axes, (name, solve, reference, tolerance) in zip(plots, tests, strict=True):
    found = {cell: np.array([solve(n, cell) for n in SIZES]) for cell in CELLS}
    demo.check(name, found["quadrilateral"][-1], reference, rtol=tolerance)
    axes.axhspan(1 - tolerance, 1 + tolerance, color="0.9", label=f"within {tolerance:.0%}")
    for cell, deflections in found.items():
        axes.plot(SIZES, deflections / reference, "o-", label=cell + "s")
        demo.report(**{f"{name}_by_{cell}s": deflections.tolist()})
    axes.set(
        title=name.replace("_", " ").title(), xlabel="cells a side", ylabel="found / published"
    )

# The strip's tip is on a circle of the radius 12 / (2 pi load).
mesh = shell.surface_mesh((lambda s, t: (12 * s, t, 0), (16, 1)))
V, [end], load = (
    shell.function_space(mesh),
    ds_on(mesh, boundary(mesh, x=12)),
    fem.Constant(mesh, 1.0),
)
u, v = af.State(V), ufl.TestFunction(V)
strip = shell.Shell(u, shell.Isotropic(1.2e6, 0, 0.1), large_rotations=True)
R = strip.internal_work(v) * ufl.dx
R += strip.moment(v, (0, -50 * np.pi / 3 * load, 0)) * end(degree=4)
rolling = af.SteadyProblem(
    R, u, shell.clamped(V, boundary(mesh, x=0)), load_stepping=af.LoadStepping(load)
)
line, misses = np.linspace(0, 12, 65), []
position = af.Sensors(
    ufl.SpatialCoordinate(mesh) + shell.displacement(u), [(x, 0.5, 0) for x in line]
)
for part in (0.25, 0.5, 0.75, 1):
    load.value, radius = part, 12 / (2 * np.pi * part)
    rolling.solve()
    x, _, z = position.read().T
    exact = radius * np.sin(line / radius), radius * (1 - np.cos(line / radius))
    misses.append(np.hypot(x - exact[0], z - exact[1]).max() / 12)
    strip_plot.plot(*exact, color="0.8", linewidth=6, zorder=0, label="exact" * (part == 1))
    strip_plot.plot(x, z, label=f"{part:.0%} of the moment")
strip_plot.set(title="Roll-Up", xlabel="x", ylabel="z", aspect="equal", xlim=(-4, 16))
demo.check("roll_up_error", max(misses), under=0.002)
demo.finish(cells_a_side=SIZES[-1])
