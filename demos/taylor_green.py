"""Taylor-Green vortices drift on a stream, marched by IMEX and by a pressure correction.

On [0, 2 pi]^2, with X = x - U t, Y = y - V t and F = exp(-2 nu t), the Navier-Stokes equations

    du/dt + (u . grad) u - nu div grad u + grad p = 0,    div u = 0    have the solution
    u = (U, V) + F (sin X cos Y, -cos X sin Y),    p = F^2 (cos 2X + cos 2Y) / 4,

which also gives the boundary data. Both methods take convection explicitly, so their matrices
never change. IMEX solves for u and p together. The incremental pressure correction takes three
smaller solves: for u under the old pressure, for the pressure's increment from a Poisson equation,
and for u again, to remove its divergence. Both have order 2 in the velocity.

The mean kinetic energy is E = (U^2 + V^2) / 2 + F^2 / 4, and so dE/dnu = -t F^2.

    mpirun -n 2 python demos/taylor_green.py
"""

import adjointfem as af
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, interpolated, on_grid, quads, tick_at
from ufl import cos, div, dot, grad, inner, sin

STREAM, VISCOSITY, END, SIDE = np.array([1, 0.5]), 0.1, 1.0, 2 * np.pi
demo = Demo(__file__, quick="take fewer cells and steps")
cells, counts = (12, np.array([20, 40])) if demo.quick else (20, np.array([20, 40, 80, 160]))

square = quads((cells, cells), high=(SIDE, SIDE))
V, Q = fem.functionspace(square, ("Q", 4, (2,))), fem.functionspace(square, ("Q", 3))
u, p, dx = af.State(V, "velocity"), af.State(Q, "pressure"), ufl.dx(square, degree=9)
v, q = ufl.TestFunctions(ufl.MixedFunctionSpace(V, Q))
nu, dt, t = fem.Constant(square, VISCOSITY), fem.Constant(square, 1.0), af.Time(square)
stream, F = ufl.as_vector(STREAM), ufl.exp(-2 * nu * t)
X, Y = ufl.SpatialCoordinate(square) - stream * t
exact = stream + F * ufl.as_vector([sin(X) * cos(Y), -cos(X) * sin(Y)])
data = {"bcs": [af.DirichletBC(V, exact, boundary(square))], "zero_mean": p}
data["initial"] = [exact, F**2 * (cos(2 * X) + cos(2 * Y)) / 4]

momentum = (dot(af.Dt(u), v) + nu * inner(grad(u), grad(v))) * dx
momentum += af.explicit(dot(grad(u) * u, v) * dx)
coupled = momentum - (p * div(v) + q * div(u)) * dx

increment = p - af.Previous(p)
split = momentum - af.Previous(p) * div(v) * dx
split += (dot(grad(increment), grad(q)) + div(u) * q / dt) * dx
split += af.labelled(-increment * div(v) * dx, "correction")
correction = af.Splitting(
    af.SplitPart(af.IMEX(2), fields=u),
    af.SplitPart(af.BDF(1), fields=p),
    af.SplitPart(af.BDF(1), fields=u, terms="correction"),
    method="lie",
)
methods = {"imex": (coupled, af.IMEX(2)), "split": (split, correction)}

energy, fade = af.AtEnd(dot(u, u) / (2 * SIDE**2) * dx), np.exp(-4 * VISCOSITY * END)
flow, convergence = demo.panels(1, 2, size=(10, 4.2))
for name, (R, scheme) in methods.items():
    errors = []
    for steps in counts:
        times, dt.value = np.linspace(0, END, steps + 1), END / steps
        problem = af.TransientProblem(R, [u, p], scheme=scheme, times=times, **data)
        J = af.ReducedFunctional(energy, problem, nu)
        with af.Profile() as profile:
            value = J()
        errors.append(np.sqrt(af.integrate(dot(u - exact, u - exact) * dx)) / SIDE)
    af.write_fields(demo.out / f"{name}.pvd", {"velocity": u, "pressure": p})
    count, allowed = profile["forward", "factorisation"].count, 1 if name == "imex" else 4
    demo.check(f"{name}_errors", errors, under=1e-3)
    demo.check(f"{name}_orders", -np.diff(np.log2(errors)), 2, rtol=0.05)
    demo.check(f"{name}_factorisations", count, within=(1, allowed))
    demo.check(f"{name}_energy", value, STREAM @ STREAM / 2 + fade / 4, rtol=1e-4)
    demo.check(f"{name}_derivative", float(J.derivative()), -END * fade, rtol=1e-4)
    convergence.loglog(counts, errors, "o-", label=name)

spin = on_grid(interpolated(ufl.curl(u), square, ("Q", 2)))
bands = flow.contourf(spin, 16, cmap="RdBu_r", extent=(0, SIDE, 0, SIDE))
flow.figure.colorbar(bands, label="vorticity")
flow.set(title="The vortices, carried by (1, 0.5)", xlabel="x", ylabel="y", aspect=1)
convergence.loglog(counts, errors[0] / 2 * (counts[0] / counts) ** 2, "k:", label="order 2")
convergence.set(title="The velocity's error at the end", xlabel="steps", ylabel="root mean square")
tick_at(convergence, counts)
demo.finish(cells=cells, steps=counts)
