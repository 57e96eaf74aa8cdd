"""A neural network learns how a conductivity varies with temperature, from sensors in a plate.

A known flux heats one side of the plate, and the opposite side is held at zero:

    div(k(T) grad T) = 0,    k(T) = exp(sum_i c_i tanh(a_i T + b_i) + d).

The network is plain NumPy, given to the residual as an Operation, and its weights are the control.
adjointfem.jax.operation and adjointfem.torch.operation would derive the two products below.

The readings are synthetic: a solve on a finer mesh with the true k, which rises and has a dip, plus
noise. The law is judged over the temperatures that the sensors have seen, as nothing tells it more.

    mpirun -n 2 python demos/learned_law.py
"""

from collections.abc import Callable

import adjointfem as af
from adjointfem.physics import heat
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, ds_on, quads

NEURONS, NOISE = 5, 1e-4
demo = Demo(__file__, quick="take a coarse mesh and fewer iterations", lenient=True)
cells, iterations = (6, 40) if demo.quick else (20, 1000)
random = np.random.default_rng(0)
points = np.stack(np.meshgrid(np.linspace(0, 0.98, 25), [0.1, 0.4, 0.7, 1])).reshape(2, -1).T


def true_law(T, exp=np.exp):
    return 1 + T - 0.4 * exp(-(((T - 0.5) / 0.2) ** 2))


def network(T: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """k, and its derivatives by T and by the weights."""
    a, b, c = weights[1:].reshape(3, NEURONS)
    hidden = np.tanh(np.outer(T, a) + b)
    k, slopes = np.exp(hidden @ c + weights[0]), c * (1 - hidden**2)
    by_weights = np.column_stack([np.ones_like(T), slopes * T[:, None], slopes, hidden])
    return k, k * (slopes @ a), k[:, None] * by_weights


def jvp(x: tuple, dx: tuple) -> np.ndarray:
    _, by_temperature, by_weights = network(*x)
    return by_temperature * dx[0] + by_weights @ dx[1]


def vjp(x: tuple, seed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, by_temperature, by_weights = network(*x)
    return seed * by_temperature, seed @ by_weights


def plate(mesh, law: Callable) -> tuple[af.SteadyProblem, af.State]:
    V, [heated] = fem.functionspace(mesh, ("Lagrange", 2)), ds_on(mesh, boundary(mesh, x=0))
    T, v, y = af.State(V, "temperature"), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)[1]
    R = heat.conduction(T, v, law(T)) * ufl.dx(degree=4) + heat.influx(v, 1 + 0.5 * y) * heated
    return af.SteadyProblem(R, T, [af.DirichletBC(V, 0, boundary(mesh, x=1))]), T


truth, T = plate(quads((2 * cells, 2 * cells)), lambda T: true_law(T, ufl.exp))
truth.solve()
readings = af.Sensors(T, points).read() + NOISE * random.normal(size=len(points))

mesh, steps = quads((cells, cells)), np.linspace(0.1, 0.9, NEURONS)
weights = fem.Constant(mesh, np.concatenate([[0], 4 + 0 * steps, -4 * steps, 0 * steps]))
law = af.Operation(lambda T, w: network(T, w)[0], jvp, vjp)
problem, T = plate(mesh, lambda T: law(T, weights))
misfit = af.Misfit(af.Sensors(T, points), readings, weights=NOISE**-2 / len(points))
J = af.ReducedFunctional(misfit, problem, weights)
result = af.minimize(
    J, method=af.SciPy("BFGS"), target=0.6, rtol=0, max_iterations=iterations, progress=25
)

seen = np.linspace(readings.min(), readings.max(), 200)
learned = network(seen, weights.value)[0]
demo.check("law_error", np.abs(learned / true_law(seen) - 1).max(), under=0.02)
demo.check("rms_misfit", NOISE * np.sqrt(2 * result.value), NOISE)
af.write_fields(demo.out / "learned_law.pvd", {"temperature": T, "conductivity": law(T, weights)})
af.plot_history(demo.out / "history.png", result.history, "The misfit of the readings")
axes = demo.panels(size=(7, 4.2))
axes.plot(seen, true_law(seen), color="0.8", linewidth=6, label="true")
axes.plot(seen, learned, color="C3", label="learned")
axes.plot(
    readings,
    np.full_like(readings, learned.min() - 0.05),
    "|",
    color="0.3",
    label="synthetic readings",
)
axes.set(title="A conductivity that a network has learned", xlabel="temperature", ylabel="k")
demo.finish(iterations=result.iterations, sensors=len(points), weights=len(weights.value))
