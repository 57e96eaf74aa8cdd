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

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem.physics import flow
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

MESHES = Path(__file__).parents[1] / "meshes"
HEIGHT, DIAMETER, CENTRE, VISCOSITY = 0.41, 0.1, 0.2, 1e-3
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/cylinder"))
parser.add_argument("--quick", action="store_true", help="a coarse mesh, and few, long steps")
args = parser.parse_args()
step, end = (0.02, 1.5) if args.quick else (0.005, 4.0)

# The published figures, each with the relative error that it may have.
REFERENCES = {
    "drag": (5.57953523, 5e-4),
    "lift": (0.010618948, 1e-2),
    "pressure_drop": (0.11752017, 1e-2),
    "max_drag": (3.2274, 0.06 if args.quick else 0.015),
    "strouhal": (0.30184, 0.06 if args.quick else 0.015),
}

domain = af.read_mesh(MESHES / ("cylinder_coarse.msh" if args.quick else "cylinder.msh"))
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
    return [comm.allreduce(fem.assemble_scalar(form)) for form in forms]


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

# 2D-2. It starts from 2D-1, sped up, and a twist of the cylinder sets off the shedding at once.
W = flow.equal_order_space(mesh, degree=2)
w, t = af.State(W), af.Time(mesh)
(u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
fluid = flow.NavierStokes(VISCOSITY, symmetric_stress=False, transient=True)
R = (fluid.residual(u, p, v, q) + fluid.vms(u, p, v, q)) * dx(degree=4)

bcs = conditions(W, speed=1, spin=20 * ufl.exp(-(((t - 0.15) / 0.08) ** 2)))
times = np.linspace(0, end, round(end / step) + 1)
problem = af.TransientProblem(R, w, bcs, scheme=af.Bossak(), times=times, initial=5 * steady)
forces, history = fem.form(coefficients(problem, bcs[-1], speed=1)), []
fields = {"velocity": w.sub(0), "pressure": w.sub(1)}
with af.FieldSeries(args.out / "shedding.pvd", fields) as series:

    def record(level: af.Snapshot) -> None:
        history.append(integrate(forces))
        if level.step % 10 == 0:
            series.write(level.time)

    problem.solve(callback=record)

# The last period lies between the last two times at which the lift rises through zero.
drags, lifts = np.transpose(history)
rises = np.flatnonzero((lifts[:-1] < 0) & (lifts[1:] >= 0))[-2:]
period = np.ptp(times[rises] - step * lifts[rises] / np.diff(lifts)[rises])
last = slice(rises[0], rises[1] + 1)

# The mean drag from here on, as a function of the spin and the shape.
developed = w.copy()
spin, shape = fem.Constant(mesh, 0.0), af.Shape(mesh)
bcs = conditions(W, speed=1, spin=spin)
window = step * np.arange(5 if args.quick else round(period / step) + 1)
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
checks = {
    "spin": af.finite_differences(J, [1, 0], steps=[1e-3]),
    "thickness": af.finite_differences(J, [0, thicker], steps=[1e-4]),
}

panels = {
    "2D-1: velocity": steady.sub(0),
    "2D-1: pressure": steady.sub(1),
    "2D-2: velocity": developed.sub(0),
    "2D-2: pressure": developed.sub(1),
}
af.plot_fields(args.out / "cylinder.png", panels)
af.write_fields(args.out / "fields.pvd", {**panels, "dJ/d(nodes)": by_nodes})

summary = {
    "drag": drag,
    "lift": lift,
    "pressure_drop": front - back,
    "max_drag": drags[last].max(),
    "max_lift": lifts[last].max(),
    "strouhal": DIAMETER / period,
    "mean_drag": value,
    **{f"by_{name}": float(check.adjoint) for name, check in checks.items()},
    **{f"by_{name}_error": check.errors["central"][0] for name, check in checks.items()},
    "unknowns": W.dofmap.index_map.size_global,
    "steps": len(times) - 1,
    "ranks": comm.size,
}
errors = {name: summary[name] / reference - 1 for name, (reference, _) in REFERENCES.items()}
misses = [name for name, (_, allowed) in REFERENCES.items() if not abs(errors[name]) < allowed]
misses += [f"dJ/d({name})" for name in checks if not summary[f"by_{name}_error"] < 1e-6]

if comm.rank == 0:
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    table = np.column_stack([times, history])[1:]  # no force is solved for at the start
    np.savetxt(args.out / "forces.csv", table, delimiter=",", header="time,drag,lift", comments="")
    print(f"{'':14}{'found':>12}{'published':>12}{'error':>10}{'allowed':>9}")
    for name, (reference, allowed) in REFERENCES.items():
        print(f"{name:14}{summary[name]:12.7g}{reference:12.7g}{errors[name]:10.4%}{allowed:9.2%}")
    print(f"{'max_lift':14}{summary['max_lift']:12.7g}{0.9866:12.7g}")
    print(f"\nJ = {value:.7g} over {len(window) - 1} steps")
    for name in checks:
        slope, error = summary[f"by_{name}"], summary[f"by_{name}_error"]
        print(f"dJ/d({name}) = {slope:.7g}, {error:.1e} from a central difference (allowed: 1e-6)")
    print(f"\nWritten to {args.out}")
if misses:
    sys.exit(f"error: out of tolerance: {', '.join(misses)}" if comm.rank == 0 else 1)
