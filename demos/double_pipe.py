"""Which channels carry a fluid from two inlets to two outlets with the least loss of power?

This is Borrvall and Petersson's double pipe. Each end of the box [0, d] x [0, 1] has two ports of
width 1/6, at y = 1/4 and 3/4, with parabolic profiles of peak 1. Each cell has a density rho, from
0 for solid to 1 for fluid, and a third of the box may be fluid. Over rho,

    minimise  J = 1/2 integral (|grad u|^2 + alpha |u|^2),
    where  -div grad u + alpha u + grad p = 0,  div u = 0,
           alpha = 2.5e4 + (2.5e-4 - 2.5e4) rho (1 + q) / (rho + q).

For d = 1 the answer is two straight pipes, with a published J of 25.7. For d = 1.5 it pays to merge
them, since one wide pipe loses far less than two narrow ones.

The paper takes q = 0.01, which finds the layout, and then 0.1. On a fine mesh that leaves the pipes
a porous lining, which lowers J by about a tenth. So a third stage, q = 1, removes the lining, and
J is reported before and after it. With no grey cells, J does not depend on q.

    mpirun -n 2 python demos/double_pipe.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import flow
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, on_grid, quads

SOLID, FLUID, FRACTION = 2.5e4, 2.5e-4, 1 / 3
demo = Demo(__file__, quick="a coarse mesh", lenient=True)
demo.parser.add_argument("--cells", type=int, help="across the box; a multiple of 6 fits the ports")
cells, panels = demo.args.cells or (12 if demo.quick else 60), {}

for name, key, length, pipes in [("straight", "", 1, 2), ("merged", "merged_", 1.5, 1)]:
    box = quads((round(length * cells), cells), high=(length, 1))
    dx, y = ufl.dx(box, degree=4), ufl.SpatialCoordinate(box)[1]

    rho, q = design.densities(box, FRACTION), fem.Constant(box, 0.01)
    alpha = design.Field(rho.function_space, SOLID + (FLUID - SOLID) * rho * (1 + q) / (rho + q))
    fluid = flow.Stokes(viscosity=1, resistance=alpha, symmetric_stress=False)

    W = flow.taylor_hood_space(box)
    w = af.State(W)
    u, p = ufl.split(w)
    ports = sum(ufl.max_value(1 - (12 * (y - centre)) ** 2, 0) for centre in (1 / 4, 3 / 4))
    R = fluid.residual(u, p, *ufl.TestFunctions(W)) * dx
    walls = af.DirichletBC(W.sub(0), [ports, 0], boundary(box))
    problem = af.SteadyProblem(R, w, [walls], zero_mean=p)

    result = af.minimize(
        af.ReducedFunctional(fluid.dissipation(u) / 2 * dx, problem, rho),
        method=af.MMA(change=0.01),
        bounds=(0, 1),
        constraints=af.Constraint(rho / length * dx, upper=FRACTION),
        continuation=af.Continuation({q: [0.01, 0.1, 1]}, iterations=40),
        rtol=1e-3,
    )

    fields = {"density": rho, "velocity": w.sub(0)}
    panels |= {f"d = {length}: {label}": field for label, field in fields.items()}
    af.plot_history(demo.out / f"{name}_history.png", result.history, title=f"d = {length}")
    af.write_fields(demo.out / f"{name}.pvd", {**fields, "pressure": w.sub(1)})

    # Each stretch of fluid in a cut across the middle is a channel.
    densities, history = on_grid(rho), result.history
    channels = np.sum(np.diff(densities[:, densities.shape[1] // 2] > 0.5, prepend=0) == 1)
    published = {"reference": 25.7, "rtol": 0.05} if length == 1 else {}
    demo.require(f"{key}convergence", result.converged)
    demo.check(f"{key}dissipation", result.value, **published)
    demo.check(f"{key}porous_dissipation", history.value[history.stage == 1][-1])
    demo.check(f"{key}channels", channels, pipes, rtol=0)
    demo.check(f"{key}fluid_fraction", result.constraints[0], FRACTION, under=FRACTION + 1e-5)
    demo.check(f"{key}grey_fraction", np.mean((densities > 0.05) & (densities < 0.95)))
    demo.check(f"{key}iterations", result.iterations)

af.plot_fields(demo.out / "double_pipe.png", panels)
demo.finish(cells=cells)
