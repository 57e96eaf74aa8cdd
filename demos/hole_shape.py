"""Which hole of a given area weakens a plate least, if it is pulled three times as hard along x?

In an endless plate it is the ellipse whose axes are as the stresses, 3 to 1 (Cherepanov, 1974). The
stress along its edge is then the same everywhere: the sum of the two, 4.

A quarter of the plate starts with a round hole of radius 1, and reaches 40 radii out. With the far
stress S, the hole adds the displacement u, which the traction -S n on its edge causes:

    minimise  the work of that traction    subject to  area = pi.

The edge moves along its normal. Whenever that has worn the cells, Mmg makes new ones.

    mpirun -n 2 python demos/hole_shape.py
"""

import adjointfem as af
from adjointfem import design, meshing
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from harness import Demo

FAR, STRESS, LEAST_ANGLE = 40.0, np.diag([3.0, 1.0]), 15
demo = Demo(__file__, quick="take a coarse mesh")
around = 24 if demo.quick else 64
material = solid.Isotropic(1, 0.3, plane=solid.PLANE_STRESS)

mesh = create_unit_square(demo.comm, int(np.log(FAR) / (np.pi / 2) * around), around)
radii, angles = FAR ** mesh.geometry.x[:, 0], np.pi / 2 * mesh.geometry.x[:, 1]
mesh.geometry.x[:, :2] = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
sides = {"x": lambda p: np.abs(p[0]) < 1e-9, "y": lambda p: np.abs(p[1]) < 1e-9}
first = af.Domain(mesh, boundaries=sides | {"hole": lambda p: np.hypot(*p[:2]) < 1 + 1e-9})
states = []


def setup(plate: af.Domain) -> meshing.Setup:
    W, edge, n = (
        design.displacement_space(plate.mesh),
        plate.ds("hole"),
        ufl.FacetNormal(plate.mesh),
    )
    outward, push = fem.Function(W), fem.Function(fem.functionspace(plate.mesh, ("Lagrange", 1)))
    along_normal = af.ReducedFunctional(ufl.dot(outward, n) * edge, [], outward)
    outward = along_normal.gradient(ufl.dot(ufl.TrialFunction(W), ufl.TestFunction(W)) * edge)
    drive = design.Field(W, push * outward)
    motion = design.MeshMotion(
        plate.facets("hole"), displacement=drive, sliding=plate.facets(("x", "y"))
    )

    V = fem.functionspace(plate.mesh, ("Lagrange", 2, (2,)))
    u, v, traction = af.State(V), ufl.TestFunction(V), -ufl.as_matrix(STRESS) * n
    R = material.internal_work(u, v) * plate.dx + solid.traction(v, traction) * edge
    problem = af.SteadyProblem(
        R, u, [af.DirichletBC(V.sub(i), 0, plate.facets("xy"[i])) for i in (0, 1)]
    )
    states.append(u)

    area = -2 * ufl.dot(ufl.SpatialCoordinate(plate.mesh), n) * edge
    a, b = ufl.TrialFunction(push.function_space), ufl.TestFunction(push.function_space)
    a_slope, b_slope = (ufl.dot(ufl.grad(f), ufl.perp(n)) for f in (a, b))
    return meshing.Setup(
        af.ReducedFunctional(ufl.dot(traction, u) * edge, [motion, problem], push),
        constraints=af.Constraint(area, equal=np.pi),
        riesz=(a * b + 0.3 * a_slope * b_slope) * edge,
    )


def remesh(plate: af.Domain) -> af.Domain:
    x = ufl.SpatialCoordinate(plate.mesh)
    return meshing.remesh(
        plate, np.pi / 2 / around * ufl.max_value(0.7, ufl.sqrt(ufl.dot(x, x)) - 1)
    )


result = meshing.minimize(setup, first, least_angle=LEAST_ANGLE, remesh=remesh, rtol=1e-3)
plate, (x, y) = result.domain, ufl.SpatialCoordinate(result.domain.mesh)
# An ellipse's second moments are as the squares of its axes.
n, edge = ufl.FacetNormal(plate.mesh), plate.ds("hole")
ratio = np.sqrt(af.integrate(x**3 * n[0] * edge) / af.integrate(y**3 * n[1] * edge))
along_edge = ufl.tr(material.stress(states[-1])) + np.trace(STRESS)
spread = af.integrate((along_edge / 4 - 1) ** 2 * edge) / af.integrate(1 * edge)

demo.require("convergence", result.converged)
demo.check("axis_ratio", ratio, 3, rtol=0.03)
demo.check("least_angle", meshing.least_angle(plate.mesh), over=LEAST_ANGLE)
demo.check("edge_stress_spread", np.sqrt(spread), under=0.02)
demo.report(meshes=int(result.history.stage[-1]) + 1)
meshing.write_stl(demo.out / "plate.stl", plate, thickness=1)
af.write_fields(demo.out / "hole_shape.pvd", {"displacement": states[-1]})

cells, history = demo.panels(1, 2, size=(11, 4.2), width_ratios=[1.5, 1])
geometry, own = plate.mesh.geometry, plate.mesh.topology.index_map(2).size_local
corners = np.vstack(demo.comm.allgather(geometry.x[geometry.dofmaps[0][:own], :2]))
cells.triplot(*corners.reshape(-1, 2).T, np.arange(corners.size // 2).reshape(-1, 3), linewidth=0.3)
turn = np.linspace(0, np.pi / 2, 60)
cells.plot(np.cos(turn), np.sin(turn), ":", color="0.3", label="the start")
cells.plot(3**0.5 * np.cos(turn), np.sin(turn) / 3**0.5, "--", color="C3", label="the 3:1 ellipse")
cells.set(xlim=(0, 2.6), ylim=(0, 1.6), aspect="equal", title="The best hole, on its last mesh")
rows = result.history
history.semilogy(rows.iteration, rows.optimality, ".-")
starts = rows[1:][np.diff(rows.stage) > 0]
history.plot(starts.iteration, starts.optimality, "o", color="C3", label="a new mesh")
history.set(xlabel="iteration", ylabel="optimality")
demo.finish(iterations=result.iterations)
