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
STRIPS, LINE = [8, 16, 32], np.linspace(0, 12, 97)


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


def strip(cells: int) -> dict[float, np.ndarray]:
    """The places x + iz of points along the strip, under each part of the moment."""
    mesh = shell.surface_mesh((lambda s, t: (12 * s, t, 0), (cells, 1)))
    V, load = shell.function_space(mesh), fem.Constant(mesh, 1.0)
    u, v, [end] = af.State(V), ufl.TestFunction(V), ds_on(mesh, boundary(mesh, x=12))
    wall = shell.Shell(u, shell.Isotropic(1.2e6, 0, 0.1), large_rotations=True)
    R = wall.internal_work(v) * ufl.dx
    R += wall.moment(v, (0, -50 * np.pi / 3 * load, 0)) * end(degree=4)
    root = shell.clamped(V, boundary(mesh, x=0))
    rolling, shapes = af.SteadyProblem(R, u, root, load_stepping=af.LoadStepping(load)), {}
    moved = ufl.SpatialCoordinate(mesh) + shell.displacement(u)
    position = af.Sensors(moved, [(x, 0.5, 0) for x in LINE])
    for part in (0.25, 0.5, 0.75, 1):
        load.value = part
        rolling.solve()
        shapes[part] = position.read() @ (1, 0, 1j)
    return shapes


def arc(part: float) -> np.ndarray:
    radius = 12 / (2 * np.pi * part)
    return 1j * radius * (1 - np.exp(1j * LINE / radius))


panels = demo.panels(2, 2, size=(10, 7.5))
*plots, strip_plot, error_plot = np.ravel(panels)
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

strips = [strip(cells) for cells in STRIPS]
errors = [max(abs(z - arc(part)).max() for part, z in shapes.items()) / 12 for shapes in strips]
for part, z in strips[-1].items():
    exact = arc(part)
    strip_plot.plot(exact.real, exact.imag, color="0.8", linewidth=6, label="exact" * (part == 1))
    strip_plot.plot(z.real, z.imag, zorder=3, label=f"{part:.0%} of the moment")
strip_plot.set(title="Roll-Up", xlabel="x", ylabel="z", aspect="equal", xlim=(-8, 12))
strip_plot.set_ylim(-0.5, 15)
error_plot.loglog(STRIPS, errors, "o-", label="the largest distance from the circle")
error_plot.loglog(STRIPS, 8 / np.power(STRIPS, 3), "k:", label="third order")
error_plot.set(title="Roll-Up", xlabel="cells along the strip", ylabel="error / length")
demo.check("roll_up_error", errors[-1], under=0.002)
demo.finish(cells_a_side=SIZES[-1])
