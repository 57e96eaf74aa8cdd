"""From a block to a part: the stiffest cantilever, with 1.1 million unknowns, as an STL file.

A block of 2 x 1 x 1 is clamped at x = 0, and a unit force pulls down a pad at the foot of its far
end. No member may be thinner than 3.5 cells. So one control gives three designs, and

    minimise  the eroded design's compliance    subject to  the dilated one's volume <= 1/4.

The nominal design, between them, is the one to build. The layout is found on a mesh of twice the
spacing, and then sharpened on 112 x 56 x 56 cells, with geometric multigrid.

A density is no part yet. So its surface is smoothed, with its volume kept, and filled with
quadratic tetrahedra. They must give much the same compliance as the density did.

    mpirun -n 2 python demos/cantilever_3d.py
"""

import resource
import sys

import adjointfem as af
from adjointfem import design, meshing
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_box
from harness import Demo, size_of
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

VOLUME, PAD, EPS = 0.25, 1 / 7, 1e-9
demo = Demo(__file__, quick="take a quarter of the cells each way", lenient=True)
demo.parser.add_argument("--cells", type=int, help="across the block: 14, 28, 56, ...")
cells = demo.args.cells or (14 if demo.quick else 56)
counts = [7 * 2**level for level in range((cells // 7).bit_length())]
meshes = [
    create_box(demo.comm, [(0, 0, 0), (2, 1, 1)], (2 * n, n, n), CellType.hexahedron)
    for n in counts
]
faces = {
    "wall": lambda p: p[0] < EPS,
    "pad": lambda p: (p[0] > 2 - EPS) & (abs(p[1] - 0.5) < PAD / 2 + EPS) & (p[2] < PAD + EPS),
}


def compliance(body: af.Domain, modulus: object, degree: int = 1, **solver: object) -> tuple:
    """The functional, its problem and the displacement."""
    V, pad = fem.functionspace(body.mesh, ("Lagrange", degree, (3,))), body.ds("pad")
    u, v, force = af.State(V), ufl.TestFunction(V), (0, 0, -1 / af.integrate(1 * pad))
    work = solid.Isotropic(modulus, 0.3).internal_work(u, v) * body.dx(degree=2)
    wall = af.DirichletBC(V, 0, body.facets("wall"))
    problem = af.SteadyProblem(work + solid.traction(v, force) * pad, u, [wall], **solver)
    return solid.external_compliance(u, force) * pad, problem, u


def optimise(levels: list, start: fem.Function | None, sharpnesses: list[int]) -> tuple:
    """On the last of some meshes."""
    block, x = af.Domain(levels[-1], boundaries=faces), design.densities(levels[-1], VOLUME)
    if start is not None:
        x.x.array[:] = af.Transfer(start, x.function_space).x.array
    designs = design.MemberSize(x, size=3.5 / cells, sharpness=1)
    multigrid = af.Multigrid(levels[:-1]) if levels[:-1] else None
    modulus = design.SIMP(designs.eroded, penalty=3, void=1e-6)
    work, problem, _ = compliance(block, modulus, linear_solver=multigrid)
    result = af.minimize(
        af.ReducedFunctional(work, problem, x),
        method=af.MMA(change=0.01),
        bounds=(0, 1),
        constraints=af.Constraint(designs.dilated / 2 * block.dx, upper=VOLUME),
        constraint_tolerance=1e-4,
        continuation=af.Continuation({designs.sharpness: sharpnesses}, iterations=15),
        max_iterations=15 if start is None else 200,
    )
    designs.nominal.update()
    return result, x, block, designs.nominal.copy(), multigrid


def solved(work: ufl.Form, problem: af.SteadyProblem, u: af.State) -> tuple[float, af.State]:
    problem.solve()
    return af.integrate(work), u


layout = optimise(meshes[:-1], None, [1, 1, 2, 4, 8])[1]
result, _, block, rho, multigrid = optimise(meshes, layout, [8, 16, 32])
expected, u = solved(*compliance(block, design.SIMP(rho, void=1e-6), linear_solver=multigrid))
volume = af.integrate(rho * block.dx)
af.write_fields(demo.out / "density.pvd", {"density": rho, "displacement": u})
demo.require("convergence", result.converged)
demo.check("unknowns", size_of(u.function_space), over=0 if demo.args.cells else 1e6)
demo.check("greyness", af.integrate(4 * rho * (1 - rho) * block.dx) / 2, under=0.05)
demo.report(volume_fraction=volume / 2, eroded_compliance=result.value, compliance=expected)

part = meshing.fit(rho, block, size=3 / cells)
meshing.write_stl(demo.out / "cantilever_3d.stl", part)
found, u = solved(*compliance(part, 1.0, degree=2))
stress = solid.von_mises(solid.Isotropic(1.0, 0.3).stress(u))
af.write_fields(demo.out / "part.pvd", {"displacement": u, "von Mises stress": stress})
demo.check("part_volume", af.integrate(1 * part.dx), volume, rtol=1e-6)
demo.report(part_unknowns=size_of(u.function_space), part_compliance=found)
demo.check("refit_error", abs(found / expected - 1), under=0.1)

# The picture is of the file: 84 bytes of header, and then a normal and three corners in each 50.
records = np.fromfile(demo.out / "cantilever_3d.stl", "(4, 3)<f4, <u2", offset=84)["f0"]
shade = 0.55 + 0.45 * records[:, 0] @ [0.25, -0.55, 0.8]
views = demo.panels(1, 2, size=(12, 5), subplot_kw={"projection": "3d"})
for view, azimuth in zip(views, (-50, -125), strict=True):
    colours = np.outer(shade.clip(0.1, 1), (0.55, 0.75, 1))
    view.add_collection(Poly3DCollection(records[:, 1:], facecolors=colours, antialiased=False))
    view.set(xlim=(0, 2), ylim=(0, 1), zlim=(0, 1))
    view.set_box_aspect((2, 1, 1), zoom=1.15)
    view.view_init(22, azimuth)
    view.set_axis_off()
af.plot_history(demo.out / "history.png", result.history, "On the fine mesh")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
    30 if sys.platform == "darwin" else 20
)
demo.check("gibibytes", demo.comm.allreduce(peak), under=8, binding=demo.comm.size <= 2)
demo.finish(triangles=len(records), iterations=result.iterations)
