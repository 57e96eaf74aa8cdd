"""A coolant flows over a heated wall. How hot does the wall get, and what would more flow do?

The channel is 0 < y < 1, and the wall lies under it. The flow is solved on the channel's submesh
alone, and the temperature on the whole mesh, by one residual that holds the velocity of the first:

    u . grad u = div(grad u) / Re - grad p,    div u = 0        in the channel,
    div(Pe u T) = div(k grad T) + s                             with u = 0 in the wall.

The wall has the source s and is insulated behind, so it gives the coolant a uniform flux. Far from
the ends, the Nusselt number of such a channel is 70/13, on the hydraulic diameter of 2. All of the
heat leaves with the coolant or through the inlet, and the discrete balance closes to round-off.

    mpirun -n 2 python demos/conjugate_heat.py
"""

import adjointfem as af
from adjointfem.physics import flow, heat
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, quads, size_of

LENGTH, WALL, MIDDLE, REYNOLDS, PECLET, CONDUCTIVITY, FLUX = 16.0, 0.5, 10.0, 20, 10, 3.0, 1.0
demo = Demo(__file__, quick="take a coarse mesh")
n = 2 if demo.quick else 8

domain = af.Domain(
    quads((16 * n, 6 * n), (0, -WALL), (LENGTH, 1)),
    regions={"channel": lambda x: x[1] > 0, "wall": lambda x: x[1] < 0},
    boundaries={
        "inlet": lambda x: np.isclose(x[0], 0) & (x[1] > -1e-9),
        "outlet": lambda x: np.isclose(x[0], LENGTH) & (x[1] > -1e-9),
        "wetted": lambda x: np.isclose(x[1], 0),
        "lid": lambda x: np.isclose(x[1], 1),
        "section": lambda x: np.isclose(x[0], MIDDLE) & (x[1] > -1e-9),
    },
)
channel, y = domain.submesh("channel"), ufl.SpatialCoordinate(domain.mesh)[1]

# The flow, whose mean speed is the control.
W, speed = flow.taylor_hood_space(channel.mesh), fem.Constant(domain.mesh, 1.0)
state, (w, q) = af.State(W), ufl.TestFunctions(W)
u, p = ufl.split(state)
momentum = ufl.inner(ufl.grad(u) * u, w) + ufl.inner(ufl.grad(u), ufl.grad(w)) / REYNOLDS
held = [
    af.DirichletBC(W.sub(0), (6 * speed * y * (1 - y), 0), channel.facets("inlet")),
    af.DirichletBC(W.sub(0), 0, channel.facets(("wetted", "lid"))),
]
stream = af.SteadyProblem((momentum - p * ufl.div(w) - q * ufl.div(u)) * channel.dx, state, held)

# The heat, in both regions.
V = fem.functionspace(domain.mesh, ("Lagrange", 2))
T, v = af.State(V, "temperature"), ufl.TestFunction(V)
R = (heat.conduction(T, v, 1) - PECLET * T * ufl.dot(u, ufl.grad(v))) * channel.dx
R += PECLET * T * u[0] * v * domain.ds("outlet")
R += (heat.conduction(T, v, CONDUCTIVITY) + heat.source(v, FLUX / WALL)) * domain.dx("wall")
cold = af.DirichletBC(V, 0, domain.facets("inlet"))
heating = af.SteadyProblem(R, T, [cold])

carried = PECLET * T * u[0] * domain.ds("outlet")
bulk = (T * u[0])("+") / speed * channel.dS("section")
at_wall = af.Sensors(T, [(MIDDLE, 0)])
J = af.ReducedFunctional(
    [carried - heating.reaction(cold), bulk, af.AtEnd(at_wall)], [stream, heating], speed
)
(removed, mixed, hot), slopes = J(), J.derivative()

demo.check("balance_error", abs(removed / (FLUX * LENGTH) - 1), under=1e-8)
demo.check("nusselt", 2 * FLUX / (hot - mixed), 70 / 13, rtol=0.005)
demo.check(
    "wall_temperature_by_speed", float(slopes[2]), (J(1.001) - J(0.999))[2] / 0.002, rtol=1e-5
)
J(1.0)
af.write_fields(demo.out / "flow.pvd", {"velocity": u, "pressure": p})
demo.show({"temperature": T}, "A heated wall under a channel of coolant")
demo.finish(wall_temperature=hot, unknowns=size_of(V) + size_of(W))
