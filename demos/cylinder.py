"""What drag does a cylinder feel in a channel, and how do its spin and its shape change that?

This is Schaefer and Turek's benchmark. A fluid of density 1 and viscosity 1e-3 enters the channel
[0, 2.2] x [0, 0.41] with a parabolic profile of mean U, and passes a cylinder of diameter D = 0.1
at (0.2, 0.2). A force F has the coefficient 2 F / (U^2 D).

    2D-1  U = 0.2, Re = 20.   The flow is steady. Taylor-Hood elements of degree 4 solve it.
    2D-2  U = 1, Re = 100.    Vortices are shed. Equal-order VMS of degree 2 marches by Bossak.

J is the mean drag of 2D-2 over one period. One backward sweep gives its derivative by the
cylinder's rate of rotation and by the place of every node. Central differences check both.

    mpirun -n 2 python demos/cylinder.py
"""

import adjointfem as af
from adjointfem.physics import flow
import numpy as np
import ufl
from dolfinx import fem
from harness import MESHES, Demo, size_of

HEIGHT, DIAMETER, CENTRE, VISCOSITY = 0.41, 0.1, 0.2, 1e-3
demo = Demo(__file__, quick="a coarse mesh, and few, long steps")
step, end, allowed = (0.02, 1.5, 0.06) if demo.quick else (0.005, 4.0, 0.015)

domain = af.read_mesh(MESHES / ("cylinder_coarse.msh" if demo.quick else "cylinder.msh"))
mesh, dx = domain.mesh, domain.dx
x, y = ufl.SpatialCoordinate(mesh)


def conditions(W: fem.FunctionSpace, speed: float, spin: object) -> list[af.DirichletBC]:
    """The inflow, the walls and, last, the cylinder. The outlet needs none."""
    velocities = {
        "inlet": [6 * speed * y * (HEIGHT - y) / HEIGHT**2, 0],
        "walls": 0,
        "cylinder": [-spin * (y - CENTRE), spin * (x - CENTRE)],
    }
    return [af.DirichletBC(W.sub(0), g, domain.facets(name)) for name, g in velocities.items()]


def coefficients(problem, cylinder: af.DirichletBC, speed: float) -> list[ufl.Form]:
    """Of drag and of lift."""
    scale = 2 / (speed**2 * DIAMETER)
    return [flow.reaction_force(problem, cylinder, scale * axis) for axis in np.eye(2)]


def integrate(forms: list[fem.Form]) -> list[float]:
    return [demo.comm.allreduce(fem.assemble_scalar(form)) for form in forms]


# 2D-1.
W = flow.taylor_hood_space(mesh, degree=4)
steady = af.State(W)
(u, p), (v, q) = ufl.split(steady), ufl.TestFunctions(W)
fluid = flow.NavierStokes(VISCOSITY, symmetric_stress=False)
bcs = conditions(W, speed=0.2, spin=0)
problem = af.SteadyProblem(fluid.residual(u, p, v, q) * dx(degree=11), steady, bcs)
problem.solve()
drag, lift = integrate(fem.form(coefficients(problem, bcs[-1], speed=0.2)))
front, back = af.Sensors(p, [[0.15, CENTRE], [0.25, CENTRE]]).read()
demo.check("drag", drag, 5.57953523, rtol=5e-4)
demo.check("lift", lift, 0.010618948, rtol=1e-2)
demo.check("pressure_drop", front - back, 0.11752017, rtol=1e-2)

# 2D-2. It starts from 2D-1, sped up, and a twist of the cylinder sets off the shedding at once.
W = flow.equal_order_space(mesh, degree=2)
w, t = af.State(W), af.Time(mesh)
(u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
fluid = flow.NavierStokes(VISCOSITY, symmetric_stress=False, transient=True)
R = (fluid.residual(u, p, v, q) + fluid.vms(u, p, v, q)) * dx(degree=4)

bcs = conditions(W, speed=1, spin=20 * ufl.exp(-(((t - 0.15) / 0.08) ** 2)))
times = np.linspace(0, end, round(end / step) + 1)
problem = af.TransientProblem(R, w, bcs, scheme=af.Bossak(), times=times, initial=5 * steady)
forces = fem.form(coefficients(problem, bcs[-1], speed=1))
fields = {"velocity": w.sub(0), "pressure": w.sub(1)}
readings = demo.watch(problem, "shedding", fields, lambda: integrate(forces), every=10)
if demo.comm.rank == 0:
    table = np.column_stack([times, readings])[1:]  # no force is solved for at the start
    np.savetxt(demo.out / "forces.csv", table, delimiter=",", header="time,drag,lift", comments="")

# The last period lies between the last two times at which the lift rises through zero.
drags, lifts = readings.T
rises = np.flatnonzero((lifts[:-1] < 0) & (lifts[1:] >= 0))[-2:]
period = np.ptp(times[rises] - step * lifts[rises] / np.diff(lifts)[rises])
last = slice(rises[0], rises[1] + 1)
demo.check("max_drag", drags[last].max(), 3.2274, rtol=allowed)
demo.check("max_lift", lifts[last].max(), 0.9866)
demo.check("strouhal", DIAMETER / period, 0.30184, rtol=allowed)

# The mean drag from here on, as a function of the spin and the shape.
developed = w.copy()
spin, shape = fem.Constant(mesh, 0.0), af.Shape(mesh)
bcs = conditions(W, speed=1, spin=spin)
window = step * np.arange(5 if demo.quick else round(period / step) + 1)
problem = af.TransientProblem(R, w, bcs, scheme=af.Bossak(), times=window, initial=developed)
mean_drag = af.TimeIntegral(coefficients(problem, bcs[-1], speed=1)[0], "right") / window[-1]
J = af.ReducedFunctional(mean_drag, problem, [spin, shape])
value, (_, by_nodes) = J(), J.derivative()


def thicken(points: np.ndarray) -> np.ndarray:
    """A displacement that stretches the cylinder across the stream, and fades before the walls."""
    offset = points[:2] - CENTRE
    fade = np.interp(np.hypot(*offset), [DIAMETER / 2, 0.19], [1, 0])
    return np.array([0 * fade, offset[1] * fade])


thicker = fem.Function(shape.function_space)
thicker.interpolate(thicken)
for name, direction, h in [("by_spin", [1, 0], 1e-3), ("by_thickness", [0, thicker], 1e-4)]:
    differences = af.finite_differences(J, direction, steps=[h])
    demo.check(name, float(differences.adjoint), differences.estimates["central"][0])
    demo.check(f"{name}_error", differences.errors["central"][0], under=1e-6)

panels = {"2D-1: velocity": steady.sub(0), "2D-1: pressure": steady.sub(1)}
panels |= {"2D-2: velocity": developed.sub(0), "2D-2: pressure": developed.sub(1)}
af.plot_fields(demo.out / "cylinder.png", panels)
af.write_fields(demo.out / "fields.pvd", {**panels, "dJ/d(nodes)": by_nodes})
demo.finish(mean_drag=value, unknowns=size_of(W), steps=len(times) - 1)
