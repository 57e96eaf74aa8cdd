"""Where should a plate conduct better, or worse, to keep it cool?

A plate starts at temperature 0. One boundary is then warmed, and a coolant in another draws heat:

    dT/dt = div(k grad T),    T = 1 - exp(-5 t) where it is heated,
    -k dT/dn = 4 L T where it is cooled,    no flux elsewhere,

with k = L^2, where L is the plate's size.

J is the mean of T^2 over the plate and over time. One backward sweep gives its derivative by the
conductivity of every cell. A Taylor test and a central difference check it.

    mpirun -n 2 python demos/heat_gradient.py [--mesh FILE --heated NAME --cooled NAME]
"""

from pathlib import Path

import adjointfem as af
from adjointfem import design
import numpy as np
import ufl
from dolfinx import fem
from harness import MESHES, Demo, boundary, size_of

demo = Demo(__file__, quick="take fewer steps")
add = demo.parser.add_argument
add("--mesh", type=Path, default=MESHES / "plate_with_holes.msh", help="a mesh file")
add("--tags", type=Path, nargs="+", help="files with an XDMF or XML mesh's groups")
add("--heated", help="a boundary (default: left, else the first, else all of it)")
add("--cooled", help="a boundary (default: holes, if there is one)")

# The mesh and its boundaries.
with demo.stopping(OSError, ValueError):
    domain = af.read_mesh(demo.args.mesh, tags=demo.args.tags)
    mesh, dx, names = domain.mesh, domain.dx, domain.boundary_names
    heated = demo.args.heated or ("left" if "left" in names else next(iter(names), None))
    cooled = demo.args.cooled or ("holes" if "holes" in names and heated != "holes" else None)
    heated_facets = domain.facets(heated) if heated else boundary(mesh)
    cooled_ds = domain.ds(cooled) if cooled else None
demo.say(f"Heated: {heated or 'the whole boundary'}. Cooled: {cooled or 'nothing'}.")
volume = af.integrate(1 * dx)
length = volume ** (1 / mesh.topology.dim)  # so that a mesh in any units gives a like problem

# The residual, written once, and the problem.
V = fem.functionspace(mesh, ("Lagrange", 1))
T, v, t = af.State(V, "temperature"), ufl.TestFunction(V), af.Time(mesh)
k = design.densities(mesh, length**2, name="conductivity")

R = af.Dt(T) * v * dx + k * ufl.inner(ufl.grad(T), ufl.grad(v)) * dx
if cooled:
    R += fem.Constant(mesh, 4 * length) * T * v * cooled_ds
warming = af.DirichletBC(V, 1 - ufl.exp(-5 * t), heated_facets)
times = np.linspace(0, 1, 21 if demo.quick else 101)
problem = af.TransientProblem(R, T, [warming], scheme=af.DIRK(2), times=times)

# The value and the derivative, with every step saved for ParaView.
J = af.ReducedFunctional(af.TimeIntegral(T**2 / fem.Constant(mesh, volume) * dx), problem, k)
with demo.series("temperature", {"temperature": T}) as record:
    value = J(callback=record)
derivative = J.derivative()

# An entry of the derivative grows with its cell, so the picture shows the gradient in L2.
panels = {"temperature at the end": T, "dJ/dk per volume": J.gradient("L2")}
af.plot_fields(demo.out / "heat_gradient.png", panels)
af.write_fields(demo.out / "gradient.pvd", {"conductivity": k, "derivative": derivative, **panels})

# Two checks. The difference scales all of k.
demo.check("taylor_order", af.taylor_test(J), 2, over=1.9)
table = af.finite_differences(J, k.copy(), steps=[1e-4])
slope, difference = float(table.adjoint), table.estimates["central"][0]
demo.report(value=value, directional_derivative=slope, central_difference=difference)
demo.check("relative_error", abs(slope / difference - 1), under=1e-6)
demo.finish(unknowns=size_of(V), controls=size_of(k.function_space), steps=len(times) - 1)
