"""A shallow roof snaps through under a force on its middle. At what load, and how does a thicker
one fare?

The roof is a part of a cylinder, hinged along its straight edges, and symmetry leaves a quarter.
The force is 3000 times the load factor. An arc-length method follows the path past the highest load
and the lowest, which Sze, Liu and Lo give as 0.7421 and 0.1729. Each is a functional.

    mpirun -n 2 python demos/snap_through.py
"""

import adjointfem as af
from adjointfem.physics import shell
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, size_of

RADIUS, ANGLE, LENGTH, THICKNESS = 2540, 0.1, 254, 12.7
PUBLISHED = np.array([(11.293, 0.7421), (19.852, 0.1729), (28.663, 0.9643)])
demo = Demo(__file__, quick="take a coarse mesh")


def roof(s: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, ...]:
    return RADIUS * np.sin(ANGLE * s), LENGTH * t, RADIUS * np.cos(ANGLE * s)


mesh = shell.surface_mesh((roof, (3, 3) if demo.quick else (8, 8)))
V, t, load = shell.function_space(mesh), fem.Constant(mesh, THICKNESS), fem.Constant(mesh, 1.0)
u, v, crown = af.State(V), ufl.TestFunction(V), (0, 0, RADIUS)
wall = shell.Shell(u, shell.Isotropic(3102.75, 0.3, t), large_rotations=True)
R = wall.internal_work(v) * ufl.dx + af.PointSource(v[2], crown, 750 * load)
bcs = shell.symmetry(V, boundary(mesh, x=0), "x") + shell.symmetry(V, boundary(mesh, y=0), "y")
bcs += shell.simply_supported(V, boundary(mesh, x=RADIUS * np.sin(ANGLE)))

sag, path = af.Sensors(-u[2], [crown]), []
recorded = af.ArcLength(load, callback=lambda now: path.append((sag.read()[0], now.time)))
limits = [af.LimitProblem(R, u, bcs, path=af.ArcLength(load), index=i) for i in range(2)]
J = af.ReducedFunctional([limit.load for limit in limits], limits, t)
(highest, lowest), slopes = J(), J.derivative()
sags = [af.Sensors(-limit.state[2], [crown]).read()[0] for limit in limits]

demo.report(limit_loads=[highest, lowest])
demo.check("highest_load", highest, 0.7421, rtol=0.02)
demo.check("lowest_load", lowest, 0.1729, rtol=0.05)
differences = (J(THICKNESS + 0.001) - J(THICKNESS - 0.001)) / 0.002
demo.check("highest_by_thickness", float(slopes[0]), differences[0], rtol=1e-6)
demo.check("lowest_by_thickness", float(slopes[1]), differences[1], rtol=1e-6)

t.value = THICKNESS
af.SteadyProblem(R, u, bcs, load_stepping=recorded).solve()
af.write_fields(demo.out / "snap_through.pvd", {"displacement": shell.displacement(u)})
axes = demo.panels(size=(7, 4.2))
axes.plot(*np.transpose(path), ".-", label="the path's steps")
axes.plot(sags, [highest, lowest], "o", color="C3", label="limit points")
axes.plot(*PUBLISHED.T, "x", color="k", markersize=9, label="Sze, Liu and Lo")
axes.set(title="A hinged roof snaps through", xlabel="deflection", ylabel="load factor")
demo.finish(steps=len(path), unknowns=size_of(V))
