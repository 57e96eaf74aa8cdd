"""Do the iterative solvers keep their pace as the mesh is refined, forward and backward?

Three steady problems are solved on three meshes each, with the cells halved from one to the next:

    heat    -div(k (1 + T^2) grad T) = 5 in a cube, with T = 0 on one face       Multigrid
    solid   a steel cantilever, 3 x 1 x 1, under its own weight                  Multigrid
    flow    Navier-Stokes in a closed square under a sliding lid, at Re = 50     FieldSplit

Heat and flow have unsymmetric tangents, so their adjoints are truly transposed solves. The table
gives the mean iterations of a linear solve, to a tolerance of 1e-12. On the coarsest mesh, each
derivative is compared with a central difference of a direct solver's results.

    mpirun -n 2 python demos/iterative_solvers.py
"""

import adjointfem as af
from adjointfem.physics import flow, heat, solid
import ufl
from dolfinx import fem, mesh
from harness import Demo, boundary, size_of

demo = Demo(__file__, quick="coarser meshes")
sizes = [4, 8, 16] if demo.quick else [12, 24, 48]


def heated_cube(n: int, iterative: bool) -> tuple[af.ReducedFunctional, af.State]:
    cube = mesh.create_unit_cube(demo.comm, n, n, n)
    V = fem.functionspace(cube, ("Lagrange", 1))
    T, v, k = af.State(V, "temperature"), ufl.TestFunction(V), fem.Constant(cube, 1.0)
    R = (heat.conduction(T, v, k * (1 + T**2)) + heat.source(v, 5)) * ufl.dx
    cold = af.DirichletBC(V, 0, boundary(cube, x=0))
    problem = af.SteadyProblem(R, T, [cold], linear_solver=af.Multigrid() if iterative else None)
    return af.ReducedFunctional(T**2 * ufl.dx, problem, k), T


def cantilever(n: int, iterative: bool) -> tuple[af.ReducedFunctional, af.State]:
    bar = mesh.create_box(demo.comm, [[0, 0, 0], [3, 1, 1]], [3 * n // 2, n // 2, n // 2])
    V = fem.functionspace(bar, ("Lagrange", 1, (3,)))
    u, v, nu = af.State(V, "displacement"), ufl.TestFunction(V), fem.Constant(bar, 0.3)
    R = (solid.Isotropic(2e11, nu).internal_work(u, v) + solid.body_force(v, [0, 0, -8e4])) * ufl.dx
    clamp = af.DirichletBC(V, 0, boundary(bar, x=0))
    problem = af.SteadyProblem(R, u, [clamp], linear_solver=af.Multigrid() if iterative else None)
    return af.ReducedFunctional(u[2] ** 2 * ufl.dx, problem, nu), u


def cavity(n: int, iterative: bool) -> tuple[af.ReducedFunctional, af.State]:
    square = mesh.create_unit_square(demo.comm, 2 * n, 2 * n)
    W, (x, y) = flow.taylor_hood_space(square), ufl.SpatialCoordinate(square)
    w, viscosity = af.State(W, "flow"), fem.Constant(square, 0.02)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    R = flow.NavierStokes(viscosity, symmetric_stress=False).residual(u, p, v, q) * ufl.dx
    walls = af.DirichletBC(W.sub(0), [16 * (x * (1 - x)) ** 2 * y, 0], boundary(square))
    solver = af.FieldSplit(p) if iterative else None
    problem = af.SteadyProblem(R, w, [walls], zero_mean=p, linear_solver=solver)
    return af.ReducedFunctional((u[0] ** 2 + x * p) * ufl.dx, problem, viscosity), w


def central_difference(J: af.ReducedFunctional, h: float = 1e-4) -> float:
    value = float(J.controls.value)
    return (J((1 + h) * value) - J((1 - h) * value)) / (2 * h * value)


axes = demo.panels(size=(6.4, 4.8))
demo.summary.clear()  # It has the three problems, and nothing else.
demo.say("problem  unknowns  forward  adjoint")
problems = {"heat": heated_cube, "solid": cantilever, "flow": cavity}
for i, (name, build) in enumerate(problems.items()):
    result = demo.summary[name] = {"unknowns": [], "forward": [], "backward": []}
    for n in sizes:
        J, state = build(n, iterative=True)
        with af.Profile() as profile:
            derivative = J.derivative()
        result["unknowns"].append(size_of(state.function_space))
        for sweep in ("forward", "backward"):
            solves = profile[sweep, "solves"]
            result[sweep].append(solves.iterations / solves.count)
        if n == sizes[0]:
            error = abs(float(derivative) / central_difference(build(n, iterative=False)[0]) - 1)
            field = state.sub(0).collapse() if name == "flow" else state
            af.write_fields(demo.out / f"{name}.pvd", {name: field})
    for row in zip(*result.values(), strict=True):
        demo.say("{:8}{:9}{:9.1f}{:9.1f}".format(name, *row))
    result["gradient_error"] = error
    demo.require(f"{name}: the gradient's error, {error:.1e}, under 1e-6", error < 1e-6)
    for sweep, style in (("forward", "o-"), ("backward", "x--")):
        axes.semilogx(result["unknowns"], result[sweep], f"C{i}{style}", label=f"{name}, {sweep}")
axes.set(xlabel="unknowns", ylabel="iterations of a solve", ylim=(0, None))
demo.finish()
